"""Parameters that drift: their values take a random step every few days.

In region k and period w, log θ_k(w) = log θ_k + common(w) + local_k(w). Each of those paths is a
stationary first-order autoregression, x(w) = persistence · x(w − 1) + size · (a standard normal).
A parameter whose prior has two bounds drifts on the logit scale, and so stays within them.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.model.functions import exp, sqrt
from raysched.model.priors import Prior, Support
from raysched.model.strata import Axis, size_of
from raysched.model.variables import Layout, Variable

PERIOD = "period"  # the first axis of a path; its labels are the days on which the periods begin


@dataclass(frozen=True)
class Autoregressive(Prior):
    """The prior of a path."""

    size: sp.Expr
    persistence: sp.Expr

    @property
    def support(self) -> Support:
        return Support(-sp.oo, sp.oo)

    @property
    def stationary_sd(self) -> sp.Expr:
        return self.size / sqrt(1 - self.persistence**2)

    def normal_on_the_line(self) -> tuple[sp.Expr, sp.Expr]:
        """The mean and the sd of any one value, without regard to the others."""
        return sp.S.Zero, self.stationary_sd


def is_path(variable: Variable) -> bool:
    return bool(variable.axes) and variable.axes[0].name == PERIOD


def without_paths(layout: Layout) -> Layout:
    return Layout(tuple(variable for variable in layout if not is_path(variable)))


@dataclass(frozen=True)
class Path:
    """One part of a parameter's drift, with a value for each period and each element of `axes`."""

    name: str
    parameter: str
    step: int  # days in a period
    axes: tuple[Axis, ...]

    @property
    def size(self) -> str:
        """The name of the variable that is the sd of a step."""
        return f"{self.name}_size"

    @property
    def persistence(self) -> str:
        return f"{self.name}_persistence"

    def variable(self, days: float) -> Variable:
        """The path through the first `days` days."""
        periods = max(math.ceil(days / self.step), 1)
        axis = Axis(PERIOD, tuple(str(period * self.step) for period in range(periods)))
        prior = Autoregressive(sp.Symbol(self.size), sp.Symbol(self.persistence))
        return Variable(self.name, (axis, *self.axes), prior)

    def continued(
        self, so_far: Floats, size: Floats, persistence: Floats, days: int, rng: np.random.Generator
    ) -> Floats:
        """Paths (draws, elements), each carried on through `days` days with its own size and persistence
        (draws, 1)."""
        width = size_of(self.axes)
        parts = [so_far]
        for _ in range((self.variable(days).size - so_far.shape[1]) // width):
            steps = size * rng.standard_normal((len(so_far), width))
            parts.append(persistence * parts[-1][:, -width:] + steps)
        return np.hstack(parts)


def drifted(parameter: sp.Symbol, paths: list[Path], support: Support | None) -> sp.Expr:
    """A parameter's value on a day, in terms of its lasting value and its paths."""
    factor = exp(sp.Add(*(sp.Symbol(path.name) for path in paths)))
    if support is None or support.low == -sp.oo or support.high == sp.oo:
        return parameter * factor
    above, below = (parameter - support.low) * factor, support.high - parameter
    return support.low + (support.high - support.low) * above / (above + below)
