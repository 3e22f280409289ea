"""The one interface that optimisers see: score this batch of plans, with or without gradients."""

from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Advance, Pool
from raysched.errors import RunError
from raysched.kernel.simulator import Simulation
from raysched.planning.risk import Risk
from raysched.scenarios.holder import Answer, Request
from raysched.scenarios.sets import ScenarioSet

_GATHERED = 1 << 15  # the most scenarios whose outcomes are brought to the driver to find a tail


def _quiet(amount: float) -> None:
    pass


@dataclass(frozen=True)
class Scorer:
    """Blocks' answers are added in the blocks' order, so no result depends on the workers."""

    pool: Pool
    simulation: Simulation
    scenarios: ScenarioSet
    risk: Risk

    def on(self, scenarios: ScenarioSet) -> "Scorer":
        return replace(self, scenarios=scenarios)

    @property
    def probabilities(self) -> Floats:
        scenarios = self.scenarios
        each = scenarios.weights / (scenarios.weights.sum() * scenarios.combinations)
        return np.repeat(each, scenarios.combinations)

    def outcomes(self, plans: Floats, advance: Advance = _quiet) -> Floats:
        """(plans, scenarios)."""
        return np.hstack(
            [answer.first for answer in self._ask(Request("outcomes", plans), advance)]
        )

    def score(self, plans: Floats, advance: Advance = _quiet) -> Floats:
        """Each plan's objective. `advance` is told the number of scenarios done."""
        if not self.risk.weight:
            return self._sums(Request("sums", plans), advance)[0]
        if self.scenarios.count <= _GATHERED:
            return self.risk.of(self.outcomes(plans, advance), self.probabilities)
        sample = self.on(self.scenarios.sample(_GATHERED, generator(0, "tail")))
        thresholds = self.risk.threshold(sample.outcomes(plans), sample.probabilities)
        mean, excess = self._sums(Request("sums", plans, thresholds), advance)
        return self.risk.from_excess(mean, thresholds, excess)

    def gradient(self, plans: Floats, softness: float = 0.0) -> tuple[Floats, Floats]:
        """Each plan's objective, and its gradient by the doses. `softness`, in the outcome's
        units, rounds off the kink where the peak jumps from one day to another."""
        weights = None
        if self.risk.weight:
            weights = self.risk.weights(self.outcomes(plans), self.probabilities)
            weights *= self.scenarios.weights.sum()
        values, gradient = self._sums(Request("gradient", plans, None, weights, softness), _quiet)
        if not np.isfinite(gradient).all():
            raise RunError(
                "the objective's gradient is not finite. Check the model's rates where a compartment is 0."
            )
        return values, self.simulation.dosing.pull_back(plans, gradient)

    def _sums(self, request: Request, advance: Advance) -> tuple[Floats, Floats]:
        answers = self._ask(request, advance)
        total = self.scenarios.weights.sum()
        first = sum(answer.first for answer in answers)
        second = sum(answer.second for answer in answers if answer.second is not None)
        return first / total, second / total

    def _ask(self, request: Request, advance: Advance) -> list[Answer]:
        answers = self.pool.run(self.simulation, request, self.scenarios.blocks, advance)
        for answer in answers:
            if answer.failed >= 0:
                raise RunError(
                    f"the outcome of {self.scenarios.describe(answer.failed)} is not finite. "
                    "Check those values, or raise solver.steps."
                )
        return answers
