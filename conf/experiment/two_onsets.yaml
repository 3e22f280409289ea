# @package _global_
# seir_k3, but region C's outbreak comes either first or last. Planning for the average of the two
# suits neither, so here the stochastic solution has real value.
defaults: [seir_k3, _self_]

onsets:
  values: {C: [0, 50]}
  nominal: {C: 25}
inference: {draws: 40000}
scenarios: {k: 2000}
