# @package _global_
# What the experiments of Gupta and Amin (2023) share. docs/paper.md gives our assumptions.
defaults:
  - override /inference: fgpgm
  - override /scenarios: kmeans
  - _self_

mobility: {between: 1.0e-4}
data:
  population: 1000000
  simulate:
    times: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]
    sd: 0.1
inference: {draws: 300000, warmup: 3750, kernel: rbf, mismatch: 0.3, correct: false}
scenarios: {k: 30000}
vaccine: {efficacy: 0.99, reach: susceptible}
budget: {first: 16, last: 40, cap: 10000}
