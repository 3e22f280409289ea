# The genetic algorithm explores, and gradients refine on a growing sample.
method: hybrid
