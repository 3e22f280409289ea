# SEIR with protected (P: isolated, and not infectious) and hospitalised (H) cases.
compartments: [S, E, P, I, H, R, M]
parameters:
  alpha: uniform(0, 2)
  beta: uniform(0, 1)
  delta1: uniform(0, 1)
  gamma1: uniform(0, 1)
  gamma2: uniform(0, 1)
  delta2: 0.002
  delta3: 0.002
  gamma3: 0.06
flows:
  infection: {from: S, to: E, rate: ramp * alpha * (S - vaccination) * mix(I) / N}
  progression: {from: E, to: I, rate: beta * E}
  isolation: {from: E, to: P, rate: delta1 * E}
  isolated_admission: {from: P, to: H, rate: delta2 * P}
  isolated_recovery: {from: P, to: R, rate: gamma2 * P}
  admission: {from: I, to: H, rate: delta3 * I}
  recovery: {from: I, to: R, rate: gamma1 * I}
  discharge: {from: H, to: R, rate: gamma3 * H}
infections: [infection]
vaccination: {from: S, to: M}
initial: {E: 0.001 * N, S: rest}
objective: H
labels:
  I: infectious people
  H: people in hospital
  infection: infections
  progression: new cases
  alpha: {name: transmission rate, unit: a day}
  beta: {name: rate of becoming infectious, unit: a day}
  delta1: {name: isolation rate, unit: a day}
  gamma1: {name: recovery rate, unit: a day}
  gamma2: {name: recovery rate in isolation, unit: a day}
