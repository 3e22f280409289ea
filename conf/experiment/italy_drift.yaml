# @package _global_
# Italy in spring 2021, from what was known on 7 March, with transmission that drifts.
defaults: [italy, _self_]

start: 2020-11-16
days: 231  # to the end of 4 July 2021
mobility: {mixing: two_way}

parameters:
  alpha:
    prior: lognormal(median=0.25, sigma=0.5)
    pooled: true
    drift: true
  cases_before:
    table: {"on": 2020-11-15}
inference: {draws: 2400, held_out: 800}

budget:
  locked:  # the first doses that were really given
    path: ${data_dir}/published/somministrazioni-vaccini-summary-latest.csv
    date: data
    region: reg
    value: d1
    last: 2021-03-07
    rename:
      Friuli-Venezia Giulia: Friuli Venezia Giulia
      Provincia Autonoma Bolzano / Bozen: P.A. Bolzano
      Provincia Autonoma Trento: P.A. Trento
      Valle d'Aosta / Vallée d'Aoste: Valle d'Aosta
objective: {of: infection, measure: total, first: 2021-03-08}
