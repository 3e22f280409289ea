"""Quadratic programs over the valid plans."""

from typing import Any

import numpy as np
from scipy import sparse

from raysched.arrays import Bools, Floats
from raysched.errors import RunError
from raysched.planning.feasible.polytope import Polytope

_FEW = 3  # columns in a row
_SOLVED = ("Solved", "AlmostSolved")  # of Clarabel's statuses
_MOST_VIOLATION = 0.01  # typical doses by which an answer may break the limits


class Unsolved(RunError):
    """Clarabel gave no answer that can be used."""


class QuadraticProgram:
    """The least x'Cx / 2 + slope'x, for a `Polytope`'s x.

    `on_totals` weighs the square of each running total of the free entries too, and a `cut` (a, b) adds the
    limit a'x <= b.

    The solver's variables are those running totals, for the entries that the bounds leave free.
    Intervals between doses are then rows of a few entries, and need no equalities.
    """

    def __init__(
        self,
        polytope: Polytope,
        curvature: sparse.sparray,
        on_totals: Floats | None = None,
        cut: tuple[Floats, float] | None = None,
    ) -> None:
        import clarabel

        self._polytope, constraints = polytope, polytope.constraints
        is_free = polytope.low < polytope.high
        self._fixed = polytope.low * ~is_free
        totals, written_out, is_kept = _substitution(polytope, is_free)
        self._rates = written_out[: len(is_free)]
        self._totals = totals.copy()
        self._totals.resize(self._rates.shape)
        is_capped = is_free & np.isfinite(constraints.tightest(constraints.cap)).ravel()
        pick_x = sparse.eye_array(len(is_free), written_out.shape[0], format="csr")
        rows = [polytope.equalities[is_kept], polytope.rows, pick_x[is_capped], -pick_x[is_free]]
        most = [
            np.zeros(is_kept.sum()),
            polytope.most,
            polytope.high[is_capped],
            -polytope.low[is_free],
        ]
        if cut:
            rows.append(sparse.csr_array(cut[0][None]) @ pick_x)
            most.append(np.array([cut[1]]))
        stacked = sparse.vstack(rows, "csr")
        room = np.concatenate(most) - stacked @ polytope.with_totals(self._fixed)
        matrix = stacked @ written_out
        matrix.data[np.abs(matrix.data) < 1e-11] = 0  # of differences that were summed again
        matrix.eliminate_zeros()
        matters = np.diff(matrix.indptr) > 0
        self._pull = curvature @ self._fixed
        quadratic = self._rates.T @ curvature @ self._rates
        if on_totals is not None:
            quadratic += self._totals.T @ sparse.diags_array(on_totals) @ self._totals
        cones = [
            clarabel.ZeroConeT(is_kept.sum()),
            clarabel.NonnegativeConeT(matters.sum() - is_kept.sum()),
        ]
        self._program = (
            sparse.csc_matrix(sparse.triu(quadratic)),
            np.ones(matrix.shape[1]),
            sparse.csc_matrix(matrix[matters]),
            room[matters],
            cones,
        )
        self._solvers: dict[bool, Any] = {}

    def solve(self, slope: Floats, slope_of_totals: Floats | None = None) -> Floats:
        """The best plan, which is valid to within a fraction of a dose. Raises `Unsolved` otherwise."""
        constraints = self._polytope.constraints
        if not self._rates.nnz:
            return self._plan(self._fixed)
        linear = (slope + self._pull) @ self._rates
        if slope_of_totals is not None:
            linear += slope_of_totals @ self._totals
        for is_careful in (False, True):
            solver = self._solver(is_careful)
            solver.update(q=linear)
            solution = solver.solve()
            plan, status = self._plan(self._fixed + self._rates @ solution.x), str(solution.status)
            if status in _SOLVED:
                if constraints.violation(plan) <= _MOST_VIOLATION * constraints.typical_dose:
                    return plan
                status = "an answer that breaks them"
        raise Unsolved(
            f"the quadratic program that keeps a plan within the limits failed, with {status}. Look for "
            "limits that nearly contradict each other, or for amounts of very different sizes."
        )

    def _solver(self, is_careful: bool) -> Any:
        """Clarabel's solver for this program.

        Refining each linear solve doubles the time, so that is kept for a second attempt.
        """
        import clarabel

        if is_careful not in self._solvers:
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_threads, settings.presolve_enable = False, 1, False
            settings.iterative_refinement_enable = is_careful
            if is_careful:
                settings.tol_infeas_abs = settings.tol_infeas_rel = 1e-14  # a valid plan is known
            self._solvers[is_careful] = clarabel.DefaultSolver(*self._program, settings)
        return self._solvers[is_careful]

    def _plan(self, x: Floats) -> Floats:
        constraints = self._polytope.constraints
        rates = x.reshape(-1, constraints.shape[1]) * self._polytope.unit
        return constraints.expand(np.clip(rates, *constraints.period_bounds))


def _substitution(
    polytope: Polytope, is_free: Bools
) -> tuple[sparse.csr_array, sparse.csr_array, Bools]:
    """What the variables add to each entry's running total, and to the polytope's [x, y].

    And which of y, being sums of many columns, stay as further variables.
    """
    lengths = polytope.constraints.lengths
    by_period = is_free.reshape(len(lengths), -1)
    numbers = np.where(by_period, is_free.cumsum().reshape(by_period.shape) - 1, -1)
    last = np.maximum.accumulate(numbers).ravel()  # the variable of the last free entry so far
    at = np.flatnonzero(last >= 0)
    totals = sparse.csr_array((np.ones(len(at)), (at, last[at])), (len(last), is_free.sum()))
    daily = sparse.csr_array(polytope.rises / lengths[:, None])
    parts = [sparse.kron(daily, sparse.eye_array(by_period.shape[1]), "csr")]
    is_kept = [np.zeros(len(last), bool)]
    for rows in polytope.summed:
        is_short = np.diff(rows.indptr).max() <= _FEW
        parts.append(sparse.kron(sparse.eye_array(len(lengths)), rows * is_short, "csr"))
        is_kept.append(np.full(parts[-1].shape[0], not is_short))
    kept = np.concatenate(is_kept)
    further = sparse.eye_array(len(kept), format="csr")[:, kept]
    return (
        totals,
        sparse.hstack([sparse.vstack(parts, "csr") @ totals, further], "csr"),
        kept[len(last) :],
    )
