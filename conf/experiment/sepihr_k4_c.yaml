# @package _global_
# sepihr_k4, with the outbreaks in another order or other links between the regions.
defaults: [sepihr_k4, _self_]

mobility: {unlinked: [[B, C]]}
onsets:
  values:
    A: [9.5, 10, 10.5, 11]
    B: [29.5, 30, 30.5, 31]
    C: [19.5, 20, 20.5, 21]
    D: [24.5, 25, 25.5, 26]
  nominal: {A: 10, B: 30, C: 20, D: 25}
