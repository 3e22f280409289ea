# COVID-19 admissions in Germany's wave of spring 2021, in 16 states and 6 ages.
model: seir
data_dir: germany
start: 2021-02-01
days: 180
regions: {path: "${data_dir}/population.csv", group: age}
parameters:
  alpha: {prior: "lognormal(median=0.22, sigma=0.3)", pooled: true, drift: true}
  beta: 1 / 3.5
  gamma: 1 / 5
  level: {prior: "lognormal(median=0.001, sigma=1)", pooled: true}
  admitted:  # the share of cases of each age
    prior: lognormal(median=0.02, sigma=1.5)
    by: group
    drift: {common: false, local: false, group: true}
initial: {E: 0.7 * level * N, I: level * N, R: 0.06 * N}
data:
  series:
    admissions:
      path: ${data_dir}/2021-10-01_Deutschland_COVID-19-Hospitalisierungen.csv
      date: Datum
      region: Bundesland
      group: Altersgruppe
      value: 7T_Hospitalisierung_Faelle
      period: 7
      observes: admitted * progression
backtest: {first: 2021-02-28, last: 2021-06-06, every: 14}
ensemble: {model: {}, boosted: {method: boosted}}
