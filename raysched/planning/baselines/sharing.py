"""Plans that share doses out by a rule, as a planner would without a model to optimise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.planning.feasible.booking import Booking, owed_doses
from raysched.planning.feasible.constraints import FLOOR, Constraints
from raysched.planning.feasible.limits import Bound
from raysched.planning.feasible.rounding import in_whole_vials

_REVIEW_EVERY = 7  # days

# Each column's claim, given the plan so far and its next row. Several rows of claims are tiers,
# which are served in order.
Rule = Callable[[Floats, int], Floats]


def share_out(
    constraints: Constraints, rule: Rule, wait: int = 0, owed: Floats | None = None
) -> Floats:
    """Give each day's first doses in proportion to the rule's claims, which are reviewed once a week.

    What a column cannot take passes to the others. Their later doses come `wait` days after the soonest
    that is allowed. `owed` has the later doses of those who began before the plan, which by default come as
    early as they can. The plan is not yet in whole vials.
    """
    owed = owed_doses(constraints) if owed is None else owed
    plan, reviewed = _with_even_levers(constraints, owed.copy()), -_REVIEW_EVERY
    for period, first in enumerate(constraints.starts.tolist()):
        if not (constraints.is_dose & (constraints.low[first] < constraints.cap[first])).any():
            continue
        if first >= reviewed + _REVIEW_EVERY:
            tiers, reviewed = np.maximum(np.atleast_2d(rule(plan, first)), 0), first
            tiers = tiers / max(tiers.max(), 1e-300)
            tiers[-1] += 1e-7 * constraints.scale  # who has no claim still takes what is left
        booking = Booking(constraints, period, wait) if constraints.follow_ups else None
        for claims in tiers:
            if booking:
                rows, by_row, by_column = booking.room(plan)
            else:
                rows, (by_row, by_column) = constraints.rows, constraints.room(plan, period)
            by_column = by_column * (claims > 0) * constraints.is_first_dose
            added = _fill(rows, by_row, by_column, plan[first], np.where(claims > 0, claims, 1))
            if booking:
                plan += booking.doses(added)
            else:
                plan[constraints.period == period] += added
    return _with_spare_later_doses(constraints, plan) if wait else plan


def _with_spare_later_doses(constraints: Constraints, plan: Floats) -> Floats:
    """Give the doses that are left over as later doses.

    Doses that no first dose can use go to those whose last dose is allowed, but is not booked yet.
    """
    for period, (first, length) in enumerate(
        zip(constraints.starts, constraints.lengths, strict=True)
    ):
        by_row, by_column = constraints.room(plan, period)
        days_drawing = np.minimum(np.arange(1, len(plan) - first + 1), length)[:, None]
        allowed = np.zeros(len(by_column))
        for each in constraints.follow_ups:
            if not any(
                np.array_equal(each.after, other.before) for other in constraints.follow_ups
            ):
                allowed[each.after] = (each.slack(plan)[1][first:] / days_drawing).min(axis=0)
        by_column = np.clip(allowed, 0, by_column)
        nothing = np.zeros(len(by_column))
        added = _fill(constraints.rows, by_row, by_column, nothing, constraints.population)
        plan[constraints.period == period] += added
    return plan


def _with_even_levers(constraints: Constraints, plan: Floats) -> Floats:
    """The plan with each lever at one level in all places and on all days, which is as high as it can
    afford."""
    for limit in constraints.limits:
        columns = np.unique(limit.rows.indices)
        if not constraints.is_dose[columns].any() and limit.cumulative:
            span = np.zeros(plan.shape)
            span[:, columns] = (constraints.cap - plan)[:, columns]
            asked = [(x.most - x.used(plan), x.used(span)) for x in constraints.limits]
            plan += span * min((left[x > 0] / x[x > 0]).min(initial=1) for left, x in asked)
    return plan


def _fill(
    rows: Floats | sparse.csr_array,
    by_row: Floats,
    by_column: Floats,
    floor: Floats,
    claims: Floats,
) -> Floats:
    """The doses to add to the `floor`, by progressive filling: doses are claims times a factor that rises.

    A column stops when its own room, or that of one of its rows, is used up.
    """
    can_bind = rows @ by_column > by_row
    rows, by_row = rows[can_bind], by_row[can_bind]
    joins_at, is_full_at = floor / claims, (floor + by_column) / claims * (by_column > 0)
    factor, added = 0.0, np.zeros(len(claims))
    while (is_open := is_full_at > factor).any():
        speeds = claims * (is_open & (joins_at <= factor))
        row_speeds = rows @ speeds
        with np.errstate(divide="ignore", invalid="ignore"):
            row_is_full_at = np.where(row_speeds > 0, factor + by_row / row_speeds, np.inf)
        events = np.r_[row_is_full_at, is_full_at[is_open], joins_at[is_open & (joins_at > factor)]]
        following = events.min()
        added += speeds * (following - factor)
        by_row = np.maximum(by_row - row_speeds * (following - factor), 0)
        is_full_at[rows.T @ (row_is_full_at <= following) > 0] = following
        factor = following
    return np.minimum(added, by_column)


def unrounded_pro_rata(constraints: Constraints) -> Floats:
    return share_out(constraints, lambda plan, row: constraints.population)


def pro_rata(constraints: Constraints) -> Floats:
    return in_whole_vials(constraints, unrounded_pro_rata(constraints))


def with_floor(constraints: Constraints, share: float) -> Constraints:
    """The constraints under which every column of doses gets, every day, at least `share` of its pro rata
    doses."""
    fair, vial = pro_rata(constraints) * constraints.is_dose, constraints.vial
    floor = np.minimum(np.ceil(share * fair / vial - 1e-9) * vial, fair)
    if constraints.follow_ups:
        constraints = replace(constraints, fallback=np.maximum(fair, constraints.low))
    return constraints.with_bound(Bound(FLOOR, np.maximum(floor, constraints.bound(FLOOR).least)))
