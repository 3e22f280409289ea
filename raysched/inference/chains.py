"""A Markov chain, advanced in pieces. Each piece is a pure function, so any worker can redo it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from raysched.arrays import Floats, generator
from raysched.inference import nuts
from raysched.inference.density import CompiledDensity, Density, LogDensity
from raysched.inference.modes import Mode
from raysched.reuse import reusing_last

_RIVAL = 4.0  # a mode this close to the highest, in log mass, gets a chain of its own
_WINDOWS = (0.05, 0.1, 0.2, 0.45, 0.2)  # shares of the warm-up; the ends tune the step alone
_PRIOR_DRAWS = 5  # the weight, in draws, of the present whitening in an estimate of the next

Seed = tuple[int, str, *tuple[int, ...]]  # the arguments of `arrays.generator`


@dataclass(frozen=True)
class Chain:
    """Where a chain is, how it moves, and what it has cost since its warm-up.

    whitening.T @ whitening is the inverse mass matrix, and `step` the leapfrog step size. A
    `PathSampler` has no whitening of its own, and `jumps` has the length of each scale's jump.
    """

    position: Floats
    whitening: Floats
    step: float = 0.25
    leapfrogs: int = 0
    divergences: int = 0
    jumps: tuple[float, ...] = ()


class Sampler(Protocol):
    """Plain data that can be sent to a worker."""

    @property
    def shortest(self) -> int:
        """The fewest draws that a branch of a chain should have."""

    def warm_up(
        self, chain: Chain, draws: int, acceptance: float, seed: Seed
    ) -> tuple[Chain, Floats]:
        """Tune the chain's moves, so that the share `acceptance` of them is accepted. Also returns
        its positions in the last part of the warm-up."""

    def sample(self, chain: Chain, draws: int, kept: int, seed: Seed) -> tuple[Chain, Floats]:
        """Go on for `draws` draws, and return the first `kept` coordinates of each."""


@reusing_last
def _loaded(sampler: "NoUTurnSampler") -> CompiledDensity:
    return sampler.density.load()


@dataclass(frozen=True)
class NoUTurnSampler:
    density: Density
    shortest: int = 100

    def warm_up(
        self, chain: Chain, draws: int, acceptance: float, seed: Seed
    ) -> tuple[Chain, Floats]:
        """The step and the whitening are tuned in windows."""
        compiled, rng = _loaded(self), generator(*seed)
        for window, share in enumerate(_WINDOWS):
            count, origin = max(int(share * draws), 10), chain.position
            chain, positions, gradients = _advance(compiled, chain, count, acceptance, rng)
            if 0 < window < len(_WINDOWS) - 1:
                chain = replace(chain, whitening=_rescaling(positions, gradients) @ chain.whitening)
        return replace(chain, leapfrogs=0, divergences=0), origin + positions @ chain.whitening

    def sample(self, chain: Chain, draws: int, kept: int, seed: Seed) -> tuple[Chain, Floats]:
        after, whitened, _ = _advance(_loaded(self), chain, draws, 0.0, generator(*seed))
        return after, chain.position[:kept] + whitened @ chain.whitening[:, :kept]


def chains_near(modes: Sequence[Mode], density: LogDensity, count: int, seed: int) -> list[Chain]:
    """Chains that start near the highest mode, and near each of its rivals in turn."""
    rivals = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _RIVAL]
    chains = []
    for index in range(count):
        mode = rivals[index % len(rivals)]
        position = mode.draw(1, generator(seed, "start", index))[0]
        # Where the Laplace approximation fits so badly that a draw is hopeless, it is pulled in.
        for _ in range(30):
            if density(position)[0] >= mode.log_density - 2 * len(position) - 10:
                break
            position = (position + mode.position) / 2
        chains.append(Chain(position, mode.whitening))
    return chains


def _advance(
    density: CompiledDensity, chain: Chain, draws: int, acceptance: float, rng: np.random.Generator
) -> tuple[Chain, Floats, Floats]:
    """The chain after `draws` draws, and their positions and gradients in whitened coordinates."""
    space = nuts.build_space(chain.position, chain.whitening)
    positions, gradients = np.empty((2, draws, space.size))
    arguments = space, float(chain.step), float(acceptance), rng, positions, gradients
    step, leapfrogs, divergences = density.run(density.target, arguments)
    after = Chain(
        position=chain.position + positions[-1] @ chain.whitening,
        whitening=chain.whitening,
        step=step,
        leapfrogs=chain.leapfrogs + leapfrogs,
        divergences=chain.divergences + divergences,
    )
    return after, positions, gradients


def _rescaling(positions: Floats, gradients: Floats) -> Floats:
    """The root of the geometric mean of the positions' covariance and the gradients' precision.

    This is the dense form of nutpie's adaptation, which minimises the Fisher divergence from a
    standard normal. For a Gaussian it gives the covariance from far fewer draws than the
    positions alone need.
    """
    count, size = positions.shape

    def shrunk_covariance(x: Floats) -> Floats:
        weighted = count * np.atleast_2d(np.cov(x.T)) + _PRIOR_DRAWS * np.eye(size)
        return weighted / (count + _PRIOR_DRAWS)

    of_positions, of_gradients = shrunk_covariance(positions), shrunk_covariance(gradients)
    root, inverse_root = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
    return _power(inverse_root @ _power(root @ of_positions @ root, 0.5) @ inverse_root, 0.5)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-14 * values[-1]) ** exponent @ axes.T
