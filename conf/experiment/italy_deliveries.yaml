# @package _global_
# italy, with the doses that were really delivered, and a fairness floor.
defaults: [italy, _self_]

budget:
  daily: null
  supply:
    path: ${data_dir}/supply.csv
  stock: 1563293  # delivered and not yet given by 2021-03-07
  floor: 0.5
