"""Choosing the step and the precision of a model with chance.

Without luck, every draw is its mean, and the steps solve the model's differential equations. So they are
checked against a fine solution of those, with no sampling error. The errors of probabilities fall at the same
rate, and the tests show that they are as small.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from raysched.arrays import Floats
from raysched.errors import RunError
from raysched.kernel.curves import Curves
from raysched.kernel.doses.dosing import Dosing
from raysched.kernel.pulses import steps_that_see_pulses
from raysched.model.chance import MOST_LUCK
from raysched.model.dynamics import Dynamics, first_day, luck_free
from raysched.model.equations import Output
from raysched.model.variables import Layout

STEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # a day, in the order in which they are tried
TOLERANCE = 0.01
PROBES = 16  # scenarios
_MOSTLY = 0.75  # the share of them that must keep the tolerance


def precision_for(dynamics: Dynamics) -> str:
    """The cheapest precision that counts single people, also if a stratum doubles."""
    return "float32" if 2 * dynamics.strata.population.max() <= MOST_LUCK else "float64"


class StepCheck:
    """Measures the error of some outputs' curves, up to the day `last`, in scenarios of one layout."""

    def __init__(
        self,
        dynamics: Dynamics,
        outputs: Sequence[Output],
        layout: Layout,
        dosing: Dosing | None,
        last: int,
    ) -> None:
        self._dynamics, self._outputs, self._layout = dynamics.with_chance(None), outputs, layout
        self._drawn, self._exact = (
            Curves(x, outputs, layout, dosing) for x in (dynamics, self._dynamics)
        )
        self._days = np.arange(first_day(layout), max(last, first_day(layout) + 1) + 1.0)

    def fewest_steps(
        self,
        scenarios: Floats,
        tolerance: float = TOLERANCE,
        plan: Floats | None = None,
        choices: Sequence[int] = STEPS,
    ) -> int:
        """The first of the `choices` at which the curves of most scenarios (count, columns) keep the tolerance.

        A curve is an output's daily total over all strata. Its error is the area between it and the exact
        one, as a share of the area under that.
        """
        error_at = self._measure(scenarios, plan)
        for steps in choices:
            if (error := error_at(steps)) <= tolerance:
                return steps
        fault = (
            f"misses the model's equations by {error:.1%}" if error < np.inf else "is not finite"
        )
        raise RunError(
            f"with chance and {steps} step(s) a day, the mean course of the outbreak {fault}. Check that no "
            "flow's rate can be negative, or take people from an empty compartment; and that no rate is "
            "too fast for so few steps."
        )

    def _measure(self, scenarios: Floats, plan: Floats | None) -> Callable[[int], float]:
        scenarios = scenarios[np.unique(np.linspace(0, len(scenarios) - 1, PROBES).astype(int))]
        scenarios = luck_free(self._layout, scenarios)
        seen = self._dynamics, self._outputs, self._layout, scenarios, int(self._days[-1])
        least = max(steps_that_see_pulses(*seen)[0], 4)
        is_integrated = np.array([output.integrated for output in self._outputs])

        @functools.cache
        def solve(curves: Curves, steps: int) -> Floats:
            totals = curves.solve(scenarios, self._days, steps, plan).sum(axis=-1)
            return np.where(is_integrated, np.diff(totals, axis=1), totals[:, 1:])

        def error_at(steps: int) -> float:
            with np.errstate(all="ignore"):
                exact = solve(self._exact, max(steps, least))
                missed = np.abs(solve(self._drawn, steps) - exact).sum(axis=1)
                errors = (missed / (np.abs(exact).sum(axis=1) + 1e-3)).max(axis=1)
            return float(
                np.quantile(np.where(np.isnan(errors), np.inf, errors), _MOSTLY, method="lower")
            )

        return error_at
