"""Keeping doses back from one week, so that the next can use all of the supply."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from raysched.planning.feasible.booking import owed_doses
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.limits import Limit
from raysched.reuse import reusing_last

_SOONER = 1e-4  # what it is worth to give a dose on the first day and not the last, in doses


@reusing_last
def paced(constraints: Constraints) -> Constraints:
    """Constraints under which a rule with later doses can give as many doses as a searched plan.

    A week's days all get the same doses, so its tightest day sets its rate. A rule that gives all that
    it can in each week therefore leaves some of the last week's deliveries over. So each supply is cut
    to the running total of the earliest schedule that uses the most of it.
    """
    if not constraints.follow_ups or constraints.lengths.max() == 1:
        return constraints
    limits = [
        _paced(constraints, x) if x.is_supply and x.cumulative else x for x in constraints.limits
    ]
    return replace(constraints, limits=tuple(limits))


def _paced(constraints: Constraints, supply: Limit) -> Limit:
    """A supply, cut to the earliest schedule that uses the most of it.

    The variables of the linear program are the doses a day in each period.
    """
    days = np.arange(len(supply.most))
    elapsed, owed = constraints.days_elapsed(days), owed_doses(constraints)
    least, most = (supply.totals(constraints.tightest(x))[:, 0] for x in (owed, constraints.high))
    for limit in constraints.limits:
        if not limit.cumulative and (limit.rows.sum(axis=0) >= supply.rows.toarray()[0]).all():
            most = np.minimum(most, constraints.tightest(limit.most).sum(axis=1))
    found = linprog(
        -constraints.lengths - _SOONER * elapsed.mean(axis=0),
        A_ub=elapsed,
        b_ub=supply.most[:, 0],
        bounds=np.column_stack([least, np.maximum(most, least)]),
    )
    if not found.success:
        return supply
    by_its_end = (constraints.lengths * found.x).cumsum()[constraints.period]
    return replace(supply, most=np.minimum(supply.most, by_its_end[:, None]))
