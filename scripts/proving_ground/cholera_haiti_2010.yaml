# Cholera's arrival in Haiti. The first forecast has three weeks of counts.
defaults: [cholera, _self_]

data_dir: haiti
data: {last: null}
backtest: {first: 2010-11-06, last: 2011-04-02, every: 21}
ensemble: {model: {}, trend: {method: trend}}  # a new outbreak, with no history to learn from
