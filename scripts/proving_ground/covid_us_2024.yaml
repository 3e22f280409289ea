# COVID-19 admissions in the United States in 2024-25. The first forecast has three weeks of counts.
defaults: [flusight, _self_]

data_dir: agencies
start: 2024-11-03
regions:
  aliases: {columns: location}
data:
  series:
    admissions:
      path: ${data_dir}/../covid_hub/admissions_as_of.parquet
      region: location
      as_of: as_of
forecast: {periods: 3}
backtest:
  first: 2024-11-30
  last: 2025-04-26
  every: 21
  others: {path: "${data_dir}/../covid_hub/hub_forecasts.parquet"}
