# Influenza admissions in the United States in 2023-24, as they stood on each of the hub's dates.
defaults: [flusight, _self_]

data_dir: agencies
start: 2023-09-03
data:
  series:
    admissions: {path: "${data_dir}/../flusight/admissions_as_of.parquet", as_of: as_of}
forecast: {periods: 3}  # after the hub's horizon 0, which is overdue on its date
backtest:
  first: 2023-10-14
  last: 2024-04-27
  every: 28
  truth: {path: "${data_dir}/target-hospital-admissions.csv"}
  others: {path: "${data_dir}/../flusight/hub_forecasts.parquet"}
