# The older name of auto.
method: laplace
