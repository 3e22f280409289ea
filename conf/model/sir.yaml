# Susceptible, infectious, recovered, and immune through vaccination.
compartments: [S, I, R, M]
parameters:
  alpha: uniform(0, 2)  # transmission, a day
  gamma: uniform(0, 1)  # recovery, a day
flows:
  infection: {from: S, to: I, rate: ramp * alpha * (S - vaccination) * mix(I) / N}
  recovery: {from: I, to: R, rate: gamma * I}
infections: [infection]
vaccination: {from: S, to: M}
initial: {I: 0.001 * N, S: rest}
objective: I
labels:
  I: infectious people
  infection: infections
  alpha: {name: transmission rate, unit: a day}
  gamma: {name: recovery rate, unit: a day}
