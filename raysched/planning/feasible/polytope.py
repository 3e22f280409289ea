"""The constraints as sparse rows, for linear and quadratic programs."""

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.limits import FollowUp

_X = 0  # the block of the variables that is x


class Polytope:
    """low <= x <= high, equalities @ [x, y] = 0, and rows @ [x, y] <= most.

    x holds each period's daily doses, in units near 1. y holds running totals at the periods' ends,
    for limits whose rows would otherwise each have an entry for nearly every x.
    """

    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.unit = constraints, constraints.typical_dose
        self.low, self.high = (bound.ravel() / self.unit for bound in constraints.period_bounds)
        periods = len(constraints.starts)
        self.rises = np.eye(periods) - np.eye(periods, k=-1)
        self.summed: list[sparse.csr_array] = []  # the rows behind each block of y
        self._parts: list[tuple[dict[int, sparse.sparray], Floats]] = []  # rows by block, and most
        for limit in constraints.limits:
            days, rows = limit.binding_days, limit.rows
            if not limit.cumulative:
                on_x = sparse.kron(sparse.eye_array(periods), rows)
                self._parts.append(({_X: on_x}, constraints.tightest(limit.most)))
            elif len(days) <= 2:
                on_x = sparse.kron(sparse.csr_array(constraints.days_elapsed(days)), rows)
                self._parts.append(({_X: on_x}, limit.most[days]))
            else:
                self._add_totals({self._new_block(rows): self._by(days)}, limit.most[days])
        for each in constraints.follow_ups:
            self._add_follow_up(each)
        self._sizes = [len(self.low), *(periods * each.shape[0] for each in self.summed)]
        most = np.concatenate([np.zeros(0), *(most.ravel() for _, most in self._parts)]) / self.unit
        rows = self._stacked([blocks for blocks, _ in self._parts])
        self.rows, self.most = rows[np.isfinite(most)], most[np.isfinite(most)]
        lengths = sparse.diags_array(1.0 * constraints.lengths)
        self.equalities = self._stacked(
            [
                {_X: sparse.kron(lengths, each), block: _for_each(-self.rises, each.shape[0])}
                for block, each in enumerate(self.summed, 1)
            ]
        )

    def _new_block(self, rows: sparse.csr_array) -> int:
        self.summed.append(rows)
        return len(self.summed)

    def _by(self, days: Ints) -> Floats:
        """Running totals at the ends of `days`, from those at the periods' ends."""
        constraints = self.constraints
        return constraints.days_elapsed(days) / constraints.lengths @ self.rises

    def _add_totals(self, by_block: dict[int, Floats], most: Floats) -> None:
        rows = {block: _for_each(days, most.shape[1]) for block, days in by_block.items()}
        self._parts.append((rows, most))

    def _add_follow_up(self, each: FollowUp) -> None:
        days = np.arange(len(each.due))
        columns = sparse.eye_array(self.constraints.shape[1]).tocsr()
        before, after = (self._new_block(columns[chosen]) for chosen in (each.before, each.after))
        for sign, lag, most in ((1, each.soonest, each.available), (-1, each.latest, -each.due)):
            by_block = {after: sign * self._by(days), before: -sign * self._by(days - lag)}
            # A day's row follows from those of its neighbours if nothing bends on that day.
            with np.errstate(invalid="ignore"):
                bends = np.abs(np.diff(np.hstack([*by_block.values(), most]), 2, axis=0))
            is_implied = np.zeros(most.shape, bool)
            is_straight = (bends[:, : -most.shape[1]] < 1e-9).all(axis=1, keepdims=True)
            is_implied[1:-1] = is_straight & (bends[:, -most.shape[1] :] < 1e-9)
            self._add_totals(by_block, np.where(is_implied, np.inf, most))

    def _stacked(self, parts: list[dict[int, sparse.sparray]]) -> sparse.csr_array:
        rows = [sparse.csr_array((0, sum(self._sizes)))]
        for blocks in parts:
            count = next(iter(blocks.values())).shape[0]
            sizes = enumerate(self._sizes)
            rows.append(
                sparse.hstack([blocks.get(at, sparse.csr_array((count, n))) for at, n in sizes])
            )
        stacked = sparse.vstack(rows, "csr")
        stacked.eliminate_zeros()
        return stacked

    def flatten(self, plan: Floats) -> Floats:
        return self.constraints.compress(plan).ravel() / self.unit

    def flatten_gradient(self, gradient: Floats) -> Floats:
        return np.add.reduceat(gradient, self.constraints.starts).ravel() * self.unit

    def with_totals(self, x: Floats) -> Floats:
        """The variables x with their running totals: [x, y]."""
        lengths = self.constraints.lengths[:, None]
        so_far = (x.reshape(len(lengths), -1) * lengths).cumsum(axis=0)
        return np.concatenate([x, *((rows @ so_far.T).T.ravel() for rows in self.summed)])


def _for_each(by_period: Floats, rows: int) -> sparse.sparray:
    return sparse.kron(sparse.csr_array(by_period.round(12)), sparse.eye_array(rows), "csr")
