# @package _global_
# A stock of tests, shared among regions and weeks so that the fewest are infected. Whoever tests
# positive is isolated. There is no vaccine, and all figures are made up.
days: 400  # to the end of the outbreak, so that infections which are only put off still count
regions:
  population: {North: 400000, Centre: 900000, South: 700000}
mobility: {between: 0.002}

model:
  compartments: [S, E, I, Q, R]
  parameters:
    alpha: {prior: "lognormal(0.3, 0.2)", pooled: true}
    level: {prior: "lognormal(0.0005, 1)", pooled: true}
    tests: 0  # a day, for each person
    targeting: 6  # how much likelier the infectious are to be found than by a test at random
  flows:
    infection: {from: S, to: E, rate: alpha * S * mix(I) / N}
    falling_ill: {from: E, to: I, rate: E / 3}
    isolation: {from: I, to: Q, rate: targeting * tests * I}
    recovery: {from: I, to: R, rate: I / 5}
    release: {from: Q, to: R, rate: Q / 7}
  infections: [infection]
  initial: {E: 0.8 * level * N, I: level * N, S: rest}
  labels:
    infection: infections
    falling_ill: new cases
    alpha: {name: transmission rate, unit: a day}
    level: share infectious at the start
data:
  series:
    cases:
      observes: falling_ill
      share: 0.4
      times: [7, 14, 21, 28]
      values:
        North: [355, 590, 1010, 1660]
        Centre: [310, 375, 470, 560]
        South: [60, 105, 160, 275]
inference: {draws: 2000}
scenarios: {k: 256}

levers:
  # With a cost of 1 for each person, the budgets are numbers of tests.
  tests: {high: 0.03, daily: 20000, budget: 1400000}
budget: {first: 28, last: 139, weekly: true}
objective: {of: infection, measure: total, first: 28}
analysis: {prices: true}
