# The genetic algorithm alone. Add optimizer.literal=true for the paper's own.
method: ga
