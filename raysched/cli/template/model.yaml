# The model, as it is in each region. docs/models.md describes the language.
compartments: [S, E, I, R, M]

parameters:
  transmission:
    prior: lognormal(median=0.35, sigma=0.4)
    pooled: true  # each region has its own, around a mean and within a spread that are inferred
    drift: true  # it changes from week to week, by as much as the data show, and goes on doing so
  latent_days: 3  # a number is fixed; a prior is inferred
  infectious_days: lognormal(median=5, sigma=0.15)
  seed_share:  # the share of a region that is infectious on day 0
    prior: lognormal(median=0.001, sigma=1.5)
    pooled: true  # so that regions without cases can start with next to none
  travel: lognormal(median=1, sigma=1)  # how much commuting spreads it, against what the table says

# People a day. mix(I) is the infectious whom a region meets, and N is its population.
flows:
  infection: {from: S, to: E, rate: transmission * S * (I + travel * (mix(I) - I)) / N}
  falling_ill: {from: E, to: I, rate: E / latent_days}
  recovery: {from: I, to: R, rate: I / infectious_days}
infections: [infection]
vaccination: {from: S, to: M}

initial: {E: seed_share * N, I: seed_share * N, S: rest}
objective: I

# What the report calls these.
labels:
  I: infectious people
  infection: infections
  falling_ill: new cases
  transmission: {name: transmission rate, unit: a day}
  latent_days: {name: latent period, unit: days}
  infectious_days: {name: infectious period, unit: days}
  seed_share: share infectious at the start
  travel: effect of commuting
