# Italy's wave of spring 2021, in daily cases by region, with the first doses that were given.
defaults: [italy_drift, _self_]

data_dir: italy
data: {last: null}
budget: {first: 2021-06-01, last: 2021-06-30, locked: {last: 2021-05-31}}
forecast: {periods: 28}
backtest: {first: 2021-02-07, last: 2021-05-16, every: 14}
ensemble: {model: {}, boosted: {method: boosted}}
