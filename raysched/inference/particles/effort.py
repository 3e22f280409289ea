"""How many runs of the filter a fit makes, and with how many particles.

As for chains, work is counted in seconds of a typical core, from a formula and never from a clock.
"""

import numpy as np

from raysched.inference.options import InferenceOptions
from raysched.inference.particles.swarm import Rows

MOST_ROUNDS = 30
_A_ROUND, _A_LAST_ROUND, _SETTLING = 12.0, 35.0, 150.0  # seconds, at most
_FEWEST, _USUAL = 96, 256  # particles
_MOST_VALUES = 100_000_000  # in a swarm
_WANTED_NOISE = 1.2  # the sd of the log likelihood
_DRAWING = 4.0  # seconds, within which the draws come from more runs than they need


class Effort:
    def __init__(self, rows: Rows, shared: int, options: InferenceOptions) -> None:
        """The effort for so many `shared` unknowns."""
        self._rows, self._given = rows, None if options.particles == "auto" else options.particles
        self.runs = 4 * (10 + shared // 2)  # of a round

    def seconds(self, steps: int, particles: int) -> float:
        """The cost of one run, to within a factor of two."""
        rows, strata = self._rows, self._rows.strata
        links = sum(factor.nnz for factor in strata.factors())
        a_particle = (
            steps * rows.marks[-1] * (7 * len(strata) + 0.008 * links) + 10 * rows.operator.nnz
        )
        return 1e-9 * particles * (a_particle + 8 * rows.own.size) + 3e-5 * len(rows.marks) + 1e-3

    @property
    def is_long(self) -> bool:
        """Whether the fit is worth starting workers for."""
        return self.runs * self.seconds(1, self._given or _USUAL) > 0.5

    def is_spent(self, rounds: int, seconds: float) -> bool:
        """Whether the posterior has had its time to settle."""
        return rounds >= MOST_ROUNDS - 4 or (seconds > _SETTLING and not self._given)

    def first_particles(self, steps: int) -> int:
        return min(self._given or self._affordable(steps, _A_ROUND), _USUAL)

    def next_particles(
        self, steps: int, particles: int, noise: float, spread: float, is_last: bool
    ) -> int:
        """The particles after a round whose log likelihoods had this sd, and this `noise` within that."""
        if noise > max(_WANTED_NOISE, 0 if is_last else spread / 4):
            particles = int(particles * min((noise / _WANTED_NOISE) ** 2, 3))
        if self._given:
            return self._given if is_last else min(particles, self._given)
        return min(particles, self._affordable(steps, _A_LAST_ROUND if is_last else _A_ROUND))

    def last_runs(self, steps: int, particles: int) -> int:
        return int(np.clip(_DRAWING / self.seconds(steps, particles), 160, 800))

    def _affordable(self, steps: int, seconds: float) -> int:
        a_particle = self.seconds(steps, 1) - self.seconds(steps, 0)
        return max(
            int(min(seconds / self.runs / a_particle, _MOST_VALUES / self._rows.count)), _FEWEST
        )
