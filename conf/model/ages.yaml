# SEIR with hospital stays, for age bands. The bands are the study's regions, so the plan is over
# bands, and its mobility is the contact matrix: each row is one person's daily contacts by band.
compartments: [S, E, I, H, R, M]
parameters:
  alpha: uniform(0, 0.3)  # the chance of infection in one contact
  beta: uniform(0, 1)
  gamma: uniform(0, 1)
  severity: 0.02  # the share of cases admitted; a study gives one for each band
  stay: 8  # days in hospital
flows:
  infection: {from: S, to: E, rate: ramp * alpha * (S - vaccination) * mix(I / N)}
  progression: {from: E, to: I, rate: beta * E}
  admission: {from: I, to: H, rate: severity * gamma * I}
  recovery: {from: I, to: R, rate: (1 - severity) * gamma * I}
  discharge: {from: H, to: R, rate: H / stay}
infections: [infection]
vaccination: {from: S, to: M}
initial: {E: 0.001 * N, S: rest}
objective: H
labels:
  I: infectious people
  H: people in hospital
  infection: infections
  progression: new cases
  admission: hospital admissions
  alpha: chance of infection in one contact
  beta: {name: rate of becoming infectious, unit: a day}
  gamma: {name: recovery rate, unit: a day}
  severity: share of cases admitted
  stay: {name: stay in hospital, unit: days}
