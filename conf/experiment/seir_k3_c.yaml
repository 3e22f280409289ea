# @package _global_
# seir_k3, with the outbreaks in another order or other links between the regions.
defaults: [seir_k3, _self_]

mobility: {unlinked: [[A, B]]}
onsets:
  values:
    A: [9, 10, 11, 12]
    B: [19, 20, 21, 22]
    C: [29, 30, 31, 32]
  nominal: {A: 10, B: 20, C: 30}
