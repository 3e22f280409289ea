"""The rules that a planner would follow without a model to optimise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.planning.limits import Limits
from raysched.planning.projection import level

_REVIEW_EVERY = 7  # days


def share_out(limits: Limits, shares: Callable[[Floats, int], Floats]) -> Floats:
    """A rule's plan in whole vials."""
    return limits.whole(_shared_out(limits, shares))


def _shared_out(limits: Limits, shares: Callable[[Floats, int], Floats]) -> Floats:
    """Give each day's doses in proportion to `shares(plan so far, day)`, which is asked once a
    week. What a region cannot take passes to the others."""
    plan, reviewed = limits.low.copy(), -_REVIEW_EVERY
    for period, (first, length) in enumerate(zip(limits.starts, limits.lengths, strict=True)):
        if first < limits.locked:
            continue
        if first >= reviewed + _REVIEW_EVERY:
            wanted, reviewed = np.maximum(shares(plan, int(first)), 0), first
            # A region with no claim still takes what nobody else can.
            wanted = wanted / max(wanted.max(), 1e-300) + 1e-7 * limits.scale
        total, regions = limits.room(plan, period)
        low, high = plan[first], plan[first] + regions
        most = wanted * (high / wanted).max()
        doses = level(most, low, high, low.sum() + total, wanted)
        surplus = max((doses - low).sum() / total, 1) if total > 0 else np.inf
        plan[first : first + length] = low + (doses - low) / surplus
    return plan


def pro_rata(limits: Limits) -> Floats:
    return limits.whole(unrounded_pro_rata(limits))


def unrounded_pro_rata(limits: Limits) -> Floats:
    return _shared_out(limits, lambda plan, day: limits.population)


def with_floor(limits: Limits, share: float) -> Limits:
    """Limits under which every region gets, every day, at least `share` of its pro rata doses."""
    floor = np.ceil(share * pro_rata(limits) / limits.vial - 1e-9) * limits.vial
    floor[: limits.locked] = 0
    return replace(limits, low=np.maximum(limits.low, floor))
