"""Whole vials for plans with later doses, which rounding down alone could leave overdue."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from raysched.arrays import Bools, Floats
from raysched.planning.feasible.constraints import SLACK, Constraints
from raysched.planning.feasible.polytope import Polytope
from raysched.planning.feasible.topping_up import top_up

_NOISE = 1e-3  # vials, that a solver's error may amount to
_LATER = 1e9  # what a later dose adds to its claim, so that first doses give way
_ATTEMPTS, _NODES = 8, 500


def rounded_down(constraints: Constraints, plan: Floats) -> Floats:
    vials = np.floor(constraints.compress(plan) / constraints.vials + SLACK / 1e3)
    return np.maximum(constraints.expand(vials * constraints.vials), constraints.low)


def round_courses(constraints: Constraints, plan: Floats, least: Floats | float = 0.0) -> Floats:
    """A valid plan near the valid `plan`. A column's doses are saved up until they make `least` a day.

    Where later doses do not fit, the plan is changed by a vial and rounded again. If that keeps
    failing, an integer program decides; and if that finds nothing, the result is the fallback.
    Without one, it is then not valid.
    """
    wanted = plan
    for _ in range(_ATTEMPTS):
        rounded = _in_order_of_time(constraints, wanted, least / constraints.vials)
        if constraints.violation(rounded) <= SLACK:
            return top_up(constraints, plan, rounded)
        wanted = _eased(constraints, wanted, rounded)
    nearest = _nearest_in_vials(constraints, rounded)
    if nearest is not None and constraints.violation(nearest) <= SLACK:
        return top_up(constraints, plan, nearest)
    if constraints.fallback is None:
        return rounded
    return top_up(constraints, plan, constraints.fallback)


def _nearest_in_vials(constraints: Constraints, plan: Floats) -> Floats | None:
    """A valid plan that moves about the fewest vials from a `plan` in whole vials.

    The variables are the vials a day that are added, those that are taken away, and the polytope's totals.
    """
    polytope = Polytope(constraints)
    x, unit = polytope.flatten(plan), polytope.unit
    vials = np.tile(constraints.vials, len(constraints.starts))
    totals = polytope.equalities.shape[0]
    moves = sparse.diags_array(1.0 * vials)
    change = sparse.block_diag([sparse.hstack([moves, -moves]), sparse.eye_array(totals)])
    left = (polytope.most - polytope.rows @ polytope.with_totals(x)) * unit
    room = np.floor(np.r_[polytope.high - x, x - polytope.low] * unit / np.tile(vials, 2) + SLACK)
    is_move = np.r_[np.ones(len(room)), np.zeros(totals)]
    found = milp(
        is_move,
        integrality=is_move,
        bounds=Bounds(
            np.where(is_move, 0, -np.inf), np.r_[np.maximum(room, 0), np.full(totals, np.inf)]
        ),
        constraints=[
            LinearConstraint(polytope.rows @ change, ub=left + SLACK / 2),
            LinearConstraint(polytope.equalities @ change, 0, 0),
        ],
        options={"mip_rel_gap": 0.5, "node_limit": _NODES},
    )
    if found.x is None:
        return None
    added, taken = np.split(found.x[: len(room)].round(), 2)
    return plan + constraints.expand(((added - taken) * vials).reshape(len(constraints.starts), -1))


def _in_order_of_time(constraints: Constraints, plan: Floats, least: Floats) -> Floats:
    """Round a plan period by period.

    First doses never run ahead of the plan's running totals, and later ones seldom fall behind. Amounts are
    in vials a day, above the lower bound.
    """
    vial, rounded = constraints.vials, rounded_down(constraints, plan)
    is_later = constraints.is_later_dose
    is_open = (plan - constraints.low) / vial > np.maximum(least, _NOISE)
    for period, (low, high) in enumerate(zip(*constraints.period_bounds, strict=True)):
        first, length = constraints.starts[period], constraints.lengths[period]
        days, smallest = slice(first, first + length), np.ceil(least) * (low == 0)
        rounded[days] = low
        behind = (plan[: days.stop] - rounded[: days.stop]).sum(axis=0) / length / vial
        wanted = np.where(is_later, np.ceil(behind - _NOISE), np.floor(behind + _NOISE))
        wanted *= (wanted >= smallest) & (plan[first] - low > _NOISE * vial)
        needed, pressing, allowed = _windows(constraints, rounded, days, is_open)
        allowed = np.floor(np.minimum(allowed, (high - low) / vial) + SLACK)
        pressing *= (wanted > 0) | (needed > 0)
        wanted = np.maximum(wanted, np.where(pressing, np.maximum(pressing, smallest), 0))
        wanted, room = np.minimum(wanted, allowed), constraints.room(rounded, period)[0]
        for floor in (pressing, needed):
            _trim(constraints, wanted, floor, room, behind + _LATER * is_later)
        rounded[days] += wanted * vial * ((wanted >= smallest) | (needed > 0))
    return rounded


def _windows(constraints: Constraints, rounded: Floats, days: slice, is_open: Bools) -> Floats:
    """What the intervals ask of each column on these days: the least; the least that also covers the days
    until its next doses, so that they need no shipment of their own; and the most."""
    needed, pressing, allowed = windows = np.zeros((3, rounded.shape[1]))
    allowed[:], length = np.inf, days.stop - days.start
    elapsed = np.arange(1, length + 1)[:, None]
    so_far = np.vstack([rounded[: days.start], constraints.low[days.start :]])
    for each in constraints.follow_ups:
        above, below = (slack[days.start :] / constraints.vial for slack in each.slack(so_far))
        needed[each.after] = np.ceil((-above[:length] / elapsed).max(axis=0, initial=0) - SLACK)
        following = slice(
            length, length + np.sum(constraints.period == constraints.period[days.start] + 1)
        )
        ahead = _needed_ahead(-above[following], below[following])
        needed[each.after] = np.maximum(needed[each.after], np.ceil(ahead / length - SLACK))
        is_idle = is_open[days.stop :, each.after].cumsum(axis=0) == 0
        short = (-above[length:] * is_idle).max(axis=0, initial=0)
        pressing[each.after] = np.ceil(short / length - SLACK)
        allowed[each.after] = np.maximum((below[:length] / elapsed).min(axis=0), 0)
    np.maximum(pressing, needed, out=pressing)
    return windows


def _needed_ahead(due: Floats, most: Floats) -> Floats:
    """The doses to give before a period, so that one whole rate through it can keep every interval.

    By day j of the period, counted from 1, the running total must lie from due[j] to most[j]; both are
    (days, columns). With B doses beforehand and r a day, any two days j < k ask that

        (due[j] - B) / j  <=  r  <=  (most[k] - B) / k.

    The right side is a multiple of 1 / k, so rounding it down loses at most (k - 1) / k. There is thus a
    whole r if the two sides are that far apart, which is so from

        B = (k due[j] - j most[k] + j (k - 1)) / (k - j)

    on. And B = due[j] is always enough, with r = 0.
    """
    early, late = np.triu_indices(len(due), 1)
    j, k = early[:, None] + 1, late[:, None] + 1
    before = (k * due[early] - j * most[late] + j * (k - 1)) / (k - j)
    return np.minimum(before, due[early]).max(axis=0, initial=0)


def _trim(
    constraints: Constraints, vials: Floats, least: Floats, room: Floats, claims: Floats
) -> None:
    """Lower `vials` toward `least` until each row has room, where they exceed their claims most."""
    rows = constraints.rows * constraints.vials
    over = rows @ vials - room
    for row in np.flatnonzero(over > SLACK):
        while over[row] > SLACK and len(can_fall := np.flatnonzero(rows[row] * (vials > least))):
            column = can_fall[np.argmax((vials - claims)[can_fall])]
            fewer = min(
                np.ceil(over[row] / rows[row, can_fall].sum()), vials[column] - least[column]
            )
            vials[column] -= fewer
            over -= rows[:, column] * fewer


def _eased(constraints: Constraints, wanted: Floats, rounded: Floats) -> Floats:
    """Ease a plan whose later doses break a constraint: a vial less of the last doses that had fallen due
    by then, and a vial more of the later doses in the period before."""
    is_involved, eased = np.zeros(rounded.shape, bool), wanted.copy()
    for limit in constraints.limits:
        is_over = limit.used(rounded) > limit.most + SLACK
        is_involved |= (is_over @ limit.rows > 0) & (rounded > constraints.low)
    period, vial = constraints.period, constraints.vial
    for each in constraints.follow_ups:
        is_broken = is_involved[:, each.after] | (each.slack(rounded)[0] < -SLACK)
        for pair in np.flatnonzero(is_broken.any(axis=0)):
            day, before, after = is_broken[:, pair].argmax(), each.before[pair], each.after[pair]
            is_due = (rounded > constraints.low)[: max(day - each.latest + 1, 0), before]
            for last in np.flatnonzero(is_due)[-1:]:
                days = period == period[last]
                eased[days, before] = np.minimum(wanted, rounded)[days, before] - vial
            eased[period == period[day] - 1, after] += vial
    return eased
