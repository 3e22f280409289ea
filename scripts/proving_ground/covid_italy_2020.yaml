# Italy's first wave, in weekly cases by region. At the start, most regions have none.
model: seir
data_dir: italy
start: 2020-02-24
days: 150
regions: {path: "${data_dir}/regions.csv"}
mobility: {path: "${data_dir}/commuters.csv", mixing: two_way}
parameters:
  alpha: {prior: "lognormal(median=0.35, sigma=0.5)", pooled: true, drift: true}
  beta: 1 / 3.5
  gamma: lognormal(median=0.2, sigma=0.2)
  level: {prior: "lognormal(median=1e-5, sigma=2)", pooled: true}
initial: {E: level * N, I: level * N}
data:
  series:
    cases:
      path: ${data_dir}/dpc-covid19-ita-regioni.csv
      date: data
      region: denominazione_regione
      value: nuovi_positivi
      aggregate: 7
      observes: progression
      share: 0.1
backtest: {first: 2020-03-08, last: 2020-06-14, every: 14}
ensemble: {model: {}, trend: {method: trend}}  # a new outbreak, with no history to learn from
