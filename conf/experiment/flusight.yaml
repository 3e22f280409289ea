# @package _global_
# Weekly influenza admissions in the 52 locations of the CDC's FluSight hub. `start`, a Sunday near
# 1 September, picks the season, and data.last the day. The same study serves COVID-19,
# with its files. docs/forecasting.md has its scores.
data_dir: data/flusight
data_help: >-
  Put locations.csv and target-hospital-admissions.csv from the FluSight forecast hub there, or set
  data_dir to where they are.

start: 2024-09-01
days: 300
regions: {path: "${data_dir}/locations.csv", region: location_name, exclude: US}

model:
  compartments: [S, E, I, R, M]
  parameters:
    reproduction:
      prior: lognormal(median=1.05, sigma=0.05)
      # A season's rise and fall last for months. Left to the data, holidays hide that.
      drift: {common: {persistence: "beta(40, 10)"}, seasons: true}
    level: {prior: "lognormal(median=1e-4, sigma=1.5)", pooled: true}
    # Holidays and changes in reporting move the counts for a while, and transmission does not.
    admitted: {value: 0.01, drift: {local: false}}
  flows:
    infection: {from: S, to: E, rate: reproduction / 2 * S * I / N}
    falling_ill: {from: E, to: I, rate: E / 1.5}
    recovery: {from: I, to: R, rate: I / 2}
  infections: [infection]
  vaccination: {from: S, to: M}
  initial: {E: 0.75 * level * N, I: level * N, S: rest}
  objective: I
  labels:
    I: infectious people
    infection: infections
    falling_ill: new cases
    reproduction: reproduction number
    level: share infectious at the start
    admitted: share of cases admitted

data:
  series:
    admissions:
      path: ${data_dir}/target-hospital-admissions.csv
      date: date
      region: location_name
      value: value
      observes: admitted * falling_ill
      noise: taylor
inference: {method: auto, draws: 1000, held_out: 0}
ensemble:
  model: {}
  boosted: {method: boosted}
forecast:
  hub:  # with a `model_id`, a submission is written too
    targets: {admissions: wk inc flu hosp}
    peak: {admissions: {size: peak inc flu hosp, week: peak week inc flu hosp}}
    locations: location
    total: US
