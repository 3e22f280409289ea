# @package _global_
# Which age bands to vaccinate first, to keep the peak in hospital low. All figures are made up.
defaults:
  - override /model: ages
  - _self_

days: 200
regions:
  population: {children: 200000, adults: 600000, seniors: 200000}
mobility:
  matrix:
    children: {children: 9, adults: 6, seniors: 0.8}
    adults: {children: 2, adults: 8, seniors: 1}
    seniors: {children: 0.8, adults: 3, seniors: 2}
parameters:
  severity:
    value: {children: 0.002, adults: 0.01, seniors: 0.09}
data:
  simulate:
    parameters: {alpha: 0.03, beta: 0.3, gamma: 0.2}
    times: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20]
    sd: 150
vaccine: {efficacy: 0.8}
budget: {first: 21, last: 76, daily: 5000, uptake: 0.85}
