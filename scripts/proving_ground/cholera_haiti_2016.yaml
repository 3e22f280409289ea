# Haiti's wave of cholera after Hurricane Matthew, which struck on 4 October 2016.
defaults: [cholera, _self_]

data_dir: haiti
dynamics: deterministic  # cholera was endemic by then
start: 2016-07-03
days: 266
data: {last: null}
backtest: {first: 2016-10-08, last: 2017-01-14, every: 14}
ensemble: {model: {}, boosted: {method: boosted}}
