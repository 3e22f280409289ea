"""A Markov chain, advanced in pieces. Each piece is a pure function, so any worker can redo it."""

from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, generator
from raysched.inference import nuts
from raysched.inference.density import Density, Loaded

_WINDOWS = (0.05, 0.1, 0.2, 0.45, 0.2)  # shares of the warm-up; the last tunes the step alone


@dataclass(frozen=True)
class Chain:
    """Where a chain is, how it moves, and what it has cost since its warm-up."""

    position: Floats
    basis: Floats
    step: float = 0.25
    leapfrogs: int = 0
    divergences: int = 0


def warm_up(density: Density, chain: Chain, draws: int, acceptance: float, seed: tuple) -> Chain:
    """Tune the step to the `acceptance` rate, and the basis to the draws."""
    loaded, rng = density.load(), generator(*seed)
    for window, share in enumerate(_WINDOWS):
        count = max(int(share * draws), 10)
        chain, positions, gradients = _advance(loaded, chain, count, acceptance, rng)
        if 0 < window < len(_WINDOWS) - 1:
            chain = replace(chain, basis=_rescaling(positions, gradients) @ chain.basis)
    return replace(chain, leapfrogs=0, divergences=0)


def sample(
    density: Density, chain: Chain, draws: int, kept: int, seed: tuple
) -> tuple[Chain, Floats]:
    """Go on for `draws` draws, and return the first `kept` coordinates of each."""
    after, positions, _ = _advance(density.load(), chain, draws, 0.0, generator(*seed))
    return after, chain.position[:kept] + positions @ chain.basis[:, :kept]


def _advance(
    density: Loaded, chain: Chain, draws: int, acceptance: float, rng: np.random.Generator
) -> tuple[Chain, Floats, Floats]:
    space = nuts.build_space(chain.position, chain.basis)
    positions, gradients = np.empty((2, draws, space.size))
    arguments = space, float(chain.step), float(acceptance), rng, positions, gradients
    step, leapfrogs, divergences = density.run(density.target, arguments)
    position = chain.position + positions[-1] @ chain.basis
    totals = chain.leapfrogs + leapfrogs, chain.divergences + divergences
    return Chain(position, chain.basis, step, *totals), positions, gradients


def _rescaling(positions: Floats, gradients: Floats) -> Floats:
    """The root of the geometric mean of the positions' covariance and the gradients' precision.

    For a Gaussian that is its covariance, from far fewer draws than the positions alone need.
    Both are shrunk toward the present basis.
    """
    count, size = positions.shape
    spread, steepness = (
        (count * np.atleast_2d(np.cov(x.T)) + 5 * np.eye(size)) / (count + 5)
        for x in (positions, gradients)
    )
    root, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
    return _power(inverse @ _power(root @ spread @ root, 0.5) @ inverse, 0.5)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-14 * values[-1]) ** exponent @ axes.T
