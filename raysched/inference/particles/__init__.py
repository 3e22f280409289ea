"""The fit of a model with chance: a block particle filter, and the posterior that its likelihood gives."""
