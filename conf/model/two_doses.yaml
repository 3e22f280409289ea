# SEIR with hospital stays, and a compartment for each dose of a vaccine. Those with one dose (V1)
# and with two (V2) are infected less often and admitted less often, and their protection wanes.
# The figures for the vaccine are placeholders: give your own.
compartments: [S, V1, V2, W, E, Ev, I, H, R, D]
parameters:
  alpha: uniform(0, 2)
  beta: uniform(0, 1)
  gamma: uniform(0, 1)
  severity: 0.02  # the share of the unvaccinated's infections that lead to hospital
  stay: 8  # days in hospital
  fatality: 0.15  # the share of the admitted who die
  leak_1: 0.5  # the risk of infection after one dose, against the unvaccinated's
  leak_2: 0.15
  leak_waned: 0.6
  milder: 0.3  # the risk of hospital if infected, against the unvaccinated's
  protected_days: 180  # the mean time until the second dose has waned (W)
flows:
  infection: {from: S, to: E, rate: ramp * alpha * S * mix(I) / N}
  breakthrough_1: {from: V1, to: Ev, rate: ramp * alpha * leak_1 * V1 * mix(I) / N}
  breakthrough_2: {from: V2, to: Ev, rate: ramp * alpha * leak_2 * V2 * mix(I) / N}
  breakthrough_waned: {from: W, to: Ev, rate: ramp * alpha * leak_waned * W * mix(I) / N}
  waning: {from: V2, to: W, rate: V2 / protected_days}
  progression: {from: E, to: I, rate: (1 - severity) * beta * E}
  admission: {from: E, to: H, rate: severity * beta * E}
  progression_vaccinated: {from: Ev, to: I, rate: (1 - milder * severity) * beta * Ev}
  admission_vaccinated: {from: Ev, to: H, rate: milder * severity * beta * Ev}
  recovery: {from: I, to: R, rate: gamma * I}
  discharge: {from: H, to: R, rate: (1 - fatality) * H / stay}
  death: {from: H, to: D, rate: fatality * H / stay}
infections: [infection, breakthrough_1, breakthrough_2, breakthrough_waned]
vaccination:
  - {dose: 1, from: S, to: V1}
  - {dose: 2, from: V1, to: V2}
initial: {E: 0.001 * N, S: rest}
objective: H
labels:
  I: infectious people
  H: people in hospital
  D: deaths
  death: deaths
  alpha: {name: transmission rate, unit: a day}
  beta: {name: rate of becoming infectious, unit: a day}
  gamma: {name: recovery rate, unit: a day}
  severity: share of infections admitted
  stay: {name: stay in hospital, unit: days}
  fatality: share of the admitted who die
  leak_1: relative risk after one dose
  leak_2: relative risk after two doses
