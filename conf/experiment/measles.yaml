# @package _global_
# Measles in the counties of one US state in 2025, added up into weeks that end on Saturdays.
# regions.where.state picks the state, and `start` must be a Sunday.
defaults:
  - override /model: measles
  - _self_

data_dir: data/us_measles
data_help: docs/outbreaks.md says which two files belong there; or set data_dir to where they are.

dynamics: stochastic
start: 2025-01-12
days: 280
regions: {path: "${data_dir}/counties.csv", region: fips, where: {state: TX}}
mobility: {gravity: true, mixing: two_way}

data:
  last: 2025-07-26
  series:
    cases:
      path: ${data_dir}/measles_county_all_updates.csv
      date: date
      region: location_id
      value: value
      only: study
      absent: zero
      aggregate: 7
      observes: rash
inference: {method: auto, draws: 1000, held_out: 400}
