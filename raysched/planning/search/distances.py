"""How a descent measures the distance between plans, and so where a step of it leads."""

from typing import Protocol

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.polytope import Polytope
from raysched.planning.feasible.projection import is_simple, repair, repair_solution
from raysched.planning.feasible.quadratic import QuadraticProgram
from raysched.reuse import reusing_last

_DAYS = 4.0  # for so long a dose must be missing from the running total to count as much again


class Metric(Protocol):
    """A distance between plans.

    Arrays are (plans, days, columns).
    """

    first_step: float  # the most that any dose is first asked to move, in typical doses
    patience: int  # iterations over which a descent's gain is judged

    def squared(self, changes: Floats) -> Floats: ...

    def step(self, plans: Floats, gradients: Floats) -> Floats:
        """The valid plans with the least gradient · change + squared(change) / 2."""


@reusing_last
def metric_of(constraints: Constraints) -> Metric:
    return _OfDoses(constraints) if is_simple(constraints) else _OfRunningTotals(constraints)


class _OfDoses:
    """The distance between daily doses, in which a step is a closed form."""

    first_step, patience = 0.3, 15

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints

    def squared(self, changes: Floats) -> Floats:
        return (changes**2 / self._constraints.scale).sum(axis=(1, 2))

    def step(self, plans: Floats, gradients: Floats) -> Floats:
        return repair(self._constraints, plans - gradients * self._constraints.scale)


class _OfRunningTotals:
    """The distance between running totals.

    An epidemic responds to how many are protected by each day, and hardly to which day's doses those were.
    Where a step needs a quadratic program anyway, measuring that halves the steps.
    """

    first_step, patience = 30.0, 8

    def __init__(self, constraints: Constraints) -> None:
        self._constraints, self._polytope = constraints, Polytope(constraints)
        self._weights = (constraints.lengths[:, None] / constraints.scale).ravel()
        self._is_free = self._polytope.low < self._polytope.high
        self._program = QuadraticProgram(
            self._polytope, sparse.diags_array(self._weights), self._weights / _DAYS**2
        )

    def _totals(self, x: Floats) -> Floats:
        lengths = self._constraints.lengths[:, None]
        return ((x * self._is_free).reshape(len(lengths), -1) * lengths).cumsum(axis=0).ravel()

    def squared(self, changes: Floats) -> Floats:
        flat = map(self._polytope.flatten, changes)
        squares = [self._weights @ (x**2 + (self._totals(x) / _DAYS) ** 2) for x in flat]
        return np.array(squares) * self._polytope.unit**2

    def step(self, plans: Floats, gradients: Floats) -> Floats:
        polytope, weights, found = self._polytope, self._weights, []
        for plan, gradient in zip(plans, gradients, strict=True):
            x = polytope.flatten(plan)
            slope = polytope.flatten_gradient(gradient) / polytope.unit**2
            found.append(
                self._program.solve(slope - weights * x, -weights * self._totals(x) / _DAYS**2)
            )
        return repair_solution(self._constraints, np.array(found))
