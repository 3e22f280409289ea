"""The one interface that optimisers see: score this batch of plans, with or without gradients."""

from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, generator
from raysched.errors import RunError
from raysched.planning.risk import Risk
from raysched.progress import Advance, ignore
from raysched.scenarios.ensemble import EnsembleSimulation, by_member
from raysched.scenarios.futures import Futures
from raysched.scenarios.shard import Answer, Pool, Request, SerialPool
from raysched.scenarios.simulation import Simulation

_GATHERED = 1 << 15  # the most scenarios whose outcomes are brought to the driver to find a tail


@dataclass(frozen=True)
class Scorer:
    """The objective of decisions: a simulation, the futures to run it in, and an attitude to risk.

    Plans are (plans, dose days, columns). The blocks' answers are added in the blocks' order, so no result
    depends on the workers.
    """

    pool: Pool
    simulation: Simulation
    futures: Futures
    risk: Risk

    def on(self, futures: Futures) -> "Scorer":
        return replace(self, futures=futures)

    @property
    def has_luck(self) -> bool:
        return self.simulation.without_luck is not self.simulation

    @property
    def without_luck(self) -> "Scorer":
        return replace(self, simulation=self.simulation.without_luck)

    def by_member(self) -> dict[str, "Scorer"]:
        """A scorer for each member of an ensemble alone, on its part of the futures."""
        if not isinstance(self.simulation, EnsembleSimulation):
            return {}
        parts = zip(by_member(self.futures).items(), self.simulation.members, strict=True)
        return {name: replace(self, simulation=x, futures=own) for (name, own), x in parts}

    def serial(self) -> "Scorer":
        """This scorer with its futures in its own process, so that a task can be given it."""
        return replace(self, pool=SerialPool())

    def outcomes(self, plans: Floats, advance: Advance = ignore) -> Floats:
        """The outcome of each plan in each scenario: (plans, scenarios)."""
        answers = self._ask(Request("outcomes", plans), advance)
        return np.hstack([answer.outcomes for answer in answers if answer.outcomes is not None])

    def score(self, plans: Floats, advance: Advance = ignore) -> Floats:
        """Each plan's objective. `advance` is told the number of scenarios done."""
        if not self.risk.weight:
            return self._mean([each.total for each in self._ask(Request("total", plans), advance)])
        if self.futures.count <= _GATHERED:
            return self.risk.of(self.outcomes(plans, advance), self.futures.probabilities)
        sample = self.futures.sample(_GATHERED, generator(0, "tail"))
        thresholds = self.risk.threshold(self.on(sample).outcomes(plans), sample.probabilities)
        answers = self._ask(Request("total", plans, thresholds), advance)
        mean = self._mean([answer.total for answer in answers])
        excess = self._mean([answer.excess for answer in answers])
        return self.risk.from_excess(mean, thresholds, excess)

    def gradient(self, plans: Floats, softness: float = 0.0) -> tuple[Floats, Floats]:
        """Each plan's objective, and its gradient by the doses.

        `softness`, in the outcome's units, rounds off the kink where the peak jumps from one day to
        another. With chance, both are those of the model's differential equations.
        """
        if self.has_luck:
            return self.without_luck.gradient(plans, softness)
        weights = None
        if self.risk.weight:
            weights = self.risk.weights(self.outcomes(plans), self.futures.probabilities)
            weights *= self.futures.weights.sum()
        answers = self._ask(Request("gradient", plans, weights=weights, softness=softness), ignore)
        gradient = self._mean([answer.gradient for answer in answers])
        if not np.isfinite(gradient).all():
            raise RunError(
                "the objective's gradient is not finite. Check the model's rates where a compartment is 0."
            )
        values = self._mean([answer.total for answer in answers])
        return values, self.simulation.pull_back(plans, gradient)

    def _mean(self, weighted_sums: list[Floats | float]) -> Floats:
        return np.asarray(sum(weighted_sums)) / self.futures.weights.sum()

    def _ask(self, request: Request, advance: Advance) -> list[Answer]:
        answers = self.pool.run(self.simulation, request, self.futures.blocks, advance)
        for answer in answers:
            if answer.failed is not None:
                raise RunError(
                    f"the outcome of {self.futures.describe(answer.failed)} is not finite. "
                    "Check those values, or raise solver.steps."
                )
        return answers
