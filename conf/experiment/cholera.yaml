# @package _global_
# Weekly cholera in Haiti's ten departments. `start`, a Sunday, and data.last pick the wave.
defaults:
  - override /model: cholera
  - _self_

data_dir: data/haiti
data_help: docs/outbreaks.md says which three files belong there; or set data_dir to where they are.

dynamics: stochastic
start: 2010-10-17
days: 210
regions:
  path: ${data_dir}/departments.csv
  aliases: {Grande_Anse: Grand'Anse, Nord-Est: Nord Est, Nord-Ouest: Nord Ouest, Sud-Est: Sud Est}
mobility: {gravity: true, mixing: two_way}

parameters:
  rain: {covariate: {path: "${data_dir}/rainfall.csv", future: season}}

data:
  last: 2010-12-11
  series:
    cases:
      path: ${data_dir}/haiti-data-from-2010-10-to-2019-01.csv
      date: date_saturday
      exclude: report
      observes: infection + importation
      share: 0.2  # the others have few symptoms, or none
inference: {method: auto, draws: 2000, held_out: 1000}
