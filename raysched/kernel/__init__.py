"""A model turned into compiled code: simulation and its adjoint."""
