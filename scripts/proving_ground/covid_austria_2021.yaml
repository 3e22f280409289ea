# Austria's wave of spring 2021, in daily cases and deaths by state and age, with the doses given.
defaults: [austria, _self_]

data_dir: austria
data: {last: null}
budget: {first: 2021-06-01, locked: {last: 2021-05-31}}
forecast: {periods: 28}
backtest: {first: 2021-02-07, last: 2021-05-16, every: 14}
ensemble: {model: {}, boosted: {method: boosted}}
