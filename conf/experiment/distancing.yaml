# @package _global_
# Fewer contacts and a vaccine of two doses, planned together to keep the peak in hospital low. The
# front shows what each budget for distancing buys. All figures are made up.
defaults:
  - override /model: two_doses
  - _self_

days: 280  # long enough for any peak that the measures only put off
regions:
  population:
    City: {0-19: 180000, 20-64: 660000, 65+: 160000}
    Country: {0-19: 110000, 20-64: 270000, 65+: 120000}
contacts:
  matrix:
    0-19: {0-19: 8, 20-64: 5.8, 65+: 0.6}
    20-64: {0-19: 1.8, 20-64: 9, 65+: 0.9}
    65+: {0-19: 0.6, 20-64: 3, 65+: 2.2}
mobility:
  kind: commuters
  mixing: two_way
  matrix: {City: {Country: 10000}, Country: {City: 40000}}

model:
  flows:  # where each of two people makes fewer contacts, they meet less on both counts
    infection: {rate: (1 - distancing) * alpha * S * mix((1 - distancing) * I) / N}
    breakthrough_1: {rate: (1 - distancing) * alpha * leak_1 * V1 * mix((1 - distancing) * I) / N}
    breakthrough_2: {rate: (1 - distancing) * alpha * leak_2 * V2 * mix((1 - distancing) * I) / N}
    breakthrough_waned:
      rate: (1 - distancing) * alpha * leak_waned * W * mix((1 - distancing) * I) / N
parameters:
  alpha: lognormal(0.03, 0.3)
  beta: lognormal(0.3, 0.1)
  gamma: 0.2
  severity:
    value: {0-19: 0.002, 20-64: 0.015, 65+: 0.1}
data:
  series:
    admissions:
      observes: admission
      times: [7, 14, 21, 28]
      values: {City: [21, 31, 52, 98], Country: [13, 15, 31, 49]}
labels: {alpha: chance of infection in one contact, distancing: cut in contacts}
inference: {draws: 2000}
scenarios: {k: 128}

vaccine: {interval: [21, 84], delay: 10, groups: [20+]}
levers:
  # The cost is in person-days without any contact.
  distancing: {high: 0.3, budget: 24000000}
budget: {first: 28, last: 181, weekly: true, daily: 6000, vial: 10, uptake: 0.85}
objective: {first: 28}
analysis: {front: true}
