"""What the search for the mode and the chains need to know of a density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from raysched.arrays import Floats

LogDensity = Callable[[Floats], tuple[float, Floats]]  # at a position, with its gradient


@dataclass(frozen=True)
class CompiledDensity:
    """A target's arrays, with `nuts.log_density` and `nuts.run` as compiled for its kind."""

    target: tuple
    evaluate: Callable[..., float]
    run: Callable[..., tuple[float, int, int]]
    to_positions: Callable[[Floats], Floats] = np.asarray  # from the coordinates of any guide

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(len(position))
        value = self.evaluate(self.target, np.array(position, float), gradient)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        return -np.inf, np.zeros(len(position))


class Density(Protocol):
    """Plain data that a worker can load. A position starts with the unknowns."""

    def load(self) -> CompiledDensity: ...
