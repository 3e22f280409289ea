# Measles where most people are immune. It spreads within a pool of those who are not, such as one
# community, whose size is unknown. U is everybody else.
compartments: [S, E, I, R, M, U]
parameters:
  reproduction: {prior: "lognormal(median=1.5, sigma=0.5)", pooled: true, drift: {local: false}}
  latent_days: 8
  infectious_days: 5
  at_risk: {prior: "beta(2, 40)", pooled: true}
  imports: {prior: "lognormal(median=0.01, sigma=2)", pooled: true}
  # Contacts are traced and isolated as cases mount. Transmission falls by up to the share `response`,
  # and by half of that once a region has had `alarm` cases.
  response: beta(2, 2)
  alarm: lognormal(median=30, sigma=1)
flows:
  infection:
    from: S
    to: E
    rate: >-
      reproduction * (1 - response * R / (R + alarm)) / infectious_days
      * S / (at_risk * N) * mix(I)
  importation: {from: S, to: E, rate: imports * S / (at_risk * N)}
  rash: {from: E, to: I, rate: E / latent_days}
  recovery: {from: I, to: R, rate: I / infectious_days}
infections: [infection]
vaccination: {from: S, to: M}
initial: {S: at_risk * N, U: rest}
objective: I
labels:
  I: infectious people
  infection: infections
  importation: infections from outside
  rash: new cases
  reproduction: reproduction number at first, among those at risk
  latent_days: {name: latent period, unit: days}
  infectious_days: {name: infectious period, unit: days}
  at_risk: share of people at risk
  imports: {name: infections from outside, unit: a day}
  response: greatest fall in transmission as people respond
  alarm: number of cases at which half of that fall has come
