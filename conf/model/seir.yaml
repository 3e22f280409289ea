# Susceptible, exposed, infectious, recovered, and immune through vaccination.
compartments: [S, E, I, R, M]
parameters:
  alpha: uniform(0, 2)  # transmission, a day
  beta: uniform(0, 1)  # 1 / the latent period
  gamma: uniform(0, 1)  # 1 / the infectious period
flows:
  infection: {from: S, to: E, rate: ramp * alpha * (S - vaccination) * mix(I) / N}
  progression: {from: E, to: I, rate: beta * E}
  recovery: {from: I, to: R, rate: gamma * I}
infections: [infection]
vaccination: {from: S, to: M}
initial: {E: 0.001 * N, S: rest}
objective: I
labels:
  I: infectious people
  infection: infections
  progression: new cases
  alpha: {name: transmission rate, unit: a day}
  beta: {name: rate of becoming infectious, unit: a day}
  gamma: {name: recovery rate, unit: a day}
