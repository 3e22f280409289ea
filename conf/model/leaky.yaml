# SEIR with asymptomatic cases (A), and a leaky vaccine: the vaccinated (V) are infected less often.
compartments: [S, V, E, A, I, R]
parameters:
  alpha: uniform(0, 2)
  beta: uniform(0, 1)
  gamma: uniform(0, 1)
  silent: 0.35  # the share of cases without symptoms
  damping: 0.5  # how infectious they are, against the others
  leak: 0.3  # the risk of the vaccinated, against the susceptible
flows:
  infection: {from: S, to: E, rate: ramp * alpha * (S - vaccination) * mix(I + damping * A) / N}
  breakthrough: {from: V, to: E, rate: ramp * alpha * leak * V * mix(I + damping * A) / N}
  progression: {from: E, to: I, rate: (1 - silent) * beta * E}
  silent_progression: {from: E, to: A, rate: silent * beta * E}
  recovery: {from: I, to: R, rate: gamma * I}
  silent_recovery: {from: A, to: R, rate: gamma * A}
infections: [infection, breakthrough]
vaccination: {from: S, to: V}
initial: {E: 0.001 * N, S: rest}
objective: I
labels:
  I: people with symptoms
  infection: infections of the unvaccinated
  progression: new cases with symptoms
  alpha: {name: transmission rate, unit: a day}
  beta: {name: rate of becoming infectious, unit: a day}
  gamma: {name: recovery rate, unit: a day}
  silent: share of cases without symptoms
  leak: relative risk of the vaccinated
