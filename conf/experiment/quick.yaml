# @package _global_
# Every stage of seir_k3, small.
defaults: [seir_k3, _self_]

inference: {draws: 4000, warmup: 500}
scenarios: {k: 250}
optimizer: {population: 30, generations: 20, starts: 3}
