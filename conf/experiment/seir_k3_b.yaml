# @package _global_
# seir_k3, with the outbreaks in another order or other links between the regions.
defaults: [seir_k3, _self_]

mobility: {unlinked: [[A, B]]}
onsets:
  values:
    A: [9, 10, 11, 12]
    B: [29, 30, 31, 32]
    C: [19, 20, 21, 22]
  nominal: {A: 10, B: 30, C: 20}
