"""Measures, which turn the daily values of an output into a scenario's outcome.

A measure is an entry of `MEASURES`, a branch of `accumulate` and a branch of `differentiate`.
Arrays hold one value for each lane, or for each lane of each part if there are several.
"""

import math
from typing import NamedTuple

from raysched.arrays import Floats
from raysched.kernel.native.cache import inlined, internal
from raysched.kernel.native.lanes import below, exp, load, log, maximum, store, width, zero
from raysched.kernel.native.rows import combine, fill

_PEAK, _RISE, _EXCESS = range(3)


class Measure(NamedTuple):
    code: int
    integrates: bool  # it applies to the output's integral over time
    needs_capacity: bool
    if_doses_do_nothing: str


MEASURES = {
    "peak": Measure(_PEAK, False, False, "the peak comes before any dose can act"),
    "total": Measure(_RISE, True, False, "no dose changes the total"),
    "excess": Measure(_EXCESS, False, True, "no dose changes the load above the capacity"),
}


class Horizon(NamedTuple):
    """The days of a simulation, and how its outcome is measured."""

    last: int
    steps: int  # of the solver, a day
    first_control: int  # the day of the controls' first row
    first_planned: int  # the first day on which plans may differ
    first_measured: int
    measure: int
    parts: int  # into which the strata are cut in order; each is measured, and those are added up
    first: int = 0  # the day of the first state


@inlined
def accumulate(horizon: Horizon, capacity: Floats, day: int, values: Floats, tally: Floats) -> None:
    """Bring the running outcome `tally` up to `day`, on which the output has `values`."""
    if day == horizon.first_measured:
        fill(tally, -math.inf if horizon.measure == _PEAK else 0.0)
    # Adding 0 * value turns a value that is not finite into NaN, which the tally then keeps.
    if horizon.measure == _PEAK:
        for j in range(0, len(tally), width(tally)):
            value = load(values, j)
            store(tally, j, maximum(value, load(tally, j)) + 0.0 * value)
    elif horizon.measure == _EXCESS:
        for j in range(0, len(tally), width(tally)):
            value = load(values, j)
            store(tally, j, load(tally, j) + maximum(0.0, value - load(capacity, j)) + 0.0 * value)
    elif day == horizon.first_measured:
        combine(1.0, tally, -1.0, values, tally)
    elif day == horizon.last:
        combine(1.0, tally, 1.0, values, tally)


@internal
def differentiate(
    horizon: Horizon,
    capacity: Floats,
    weights: Floats,
    softness: float,
    daily: Floats,
    tally: Floats,
) -> None:
    """Replace the values `daily` (days, lanes) by the weighted outcome's derivatives by them.

    A `softness` above 0 replaces the peak, in `tally` too, by the smooth log-sum-exp
    softness * log(sum(exp(value / softness))).
    """
    days = range(horizon.first_measured, horizon.last + 1)
    for j in range(0, len(tally), width(tally)):
        peak, total = load(tally, j), zero(tally)
        for day in days:
            value, slope = load(daily[day], j), zero(tally)
            if horizon.measure == _EXCESS:
                slope = below(load(capacity, j), value)
            elif horizon.measure == _PEAK and softness > 0:
                gap = (value - peak) * (1 / softness)
                slope = exp(gap) * below(-16.0, gap)
            elif horizon.measure == _PEAK:
                slope = (1.0 - below(value, peak)) * (1.0 - total)  # the first day at the peak
            elif day == horizon.first_measured:
                slope -= 1.0
            elif day == horizon.last:
                slope += 1.0
            total += slope
            store(daily[day], j, slope)
        factor = load(weights, j)
        if horizon.measure == _PEAK:
            factor = factor / total
            store(tally, j, peak + softness * log(total))
        for day in days:
            store(daily[day], j, factor * load(daily[day], j))
