"""Bringing plans within the constraints."""

import itertools

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.limits import Limit
from raysched.planning.feasible.polytope import Polytope
from raysched.planning.feasible.quadratic import QuadraticProgram
from raysched.reuse import reusing_last


def water_fill(wanted: Floats, low: Floats, high: Floats, total: Floats, scale: Floats) -> Floats:
    """clip(wanted - cut * scale, low, high) along the last axis, with the least cut >= 0 that brings the
    sum down to `total`.

    That is the exact projection onto a capped simplex.
    """
    wanted, low, high, scale = np.broadcast_arrays(wanted, low, high, scale)
    # As the cut grows, the sum falls along straight lines that bend where an entry meets a bound.
    bends = np.concatenate([(wanted - high) / scale, (wanted - low) / scale], axis=-1)
    order = np.argsort(bends, axis=-1)
    bends = np.take_along_axis(bends, order, -1)
    slopes = np.take_along_axis(np.concatenate([scale, -scale], axis=-1), order, -1).cumsum(axis=-1)
    gaps = np.diff(bends, axis=-1)
    drops = slopes[..., :-1] * gaps
    dropped_before = drops.cumsum(axis=-1) - drops
    surplus = np.maximum(high.sum(axis=-1) - total, 0)[..., None]
    shares_of_gaps = np.clip((surplus - dropped_before) / np.maximum(drops, 1e-300), 0, 1)
    cut = bends[..., :1] + (gaps * shares_of_gaps).sum(axis=-1, keepdims=True)
    return np.clip(wanted - np.maximum(cut, 0) * scale, low, high)


def repair(constraints: Constraints, plans: Floats) -> Floats:
    """Valid plans near `plans` (..., days, columns), quickly.

    They are the nearest if there is just one limit, on daily sums; what else is broken is mended by scaling
    down toward `low`. That would not do for follow-ups, so with those this is the slower `project`.
    """
    if constraints.follow_ups:
        return project(constraints, plans.reshape(-1, *constraints.shape)).reshape(plans.shape)
    low, high = constraints.period_bounds
    rates = constraints.compress(plans)
    for limit in constraints.limits:
        if not limit.cumulative and (groups := limit.groups) is not None:
            box = low[:, groups], high[:, groups]
            most, scale = constraints.tightest(limit.most), constraints.scale[groups]
            rates[..., groups] = water_fill(rates[..., groups], *box, most, scale)
    # Scaling also mends the rounding error that a very distant plan leaves.
    above = np.clip(rates, low, high) - low
    for limit in constraints.limits:
        if limit.cumulative:
            _scale_to_running_total(constraints, limit, above)
        else:
            allowed = constraints.tightest(limit.most) - limit.totals(low)
            above *= _factors(limit, _share(allowed, limit.totals(above)))
    return constraints.expand(low + above)


def _scale_to_running_total(constraints: Constraints, limit: Limit, above: Floats) -> None:
    """Scale the rates above `low` in place, stretch by stretch: each ends with a binding day."""
    days = limit.binding_days
    elapsed = constraints.days_elapsed(days)
    left = limit.most[days] - elapsed @ limit.totals(constraints.period_bounds[0])
    for first, end in itertools.pairwise([0, *np.unique(constraints.period[days] + 1)]):
        stretch = above[..., first:end, :]
        used = elapsed[:, first:end] @ limit.totals(stretch)
        stretch *= _factors(limit, _share(left, used).min(axis=-2, keepdims=True))
        left = left - elapsed[:, first:end] @ limit.totals(stretch)


def _share(allowed: Floats, used: Floats) -> Floats:
    """The share of what is `used` that is `allowed`; 1 where nothing is used."""
    return np.where(used > 0, np.clip(allowed, 0, used) / np.maximum(used, 1e-300), 1)


def _factors(limit: Limit, shares: Floats) -> Floats:
    return np.minimum(limit.least_by_column(shares), 1)


def project(constraints: Constraints, plans: Floats) -> Floats:
    """The valid plans nearest to some (plans, days, columns), with each column weighed by 1 / size.

    With follow-ups they are valid only to within a fraction of a dose.
    """
    if is_simple(constraints):
        return repair(constraints, plans)
    polytope, weights, program = _nearest_plan(constraints)
    found = [program.solve(-weights * polytope.flatten(plan)) for plan in plans]
    return repair_solution(constraints, np.array(found))


def is_simple(constraints: Constraints) -> bool:
    """Whether `repair` gives the nearest valid plan, so that no quadratic program is needed."""
    limits = constraints.limits
    on_daily_sums = all(not x.cumulative and x.groups is not None for x in limits)
    return len(limits) <= 1 and on_daily_sums and not constraints.follow_ups


@reusing_last
def _nearest_plan(constraints: Constraints) -> tuple[Polytope, Floats, QuadraticProgram]:
    polytope = Polytope(constraints)
    weights = (constraints.lengths[:, None] / constraints.scale).ravel()
    return polytope, weights, QuadraticProgram(polytope, sparse.diags_array(weights))


def repair_solution(constraints: Constraints, plans: Floats) -> Floats:
    """A program's answers (plans, days, columns) without its rounding errors, where that is cheap."""
    return plans if constraints.follow_ups else repair(constraints, plans)
