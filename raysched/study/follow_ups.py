"""The intervals between a vaccine's doses as constraints, given the doses that are past."""

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError
from raysched.planning.columns import PlanColumns
from raysched.planning.limits import FollowUp, delayed
from raysched.progress import Note
from raysched.study.schema import BudgetSettings
from raysched.study.vaccine import Course


def build_follow_ups(
    course: Course,
    columns: PlanColumns,
    budget: BudgetSettings,
    days: range,
    given: Floats,
    note: Note,
) -> list[FollowUp]:
    """`given` holds the locked doses from day 0 on."""
    first_open = max(len(given), days.start)
    past = np.zeros((days.stop, given.shape[1]))
    past[: len(given)] = np.nan_to_num(given)
    in_plan = past[days.start :].cumsum(axis=0)
    is_past = np.array(days)[:, None] < first_open
    is_own = (columns.vaccine == course.name) & course.eligible[columns.stratum]
    # Where doses come in blocks, the last few who wait cannot be served, and so cannot be due.
    block = budget.vial * (7 if budget.weekly else 1)
    follow_ups = []
    for number, (soonest, latest) in enumerate(course.intervals, 2):
        if budget.weekly and latest // 7 * 7 < soonest:
            problem = "with budget.weekly, an interval must hold a multiple of 7 days."
            raise InputError(problem, (*course.key, "interval"))
        before, after = (
            np.flatnonzero(is_own & (columns.number == x)) for x in (number - 1, number)
        )
        begun, done = past[:, before].cumsum(axis=0), past[:, after].sum(axis=0)
        settled = np.maximum(done, begun[first_open - latest - 1] if first_open > latest else 0)
        if (overdue := (settled - done).sum()) >= 1:
            note(
                f"{overdue:,.0f} people are already overdue for dose {number} of {course.name}. "
                "They may still get it, but the plan does not have to give it"
            )
        waiting = np.maximum(delayed(begun, soonest)[days.start :] - done, 0)
        due = delayed(begun, latest)[days.start :] - settled
        due = np.clip(due, 0, np.maximum(begun[-1] - settled, 0) // block * block)
        waiting += in_plan[:, after] - delayed(in_plan[:, before], soonest)
        due += in_plan[:, after] - delayed(in_plan[:, before], latest)
        due, waiting = np.where(is_past, -np.inf, due), np.where(is_past, np.inf, waiting)
        follow_ups.append(FollowUp(before, after, soonest, latest, due, waiting))
    return follow_ups
