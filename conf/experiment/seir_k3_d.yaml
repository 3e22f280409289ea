# @package _global_
# seir_k3, with the outbreaks in another order or other links between the regions.
defaults: [seir_k3, _self_]

mobility: {unlinked: [[A, C]]}
onsets:
  values:
    A: [29, 30, 31, 32]
    B: [9, 10, 11, 12]
    C: [19, 20, 21, 22]
  nominal: {A: 30, B: 10, C: 20}
