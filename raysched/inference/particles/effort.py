"""How many runs of the filter a fit makes, and how many particles each block gets.

As for chains, work is counted in seconds of a typical core, from a formula and never from a clock. A block's
`hardness` is the variance of its log likelihood times its particles, which changes little with their number.
A plain number of particles is the mean over all strata.
"""

import numpy as np

from raysched.arrays import Floats
from raysched.inference.options import InferenceOptions
from raysched.inference.particles.copies import Particles
from raysched.inference.particles.swarm import Rows
from raysched.kernel.program import tile_lanes

MOST_ROUNDS = 30
_A_ROUND, _A_LAST_ROUND, _SETTLING = 12.0, 30.0, 130.0  # seconds, at most
_DRAWING = 5.0  # seconds, within which the draws come from more runs than they need
_FEWEST_LAST_RUNS, _MOST_LAST_RUNS = 160, 1200
_FEWEST, _USUAL = 96, 256  # particles
_MOST_VALUES = 100_000_000  # in a swarm
_UNEVEN = 4  # no block has under this fraction of the mean, so that the kernel's rows stay short
_TILE = tile_lanes(np.dtype("float32"), unrolled=False)


class Effort:
    def __init__(self, rows: Rows, shared: int, options: InferenceOptions) -> None:
        """The effort for so many `shared` unknowns."""
        self._rows, self._given = rows, None if options.particles == "auto" else options.particles
        self._draws = options.draws
        self._sizes = np.bincount(rows.block_of) / len(rows.strata)
        self.runs = 4 * (10 + shared // 2)  # of a round
        self._noise = 1 + shared / 50  # the sd of the log likelihood that so many runs can bear

    def mean(self, particles: Particles) -> int:
        return round(float(self._sizes @ particles.by_block))

    def seconds(self, steps: int, particles: int) -> float:
        """The cost of one run, to within a factor of two."""
        rows, strata = self._rows, self._rows.strata
        a_step = 8 * len(strata) + 0.008 * sum(factor.nnz for factor in strata.factors())
        a_particle = steps * rows.marks[-1] * a_step + 10 * rows.operator.nnz + 8 * rows.own.size
        return 1e-9 * particles * a_particle + 3e-5 * len(rows.marks) + 1e-3

    @property
    def is_long(self) -> bool:
        """Whether the fit is worth starting workers for."""
        return self.runs * self.seconds(1, self._given or _USUAL) > 0.5

    def is_spent(self, rounds: int, seconds: float) -> bool:
        """Whether the posterior has had its time to settle."""
        return rounds >= MOST_ROUNDS - 4 or (seconds > _SETTLING and not self._given)

    def last_runs(self, steps: int, particles: int) -> int:
        affordable = _DRAWING / self.seconds(steps, particles)
        return int(max(min(affordable, self._draws / 2, _MOST_LAST_RUNS), _FEWEST_LAST_RUNS))

    @property
    def first_hardness(self) -> Floats:
        """A guess, from each block's counts that are not 0."""
        reports = self._rows.reports
        return 1.0 + 10.0 * np.bincount(reports.block, reports.value != 0, self._rows.blocks)

    def particles(
        self, steps: int, hardness: Floats, least: int, most: int, is_last: bool
    ) -> Particles:
        """The particles that bring the noise down to what can be borne, within those bounds and the limit of work."""
        wanted = np.sqrt(hardness * self._sizes).sum() ** 2 / self._noise**2
        mean = np.clip(wanted, max(least, _USUAL), max(most, _USUAL))
        if self._given:
            return self._shared_out(self._given if is_last else min(mean, self._given), hardness)
        a_particle = self.seconds(steps, 1) - self.seconds(steps, 0)
        affordable = (_A_LAST_ROUND if is_last else _A_ROUND) / self.runs / a_particle
        return self._shared_out(
            max(min(mean, affordable, _MOST_VALUES / self._rows.count), _FEWEST), hardness
        )

    def _shared_out(self, mean: float, hardness: Floats) -> Particles:
        """The variance of the sum is least if each block's particles go by the root of its hardness over its size."""
        shares = np.sqrt(hardness / self._sizes)
        shares /= self._sizes @ shares
        # With an odd number of tiles, the slabs do not all compete for one set of the CPU's cache.
        lanes = ((int(mean * max(shares.min(), 1 / _UNEVEN)) // _TILE - 1) | 1) * _TILE
        lanes = max(lanes, _TILE) if len(shares) > 1 else (int(mean) // _TILE | 1) * _TILE
        options = np.maximum(np.outer(np.linspace(0.5, 1.1, 25), mean * shares / lanes).round(), 1)
        return Particles(
            lanes, options[np.argmin(np.abs(options @ self._sizes * lanes - mean))].astype(int)
        )
