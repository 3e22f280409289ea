# @package _global_
# italy_deliveries at the same supply as the real campaign: each day has the doses that were
# really given on it. The real plan is scored beside ours, so there is no floor for it to break.
defaults: [italy_deliveries, _self_]

budget:
  floor: 0
  daily_table:
    path: ${data_dir}/published/somministrazioni-vaccini-summary-latest.csv
    date: data
    value: totale
    sum: area
  cap_share: 0.012  # the real campaign's highest rate, rounded up
policy:
  path: ${data_dir}/published/somministrazioni-vaccini-summary-latest.csv
  date: data
  region: reg
  value: totale
  clip: true
  rename:
    Friuli-Venezia Giulia: Friuli Venezia Giulia
    Provincia Autonoma Bolzano / Bozen: P.A. Bolzano
    Provincia Autonoma Trento: P.A. Trento
    Valle d'Aosta / Vallée d'Aoste: Valle d'Aosta
