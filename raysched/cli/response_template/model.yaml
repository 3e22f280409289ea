# The model, as it is in each district. docs/models.md describes the language.
# It spreads among those at risk, whose share is unknown. U is everybody else.
compartments: [S, E, I, R, M, U]

parameters:
  reproduction: {prior: "lognormal(median=1.6, sigma=0.25)", pooled: true}  # each district has its own
  at_risk: {prior: "beta(4, 36)", pooled: true}
  seeds: {prior: "lognormal(median=0.1, sigma=2.5)", regional: true}  # the infectious on day 0
  travel: lognormal(median=1, sigma=1)  # how much travel spreads it, against what `mobility` says
  imports: 0.001  # infections a day from outside, so that any district can be reached
  latent_days: 4
  infectious_days: 5

flows:
  infection:
    from: S
    to: E
    rate: reproduction / infectious_days * S / (at_risk * N) * max(I + travel * (mix(I) - I), 0)
  importation: {from: S, to: E, rate: imports * S / (at_risk * N)}
  falling_ill: {from: E, to: I, rate: E / latent_days}
  recovery: {from: I, to: R, rate: I / infectious_days}

infections: [infection, importation]
vaccination: {from: S, to: M}
initial: {S: at_risk * N, I: "min(seeds, 0.01 * N)", U: rest}

labels:
  infection: infections
  falling_ill: new cases
  reproduction: reproduction number among those at risk
  at_risk: share of people at risk
  seeds: infectious people at the start
  travel: effect of travel
  imports: {name: infections from outside, unit: a day}
  latent_days: {name: latent period, unit: days}
  infectious_days: {name: infectious period, unit: days}
