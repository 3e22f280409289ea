# @package _global_
# Italy in spring 2021. A worked example and no forecast: it holds contact rates constant.
defaults:
  - override /model: seir
  - override /inference: ode
  - _self_

data_dir: data/italy
data_help: >-
  Download Italy's public data with `python scripts/get_italy.py`, in a checkout of raysched, or
  set data_dir to where they are.

start: 2021-02-08
days: 150
regions:
  path: ${data_dir}/regions.csv
mobility:
  path: ${data_dir}/commuters.csv

parameters:
  alpha:
    prior: lognormal(median=0.25, sigma=0.5)
    pooled: true
  beta: lognormal(median=1 / 3.5, sigma=0.2)
  gamma: lognormal(median=0.2, sigma=0.2)
  level:  # the share of a region who are infectious on day 0
    prior: lognormal(median=0.003, sigma=1.5)
    pooled: true
  cases_before:
    table:
      path: ${data_dir}/dpc-covid19-ita-regioni.csv
      date: data
      region: denominazione_regione
      value: totale_casi
      "on": 2021-02-07
initial:
  E: level * N * gamma / beta  # as many as keep I steady
  I: level * N
  R: cases_before / 0.4
labels: {level: share infectious at the start, cases_before: number of cases before the start}

data:
  last: 2021-03-07
  series:
    cases:
      path: ${data_dir}/dpc-covid19-ita-regioni.csv
      date: data
      region: denominazione_regione
      value: nuovi_positivi
      observes: progression
      share: 0.4
      weekday: true
inference: {draws: 8000}

vaccine: {efficacy: 0.8, reach: everyone}
budget: {first: 2021-03-08, last: 2021-05-02, daily: 315690, cap_share: 0.01}
objective: {first: 2021-03-08}
