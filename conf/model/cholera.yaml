# Cholera, which spreads through water. W is the contamination, in units of the infected people who
# would keep it steady in dry weather. U are those who are not at risk, by their water or their immunity.
compartments: [S, I, R, M, U, W]
parameters:
  reproduction: {prior: "lognormal(median=1.5, sigma=0.4)", pooled: true, drift: true}
  infectious_days: 5
  water_days: 5
  at_risk: {prior: "beta(2, 2)", pooled: true}
  level: {prior: "lognormal(median=1e-4, sigma=3)", pooled: true}
  imports: lognormal(median=0.1, sigma=2)
  # People boil water and seek care as cases mount. Transmission falls by up to the share `response`,
  # and by half of that once the share `alarm` of a region has been infected.
  response: beta(2, 2)
  alarm: lognormal(median=0.01, sigma=1)
  rain: 0  # a study may give this as a covariate
  runoff: lognormal(median=0.03, sigma=0.7)
flows:
  infection:
    from: S
    to: I
    rate: >-
      reproduction * (1 - response * R / (R + alarm * N)) / infectious_days
      * S / (at_risk * N) * mix(W)
  importation: {from: S, to: I, rate: imports * S / 1e6}
  recovery: {from: I, to: R, rate: I / infectious_days}
  shedding: {to: W, rate: (1 + runoff * rain) * I / water_days}
  decay: {from: W, rate: W / water_days}
infections: [infection]
vaccination: {from: S, to: M}
initial:
  I: at_risk * N * level / (at_risk + level)
  W: at_risk * N * level / (at_risk + level)
  S: at_risk * N * at_risk / (at_risk + level)
  U: (1 - at_risk) * N
objective: I
labels:
  I: infected people
  infection: infections
  importation: infections from outside
  reproduction: reproduction number at first, in dry weather
  infectious_days: {name: infectious period, unit: days}
  water_days: {name: survival in water, unit: days}
  at_risk: share of people at risk
  level: share infected at the start
  imports: {name: infections from outside, unit: a day in a million at risk}
  response: greatest fall in transmission as people respond
  alarm: share infected at which half of that fall has come
  rain: {name: rainfall, unit: mm a day}
  runoff: {name: rise in contamination, unit: for each mm of rain}
