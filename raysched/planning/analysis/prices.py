"""What one more dose, a higher cap or a larger budget is worth: from the gradient, without searching again.

Each price is the difference between two linear programs around the plan. The multipliers of one
would not do: where constraints meet, a dose more and a dose less have different prices.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from raysched.arrays import Floats
from raysched.errors import RunError
from raysched.planning.baselines.sharing import unrounded_pro_rata
from raysched.planning.feasible.constraints import CAP, FLOOR, Constraints
from raysched.planning.feasible.limits import Bound
from raysched.planning.feasible.polytope import Polytope

_NEAR = 4  # vials by which a day's doses may move in answer


class Pricer:
    """The fall in the objective when a limit is eased.

    A `floor` moves with the pro rata plan, so a price may be negative.
    """

    def __init__(
        self, constraints: Constraints, plan: Floats, gradient: Floats, floor: float = 0
    ) -> None:
        self._constraints, self._plan, self._gradient = constraints, plan, gradient
        self._floor = floor
        # So small that, given on every day, it still cannot fill the room of one vial.
        self._step = constraints.vial / (10 * len(plan))
        self._floor_now = self._exact_floor(constraints) if floor else 0
        self._now = self._least_change(constraints)

    def of_doses(self, vaccine: str | None = None) -> Floats:
        """The price of one more dose of a vaccine in hand on each day."""
        constraints, by_period = self._constraints, []
        for period in range(len(constraints.starts)):
            extra = self._step * (constraints.period == period)[:, None]
            limits = [
                replace(x, most=x.most + (extra.cumsum(axis=0) if x.cumulative else extra))
                if x.is_supply and x.of in (None, vaccine)
                else x
                for x in constraints.limits
            ]
            by_period.append(self._price(replace(constraints, limits=tuple(limits)), extra.sum()))
        return np.repeat(by_period, constraints.lengths)

    def of_caps(self, regions: int) -> Floats:
        """The price of a cap that is one dose a day higher in each region."""
        constraints, step = self._constraints, self._step
        if any(limit.name == CAP for limit in constraints.limits):
            return np.array([self.of_limit(CAP, one) for one in np.eye(regions)])
        caps = [
            constraints.bound(CAP).most + step * x for x in np.eye(regions, constraints.shape[1])
        ]
        return np.array(
            [self._price(constraints.with_bound(Bound(CAP, most=x)), step) for x in caps]
        )

    def of_limit(self, name: str, more: Floats | float = 1.0) -> float:
        """The price of the rows of the limit with this name being so much higher."""
        limits = [
            replace(x, most=x.most + self._step * more) if x.name == name else x
            for x in self._constraints.limits
        ]
        return self._price(replace(self._constraints, limits=tuple(limits)), self._step)

    def _price(self, raised: Constraints, amount: float) -> float:
        price = (self._now - self._least_change(raised)) / amount
        return price if self._floor else max(price, 0)

    def _exact_floor(self, constraints: Constraints) -> Floats:
        return (
            self._floor
            * unrounded_pro_rata(constraints.with_bound(Bound(FLOOR)))
            * constraints.is_dose
        )

    def _least_change(self, raised: Constraints) -> float:
        if self._floor:
            moved = raised.bound(FLOOR).least + self._exact_floor(raised) - self._floor_now
            with_moved = raised.with_bound(Bound(FLOOR, np.minimum(moved, raised.high)))
            # A floor that was rounded up to whole vials may leave no room to move.
            if (change := _solve(with_moved, self._plan, self._gradient)) is not None:
                return change
        if (change := _solve(raised, self._plan, self._gradient)) is None:
            raise RunError("the prices of doses could not be found. Set analysis.prices=false.")
        return change


def _solve(constraints: Constraints, plan: Floats, gradient: Floats) -> float | None:
    """The least first-order change in the objective among valid plans near `plan`, if there is any.

    The variables are changes in doses, which keeps a step far above the solver's tolerance.
    """
    polytope = Polytope(constraints)
    x, slope = polytope.flatten(plan), polytope.flatten_gradient(gradient)
    totals, near = polytope.equalities.shape[0], _NEAR * constraints.vial
    size = np.abs(slope).max() or 1.0
    moves = np.column_stack([polytope.low - x, polytope.high - x]) * polytope.unit
    result = linprog(
        np.r_[slope / size, np.zeros(totals)],
        A_ub=polytope.rows,
        b_ub=np.maximum(polytope.most - polytope.rows @ polytope.with_totals(x), 0) * polytope.unit,
        A_eq=polytope.equalities,
        b_eq=np.zeros(totals),
        bounds=[*np.clip(moves, -near, near), *[(None, None)] * totals],
    )
    return float(result.fun) * size / polytope.unit if result.success else None
