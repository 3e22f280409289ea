# @package _global_
# Austria in spring 2021: first and second doses for nine states and nine ages, from the cases and
# deaths up to the end of February. docs/austria.md gives the reason for each assumption.
data_dir: data/austria
data_help: >-
  Download Austria's public data with `python -m scripts.get_austria`, in a checkout of raysched, or
  set data_dir to where they are.

start: 2020-11-02
days: 272  # to the end of July 2021
regions:
  path: ${data_dir}/population.csv
  group: age
  groups: ["<15", 15-24, 25-34, 35-44, 45-54, 55-64, 65-74, 75-84, ">84"]
contacts:
  path: ${data_dir}/published/Austria_country_level_M_overall_contact_matrix_85.csv

model:
  compartments: [S, E, I, P, R, D, M]  # those in P will die
  parameters:
    alpha: {prior: "lognormal(median=0.02, sigma=0.5)", pooled: true, drift: true}
    exposure:  # of each age, beyond what its contacts explain
      prior: lognormal(median=1, sigma=0.7)
      by: group
      drift: {step: 28, common: false, local: false, group: true}
    fatality: {prior: "lognormal(median=usual_fatality, sigma=0.7)", by: group}
    usual_fatality:  # Levin et al. (2020), at about the middle of each band
      value:
        {"<15": 1.3e-5, 15-24: 6.0e-5, 25-34: 2.0e-4, 35-44: 6.7e-4, 45-54: 2.2e-3, 55-64: 7.5e-3,
         65-74: 0.025, 75-84: 0.083, ">84": 0.25}
    level: {prior: "lognormal(median=0.005, sigma=1)", pooled: true}  # infectious on day 0
    reported:
      value: {"<15": 0.3, 15+: 0.5}
    cases_before:
      table:
        path: ${data_dir}/cases_deaths.csv
        date: date
        region: region
        group: age
        value: cases_cumulative
        "on": 2020-11-01
        additive: true
  flows:
    infection: {from: S, to: E, rate: alpha * exposure * S * mix(I) / N}
    falling_ill: {from: E, to: I, rate: E / 3.5}
    recovery: {from: I, to: R, rate: (1 - fatality) * I / 5}
    worsening: {from: I, to: P, rate: fatality * I / 5}
    death: {from: P, to: D, rate: P / 12}
  infections: [infection]
  vaccination: {from: S, to: M}
  initial:
    E: 0.9 * level * N
    I: level * N
    P: 0.8 * fatality * level * N
    R: cases_before / reported
    S: rest
  labels:
    infection: infections
    falling_ill: new cases
    death: deaths
    alpha: chance of infection in one contact
    exposure: relative exposure
    fatality: share of the infected who die
    level: share infectious at the start
    reported: share of cases reported
    cases_before: number of cases before the start

data:
  last: 2021-02-28
  series:
    cases:
      path: ${data_dir}/cases_deaths.csv
      date: date
      region: region
      group: age
      value: cases_cumulative
      cumulative: true
      observes: reported * falling_ill
      weekday: true
    deaths:
      path: ${data_dir}/cases_deaths.csv
      date: date
      region: region
      group: age
      value: deaths_cumulative
      cumulative: true
      observes: death
inference: {method: auto, draws: 2000, held_out: 1000}
scenarios: {k: 2000}

vaccine: {efficacy: [0.6, 0.9], interval: [21, 84], delay: 14, groups: [15+]}
budget:
  first: 2021-03-01
  last: 2021-06-30
  weekly: true
  cap_share: 0.012
  uptake: {15-64: 0.8, 65+: 0.9}
  stock: 0
  supply:  # the doses that were really given
    path: ${data_dir}/doses_by_age.csv
    date: date
    values: [dose1_cumulative, dose2_cumulative]
    cumulative: true
    where:
      region:
        [Burgenland, Kärnten, Niederösterreich, Oberösterreich, Salzburg, Steiermark, Tirol,
         Vorarlberg, Wien]
    sum: [region, age]
  locked:
    <<: &given
      path: ${data_dir}/doses_by_age.csv
      date: date
      region: region
      group: age
      values: [dose1_cumulative, dose2_cumulative]
      cumulative: true
      exclude: KeineZuordnung  # the state is unknown
    last: 2021-02-28
baselines:
  as_done: {doses: *given}
objective: {of: death, measure: total, first: 2021-03-01}
