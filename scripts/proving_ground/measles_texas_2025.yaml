# Measles in all 254 counties of Texas. Most of them never have a case.
defaults: [measles, _self_]

data_dir: us_measles
data: {last: null}
backtest: {first: 2025-02-15, last: 2025-07-12, every: 21}
ensemble: {model: {}, trend: {method: trend}}  # a new outbreak, with no history to learn from
