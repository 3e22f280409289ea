"""Giving the doses that rounding a plan with later doses to large vials has left over."""

import numpy as np

from raysched.arrays import Floats
from raysched.planning.feasible.booking import Booking
from raysched.planning.feasible.constraints import SLACK, Constraints

_NEGLIGIBLE = 0.005  # of a plan's doses


def top_up(constraints: Constraints, plan: Floats, rounded: Floats) -> Floats:
    """The valid plan `rounded`, with further vials until it has about the doses of `plan` by each day.

    Where a vial is a team's whole day, most columns have less than one, and rounding each by itself gives
    them nothing. Here the column that is farthest behind gets the next, as far as the limits allow.
    """
    wanted = plan * constraints.is_dose
    enough = _NEGLIGIBLE * (wanted - constraints.low * constraints.is_dose).sum()
    for period, (first, length) in enumerate(
        zip(constraints.starts, constraints.lengths, strict=True)
    ):
        is_open, block = wanted.sum(axis=0) > SLACK, constraints.vial * length
        while is_open.any():
            missing = wanted - rounded * constraints.is_dose
            behind = missing[: first + length].sum(axis=0)
            short = min(behind.sum(), missing.sum())
            if short < max(block / 2, enough):
                break
            by_row, by_column = constraints.room(rounded, period)
            is_open &= by_column >= constraints.vial - SLACK
            is_open &= (constraints.vial * constraints.rows <= by_row[:, None] + SLACK).all(axis=0)
            column = int(np.argmax(np.where(is_open, behind, -np.inf)))
            vials = int(max(min(behind[column], short) // block, 1)) * is_open[column]
            if (more := _with_more(constraints, rounded, period, column, vials)) is None:
                is_open[column] = False
            else:
                rounded = more
    return rounded


def _with_more(
    constraints: Constraints, plan: Floats, period: int, column: int, vials: int
) -> Floats | None:
    """A valid plan with up to so many more vials a day there, and with their later doses if those are due.

    None if not even one fits.
    """
    one = 1.0 * constraints.vial * (np.arange(plan.shape[1]) == column)
    additions = [(constraints.period == period)[:, None] * one]
    if constraints.is_first_dose[column]:
        additions.append(Booking(constraints, period).doses(one))
    while vials:
        for added in additions:
            more = plan + vials * added
            is_whole = not (vials * added % constraints.vial).any()
            if (
                is_whole
                and (more <= constraints.cap).all()
                and constraints.violation(more) <= SLACK
            ):
                return more
        vials //= 2
    return None
