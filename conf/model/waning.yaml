# SEIR with deaths, in which immunity from infection and from the vaccine both wane.
compartments: [S, E, I, R, D, M]
parameters:
  alpha: uniform(0, 2)
  beta: uniform(0, 1)
  gamma: uniform(0, 1)
  fatality: 0.005  # the share of cases who die
  waning: 1 / 180  # a day, after infection
  vaccine_waning: 1 / 240
flows:
  infection: {from: S, to: E, rate: ramp * alpha * (S - vaccination) * mix(I) / (N - D)}
  progression: {from: E, to: I, rate: beta * E}
  recovery: {from: I, to: R, rate: (1 - fatality) * gamma * I}
  death: {from: I, to: D, rate: fatality * gamma * I}
  loss: {from: R, to: S, rate: waning * R}
  vaccine_loss: {from: M, to: S, rate: vaccine_waning * M}
infections: [infection]
dead: [D]
vaccination: {from: S, to: M}
initial: {E: 0.001 * N, S: rest}
objective: I
labels:
  I: infectious people
  D: deaths
  infection: infections
  progression: new cases
  death: deaths
  alpha: {name: transmission rate, unit: a day}
  beta: {name: rate of becoming infectious, unit: a day}
  gamma: {name: recovery rate, unit: a day}
  fatality: share of cases who die
