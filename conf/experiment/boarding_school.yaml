# @package _global_
# Influenza in an English boarding school: boys in bed, from the British Medical Journal (1978,
# 1:578). The vaccine is made up, so that every stage can be run.
defaults:
  - override /model: sir
  - override /inference: ode
  - _self_

days: 30
regions:
  population: {school: 763}
parameters:
  alpha: normal(2, 1, low=0)
  gamma: normal(0.4, 0.5, low=0)
initial: {I: 1}
labels: {I: boys in bed}
data:
  series:
    in_bed:
      observes: I
      overdispersion: exponential(5)
      times: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]
      values: [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
inference: {draws: 20000}
vaccine: {efficacy: 0.8}
budget: {first: 1, last: 7, daily: 50, stock: 200}
