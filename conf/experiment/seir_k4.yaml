# @package _global_
# The paper's SEIR experiment in 4 regions.
defaults:
  - _paper
  - override /model: seir
  - _self_

days: 120
regions:
  population: {A: 1000000, B: 750000, C: 500000, D: 600000}
mobility: {unlinked: []}
onsets:
  values:
    A: [19, 20, 21, 22]
    B: [29, 30, 31, 32]
    C: [24, 25, 26, 27]
    D: [9, 10, 11, 12]
  nominal: {A: 20, B: 30, C: 25, D: 10}
data:
  simulate:
    parameters: {alpha: 0.9, beta: 0.08, gamma: 0.1}
budget: {daily: 32000}
optimizer: {generations: 250}
