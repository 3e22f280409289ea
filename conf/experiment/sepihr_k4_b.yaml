# @package _global_
# sepihr_k4, with the outbreaks in another order or other links between the regions.
defaults: [sepihr_k4, _self_]

mobility: {unlinked: [[A, C]]}
onsets:
  values:
    A: [29, 30, 31, 32]
    B: [24, 25, 26, 27]
    C: [19, 20, 21, 22]
    D: [9, 10, 11, 12]
  nominal: {A: 30, B: 25, C: 20, D: 10}
