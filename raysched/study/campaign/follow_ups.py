"""The intervals between a vaccine's doses as constraints, given the doses that are past."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError
from raysched.planning.columns import PlanColumns
from raysched.planning.feasible.booking import owed_doses
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.limits import FollowUp, delayed
from raysched.planning.feasible.quadratic import Unsolved
from raysched.planning.feasible.rounding import in_whole_vials
from raysched.progress import Note
from raysched.study.campaign.plan_tables import PlanReader
from raysched.study.campaign.vaccine import Course
from raysched.study.config.schema import BudgetSettings

LATE = "the limits leave no room to give in time all the doses that are due after the locked ones"


def with_follow_ups(
    constraints: Constraints,
    plans: PlanReader,
    budget: BudgetSettings,
    days: range,
    given: Floats,
    delays: Iterable[int],
    note: Note,
) -> Constraints:
    """The constraints with the intervals between doses.

    `given` holds the locked doses from day 0 on. Those that fall due after them may come late by the first
    of the `delays`, in days, that leaves room for them.
    """
    for late in delays:
        follow_ups = [
            each
            for course in plans.courses
            for each in _follow_ups(course, plans.columns, budget, days, given, late, note)
        ]
        tried = replace(constraints, follow_ups=tuple(follow_ups))
        try:
            fallback = in_whole_vials(tried, owed_doses(tried))
        except Unsolved:  # there is no valid plan, and this one shows which doses are due
            fallback = tried.low
        if not (breach := plans.breach(fallback, tried, days)):
            if late:
                note(f"{LATE}, so those may come up to {late} days late")
            return replace(tried, fallback=fallback)
    raise InputError(
        f"the limits leave no room for the doses that are due after the locked ones: {breach}. "
        "Raise the supply or the cap, or widen the `interval`."
        + " Weeks of equal days need more room than single days; see `weekly`."
        * budget.weekly
    )


def _follow_ups(
    course: Course,
    columns: PlanColumns,
    budget: BudgetSettings,
    days: range,
    given: Floats,
    late: int,
    note: Note,
) -> list[FollowUp]:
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
        due = delayed(begun, latest + late)[days.start :] - settled
        due = np.clip(due, 0, np.maximum(begun[-1] - settled, 0) // block * block)
        waiting += in_plan[:, after] - delayed(in_plan[:, before], soonest)
        due += in_plan[:, after] - delayed(in_plan[:, before], latest)
        due, waiting = np.where(is_past, -np.inf, due), np.where(is_past, np.inf, waiting)
        follow_ups.append(FollowUp(before, after, soonest, latest, due, waiting))
    return follow_ups
