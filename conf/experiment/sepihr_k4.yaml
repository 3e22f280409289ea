# @package _global_
# The paper's SEPIHR experiment in 4 regions.
defaults:
  - _paper
  - override /model: sepihr
  - _self_

days: 150
regions:
  population: {A: 1000000, B: 750000, C: 500000, D: 600000}
mobility: {unlinked: [[A, C]]}
onsets:
  values:
    A: [9, 10, 11, 12]
    B: [29, 30, 31, 32]
    C: [24, 25, 26, 27]
    D: [19, 20, 21, 22]
  nominal: {A: 10, B: 30, C: 25, D: 20}
data:
  simulate:
    parameters: {alpha: 1.1, beta: 0.08, delta1: 0.01, gamma1: 0.1, gamma2: 0.1}
budget: {daily: 32000}
optimizer: {generations: 250}
