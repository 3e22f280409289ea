# @package _global_
# seir_k4, with the outbreaks in another order or other links between the regions.
defaults: [seir_k4, _self_]

mobility: {unlinked: []}
onsets:
  values:
    A: [24, 25, 26, 27]
    B: [19, 20, 21, 22]
    C: [29, 30, 31, 32]
    D: [9, 10, 11, 12]
  nominal: {A: 25, B: 20, C: 30, D: 10}
