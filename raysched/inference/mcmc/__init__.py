"""Markov chains: the sampler, its warm-up, how long it runs, and whether it has converged."""
