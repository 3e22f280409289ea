# Cholera after Hurricane Matthew, which struck Haiti on 4 October 2016. About a million doses were allotted, and
# given from 8 November in two departments. The coverage, the duration and the vaccine's effect are assumed.
defaults: [cholera, _self_]
dynamics: deterministic  # cholera was endemic by then
start: 2016-07-03
days: 266
data: {last: null}
vaccine: {efficacy: 0.6, delay: 7}
budget: {stock: 1000000}
response:
  first: 2016-10-09
  last: 2016-12-04
  lead: 30
  duration: 10
  coverage: 0.8
  starts: 2
  ordered: {regions: {Grande_Anse: {first: 2016-11-08}, Sud: {first: 2016-11-08}}}
baselines: {threshold_10: {threshold: 10}}
objective: {of: infection, measure: total}
