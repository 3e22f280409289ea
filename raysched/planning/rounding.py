"""Plans in whole vials."""

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.planning.constraints import SLACK, Constraints

_NOISE = 1e-3  # vials, that a solver's error may amount to
_ATTEMPTS = 40


def in_whole_vials(constraints: Constraints, plan: Floats) -> Floats:
    """A valid plan near the valid `plan`, by the largest-remainder method with carry-over.

    Every entry is rounded down. Then, period by period, the columns that are owed most get one more
    vial as far as the limits allow, so what a column loses on one day it gains on a later one.
    """
    if constraints.follow_ups:
        return _with_follow_ups(constraints, plan)
    vial = constraints.vials
    vials, rounded = constraints.compress(plan) / vial, _rounded_down(constraints, plan)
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


def _rounded_down(constraints: Constraints, plan: Floats) -> Floats:
    vials = np.floor(constraints.compress(plan) / constraints.vials + SLACK / 1e3)
    return np.maximum(constraints.expand(vials * constraints.vials), constraints.low)


def _with_follow_ups(constraints: Constraints, plan: Floats) -> Floats:
    """Where the later doses of a rounded plan do not fit, it is rounded again with fewer of the
    doses before them. Without a fallback, the last attempt is returned even if it is not valid."""
    wanted = plan.copy()
    for _ in range(_ATTEMPTS):
        rounded = _in_order_of_time(constraints, wanted)
        if constraints.violation(rounded) <= SLACK:
            return rounded
        if not (causes := _causes(constraints, rounded)):
            break
        for period, column in causes:
            days = constraints.period == period
            wanted[days, column] = np.minimum(wanted, rounded)[days, column] - constraints.vial
    return rounded if constraints.fallback is None else constraints.fallback


def _in_order_of_time(constraints: Constraints, plan: Floats) -> Floats:
    """First doses never run ahead of the plan's running totals, and later ones seldom fall behind."""
    vial, rounded = constraints.vials, _rounded_down(constraints, plan)
    is_later = constraints.is_dose & ~constraints.is_first_dose
    for period, (low, high) in enumerate(zip(*constraints.period_bounds, strict=True)):
        first, length = constraints.starts[period], constraints.lengths[period]
        days = slice(first, first + length)
        rounded[days] = low
        # In vials a day, above the lower bound.
        behind = (plan[: days.stop] - rounded[: days.stop]).sum(axis=0) / length / vial
        wanted = np.where(is_later, np.ceil(behind - _NOISE), np.floor(behind + _NOISE))
        wanted *= plan[first] - low > _NOISE * vial
        needed, allowed = np.zeros(len(vial)), (high - low) / vial
        elapsed = np.arange(1, length + 1)[:, None] * constraints.vial
        for each in constraints.follow_ups:
            above, below = (slack[days] / elapsed for slack in each.slack(rounded))
            needed[each.after] = np.maximum(np.ceil(-above.min(axis=0) - SLACK), 0)
            allowed[each.after] = np.clip(below.min(axis=0), 0, allowed[each.after])
        wanted = np.minimum(np.maximum(wanted, needed), np.floor(allowed + SLACK))
        over = constraints.rows @ (wanted * vial) - constraints.room(rounded, period)[0]
        for row in np.flatnonzero(over > SLACK):
            weights = constraints.rows[row]
            while over[row] > SLACK and len(own := np.flatnonzero(weights * (wanted > needed))):
                column = own[np.lexsort(((behind - wanted)[own], is_later[own]))[0]]
                fewer = np.ceil(over[row] / (weights * vial)[own].sum())
                fewer = min(fewer, wanted[column] - needed[column])
                wanted[column] -= fewer
                over -= constraints.rows[:, column] * fewer * vial[column]
        rounded[days] += wanted * vial
    return rounded


def _causes(constraints: Constraints, rounded: Floats) -> set[tuple[int, int]]:
    """The periods and the columns of the last doses that fell due where a constraint is broken."""
    is_involved = np.zeros(rounded.shape, bool)
    for limit in constraints.limits:
        is_over = limit.used(rounded) > limit.most + SLACK
        is_involved |= (is_over @ limit.rows > 0) & (rounded > constraints.low)
    causes = set()
    for each in constraints.follow_ups:
        is_broken = is_involved[:, each.after] | (np.minimum(*each.slack(rounded)) < -SLACK)
        for day, pair in np.argwhere(is_broken):
            column, until = each.before[pair], max(day - each.latest + 1, 0)
            given: Ints = np.flatnonzero((rounded > constraints.low)[:until, column])
            causes |= {(int(constraints.period[last]), int(column)) for last in given[-1:]}
    return causes
