"""The Laplace approximation of a large posterior, and the guide that chains get from it."""
