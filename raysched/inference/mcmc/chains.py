"""A Markov chain, advanced in pieces. Each piece is a pure function, so any worker can redo it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from raysched.arrays import Floats, generator
from raysched.inference.mcmc import nuts
from raysched.inference.posterior.density import CompiledDensity, Density, LogDensity
from raysched.inference.posterior.modes import Mode
from raysched.reuse import reusing_last

_RIVAL = 4.0  # a mode this close to the highest, in log mass, gets a chain of its own
_WINDOWS = (0.05, 0.1, 0.2, 0.45, 0.2)  # shares of the warm-up; the ends tune the step alone
_PRIOR_DRAWS = 5  # the weight, in draws, of the present whitening in an estimate of the next

Seed = tuple[int, str, *tuple[int, ...]]  # the arguments of `arrays.generator`


@dataclass(frozen=True)
class Chain:
    """Where a chain is, how it moves, and what it has cost since its warm-up.

    whitening.T @ whitening is the inverse mass matrix of its first coordinates, and the others have
    `sds`. `step` is the leapfrog step size.
    """

    position: Floats
    whitening: Floats
    step: float = 0.25
    leapfrogs: int = 0
    divergences: int = 0
    sds: Floats = field(default_factory=lambda: np.zeros(0))

    def moved(self, whitened: Floats) -> Floats:
        """The positions that lie so far (count, coordinates) from this one."""
        dense, rest = np.split(whitened, [len(self.whitening)], axis=1)
        return self.position + np.hstack([dense @ self.whitening, rest * self.sds])


@dataclass(frozen=True)
class Stretch:
    """A chain after some trajectories, and its draws (draws, coordinates) on the way."""

    chain: Chain
    positions: Floats


@reusing_last
def _loaded(density: Density) -> CompiledDensity:
    return density.load()


@dataclass(frozen=True)
class NoUTurnSampler:
    """Plain data that can be sent to a worker.

    A trajectory has at most 2 ^ `depth` steps. The share `careful` of them take shorter ones, with which a
    chain can enter and leave the neck of a funnel.

    Each method makes `length` trajectories. Each of those can give several draws, its `repeats`.
    """

    density: Density
    depth: int = nuts.MAX_DEPTH
    careful: float = 0.0

    def warm_up(self, chain: Chain, length: int, acceptance: float, seed: Seed) -> Stretch:
        """Tune the step, so that the share `acceptance` of the moves is accepted, and a dense whitening.

        The draws are those of the last window.
        """
        rng = generator(*seed)
        for window, share in enumerate(_WINDOWS):
            before, count = chain, max(int(share * length), 10)
            chain, positions, gradients = self._advance(chain, count, 1, acceptance, rng)
            if 0 < window < len(_WINDOWS) - 1:
                chain = replace(chain, whitening=_rescaling(positions, gradients) @ chain.whitening)
        return Stretch(chain, before.moved(positions))

    def tune(
        self, chain: Chain, length: int, repeats: int, acceptance: float, seed: Seed
    ) -> Stretch:
        """Tune the step alone; with an `acceptance` of 0, not even that."""
        after, whitened, _ = self._advance(chain, length, repeats, acceptance, generator(*seed))
        return Stretch(after, chain.moved(whitened))

    def sample(self, chain: Chain, length: int, count: int, kept: int, seed: Seed) -> Stretch:
        """`count` evenly spaced draws, with the first `kept` entries of their positions.

        They are not in a guide's coordinates.
        """
        stretch = self.tune(chain, length, math.ceil(count / length), 0.0, seed)
        rows = np.arange(1, count + 1) * len(stretch.positions) // count - 1
        return Stretch(stretch.chain, self.to_positions(stretch.positions[rows])[:, :kept])

    def to_positions(self, coordinates: Floats) -> Floats:
        return _loaded(self.density).to_positions(coordinates)

    def _advance(
        self, chain: Chain, length: int, repeats: int, acceptance: float, rng: np.random.Generator
    ) -> tuple[Chain, Floats, Floats]:
        """The chain afterwards, and its draws and their gradients in whitened coordinates."""
        density = _loaded(self.density)
        space = nuts.build_space(
            chain.position, chain.whitening, chain.sds, self.depth, self.careful, repeats
        )
        positions = np.empty((length * repeats, space.size))
        gradients = np.empty((length, space.size))
        arguments = space, float(chain.step), float(acceptance), rng, positions, gradients
        step, leapfrogs, divergences = density.run(density.target, arguments)
        after = replace(
            chain,
            position=chain.moved(positions[-1:])[0],
            step=step,
            leapfrogs=chain.leapfrogs + leapfrogs,
            divergences=chain.divergences + divergences,
        )
        return after, positions, gradients


def chains_near(modes: Sequence[Mode], density: LogDensity, count: int, seed: int) -> list[Chain]:
    """Chains that start near the highest mode, and near each of its rivals in turn."""
    rivals = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _RIVAL]
    chains = []
    for index in range(count):
        mode = rivals[index % len(rivals)]
        draw = mode.draw(1, generator(seed, "start", index))[0]
        chains.append(Chain(allowed_start(density, draw, mode.position), mode.whitening))
    return chains


def allowed_start(density: LogDensity, draw: Floats, centre: Floats) -> Floats:
    """A draw of an approximation or, if the exact density rules that out, a point nearer its centre."""
    least = density(centre)[0] - 2 * len(draw) - 10
    for _ in range(30):
        if density(draw)[0] >= least:
            break
        draw = (draw + centre) / 2
    return draw


def metric_for(positions: Floats, gradients: Floats, dense: int) -> tuple[Floats, Floats]:
    """A chain's whitening of the first `dense` coordinates, and its sds of the others, from draws."""
    sds = np.sqrt((positions.std(axis=0) + 1e-9) / (gradients.std(axis=0) + 1e-9))
    if not dense:
        return np.zeros((0, 0)), sds
    whitening = _rescaling((positions / sds)[:, :dense], (gradients * sds)[:, :dense], 4 * dense)
    return whitening * sds[:dense], sds[dense:]


def _rescaling(positions: Floats, gradients: Floats, prior: int = _PRIOR_DRAWS) -> Floats:
    """The root of the geometric mean of the positions' covariance and the gradients' precision.

    This is the dense form of nutpie's adaptation, which minimises the Fisher divergence from a
    standard normal. For a Gaussian it gives the covariance from far fewer draws than the
    positions alone need.
    """
    count, size = positions.shape

    def shrunk_covariance(x: Floats) -> Floats:
        weighted = count * np.atleast_2d(np.cov(x.T)) + prior * np.eye(size)
        return weighted / (count + prior)

    of_positions, of_gradients = shrunk_covariance(positions), shrunk_covariance(gradients)
    root, inverse_root = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
    return _power(inverse_root @ _power(root @ of_positions @ root, 0.5) @ inverse_root, 0.5)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-14 * values[-1]) ** exponent @ axes.T
