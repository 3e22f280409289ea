"""What makes a model stochastic: which compartments hold whole people, and each future's luck."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from raysched.arrays import Floats, Ints

# The parameters that key a kernel's random numbers, besides the time and the draw.
LUCK, STRATUM = sp.symbols("_luck _stratum")
MOST_LUCK = 1 << 24  # single precision holds every whole number up to this


@dataclass(frozen=True)
class Chance:
    whole: tuple[str, ...]  # the compartments that hold whole people; the others are continuous
    clusters: dict[sp.Symbol, sp.Expr]  # by flow: the mean size of the cluster that a person is in


def draw_luck(count: int, rng: np.random.Generator) -> Floats:
    """Distinct values of `LUCK`. None is 0, which stands for no luck: every draw is then its mean."""
    return rng.choice(MOST_LUCK - 1, count, replace=False) + 1.0


def with_own_luck(scenarios: Floats, column: int | None) -> Floats:
    """Scenarios (count, columns) whose luck, in that column, also depends on all their other values.

    A set is a product of points and of a few values of luck. Without this, all points would share those.
    """
    if column is None:
        return scenarios
    own = np.array(scenarios, np.float64)
    bits: Ints = own.view(np.uint64).copy()
    bits += np.arange(own.shape[1], dtype=np.uint64)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    hashed = (bits.sum(axis=1) >> np.uint64(32)) % np.uint64(MOST_LUCK - 1) + 1.0
    own[:, column] = np.where(own[:, column] == 0, 0, hashed)
    return own
