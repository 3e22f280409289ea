"""What a plan does about later doses: how long people wait, and what is left owing."""

import numpy as np

from raysched.arrays import Floats
from raysched.planning.feasible.limits import NEVER_DUE
from raysched.planning.problem import Problem
from raysched.tables import Summary


def later_doses(problem: Problem, plan: Floats) -> list[Summary]:
    """A summary of a plan's later doses.

    For each later dose of each vaccine: how many the plan gives, their mean days since the dose before if
    those who have waited longest go first, and how many are owed after the last day. A dose without a
    latest day is never owed.
    """
    columns, found = problem.columns, []
    doses = np.vstack([problem.dosing.earlier, columns.doses(plan)])
    past = len(problem.dosing.earlier) + problem.past_days
    begun = problem.dosing.campaign_start(problem.dosing.first_day)
    doses[: max(begun - problem.dosing.first_control, 0)] = 0  # those of earlier campaigns
    for each in problem.constraints.follow_ups:
        before, after = (doses[:, pairs].cumsum(axis=0) for pairs in (each.before, each.after))
        served = np.clip([before, after], after[past - 1] if past else 0, after[-1])
        given = float(doses[past:, each.after].sum())
        waiting = int(np.maximum(before[-1] - after[-1], 0).sum())
        found.append(
            {
                "vaccine": str(columns.vaccine[each.after[0]]),
                "dose_number": int(columns.number[each.after[0]]),
                "soonest": each.soonest,
                "doses": int(given),
                "mean_interval": float((served[0] - served[1]).sum() / given) if given else None,
                "owed": 0 if each.latest == NEVER_DUE else waiting,
            }
        )
    return found
