"""Plans in whole vials."""

import numpy as np

from raysched.arrays import Floats
from raysched.planning.feasible.constraints import SLACK, Constraints
from raysched.planning.feasible.course_rounding import round_courses, rounded_down


def in_whole_vials(constraints: Constraints, plan: Floats) -> Floats:
    """A valid plan near the valid `plan`, by the largest-remainder method with carry-over.

    Every entry is rounded down. Then, period by period, the columns that are owed most get one more
    vial as far as the limits allow, so what a column loses on one day it gains on a later one.
    """
    if constraints.follow_ups:
        return round_courses(constraints, plan)
    vial = constraints.vials
    vials, rounded = constraints.compress(plan) / vial, rounded_down(constraints, plan)
    owed = np.zeros(plan.shape[1])
    for period, first in enumerate(constraints.starts):
        remainder = vials[period] - rounded[first] / vial
        owed += remainder
        by_row, by_column = constraints.room(rounded, period)
        candidates = np.flatnonzero((by_column >= vial - SLACK) & (remainder > SLACK))
        for column in candidates[np.argsort(-owed[candidates], kind="stable")]:
            if owed.sum() < 0.5:
                break
            needed = vial[column] * constraints.rows[:, column]
            if (needed <= by_row + SLACK).all():
                by_row -= needed
                rounded[constraints.period == period, column] += vial[column]
                owed[column] -= 1
    return rounded
