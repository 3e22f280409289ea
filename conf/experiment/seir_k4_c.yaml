# @package _global_
# seir_k4, with the outbreaks in another order or other links between the regions.
defaults: [seir_k4, _self_]

mobility: {unlinked: [[A, C]]}
onsets:
  values:
    A: [19, 20, 21, 22]
    B: [29, 30, 31, 32]
    C: [24, 25, 26, 27]
    D: [9, 10, 11, 12]
  nominal: {A: 20, B: 30, C: 25, D: 10}
