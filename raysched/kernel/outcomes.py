"""The outcome of every plan in every scenario, and its gradient with respect to the doses.

Lanes run over scenarios. All plans then share the forcing, and the days before the first dose.
"""

import math
from typing import NamedTuple

from raysched.arrays import Floats
from raysched.kernel import stepper
from raysched.kernel.cache import compiled, inlined, internal
from raysched.kernel.lanes import (
    FLUSH,
    below,
    call,
    exp,
    load,
    log,
    maximum,
    pointer,
    store,
    swap_denormal_mode,
    width,
    zero,
)
from raysched.kernel.program import Inputs, Machine
from raysched.kernel.rows import combine, copy, fill

PEAK, CHANGE, EXCESS = range(3)


class Schedule(NamedTuple):
    """Time runs from day 0 to `days` in `steps` a day. The output counts from day `first`."""

    days: int
    steps: int
    first_dose: int
    first: int
    measure: int
    regional: bool  # measure each region and add up, rather than measure their sum


class Scratch(NamedTuple):
    """Rows for one tile. A level is an output as measured: by region, or summed over them."""

    capacity: Floats
    y: Floats
    m: Floats
    c: Floats
    no_doses: Floats
    output: Floats
    level: Floats


@inlined
def _doses(schedule: Schedule, scratch: Scratch, controls: Floats, day: int) -> Floats:
    """One plan's entry for each region on `day`."""
    index = day - schedule.first_dose
    return pointer(controls[index] if 0 <= index < len(controls) else scratch.no_doses)


@inlined
def _spread(machine: Machine, doses: Floats, c: Floats) -> Floats:
    """A region's dose in each of its lanes."""
    if machine.lanes == 1:
        return doses
    for k in range(machine.regions):
        for j in range(0, machine.lanes, width(c)):
            store(c, k * machine.lanes + j, doses[k])
    return pointer(c)


@inlined
def _advance(
    machine: Machine, scratch: Scratch, x: Floats, f: Floats, doses: Floats, h: float, out: Floats
) -> None:
    if machine.code.step and machine.lanes > 1:
        dosed = False
        for k in range(machine.regions):
            dosed |= doses[k] != 0
        function = machine.code.step if dosed else machine.code.coast
        call(function, x, machine.p, f[0], f[1], f[2], doses, machine.mobility, h, out)
    else:
        c = _spread(machine, doses, scratch.c)
        stepper.step(machine, x, f, c, h, scratch.y[:1], scratch.m, out)


@inlined
def _level(
    machine: Machine, schedule: Schedule, scratch: Scratch, x: Floats, f: Floats, doses: Floats
) -> Floats:
    """The measured quantity at state x."""
    lanes, level, output = machine.lanes, scratch.level, scratch.output
    if machine.output_state >= 0:
        output = x[machine.output_state]
    else:
        stepper.observe(machine, x, f, _spread(machine, doses, scratch.c), scratch.m[0], output)
    if schedule.regional:
        return pointer(output)
    if lanes == 1:
        summed = 0.0
        for k in range(machine.regions):
            summed += output[k]
        store(level, 0, summed)
        return pointer(level)
    for j in range(0, lanes, width(level)):
        total = load(output, j)
        for k in range(1, machine.regions):
            total += load(output, k * lanes + j)
        store(level, j, total)
    return pointer(level)


@inlined
def _count(schedule: Schedule, capacity: Floats, day: int, level: Floats, tally: Floats) -> None:
    """Bring the running measure up to `day`."""
    if day == schedule.first:
        fill(tally, -math.inf if schedule.measure == PEAK else 0.0)
    if schedule.measure == PEAK:
        for j in range(0, len(tally), width(tally)):
            # 0 * level is NaN for a level that is not finite, and maximum then keeps the NaN.
            value = load(level, j)
            store(tally, j, maximum(value, load(tally, j)) + 0.0 * value)
    elif schedule.measure == EXCESS:
        for j in range(0, len(tally), width(tally)):
            value = load(level, j)
            store(tally, j, load(tally, j) + maximum(0.0, value - load(capacity, j)) + 0.0 * value)
    elif day == schedule.first or day == schedule.days:
        combine(1.0, tally, 1.0 if day == schedule.days else -1.0, level, tally)


@inlined
def _finish(machine: Machine, schedule: Schedule, tally: Floats, out: Floats) -> None:
    for lane in range(len(out)):
        out[lane] = 0.0
        for k in range(machine.regions if schedule.regional else 1):
            out[lane] += tally[k * machine.lanes + lane]


@internal
def _solve_tile(
    machine: Machine,
    schedule: Schedule,
    scratch: Scratch,
    controls: Floats,
    x: Floats,
    f: Floats,
    tallies: Floats,
) -> None:
    h = 1.0 / schedule.steps
    stepper.force(machine, 0.0, h, f, False, f)
    if schedule.first == 0:
        level = _level(machine, schedule, scratch, x[0], f[0], pointer(scratch.no_doses))
        _count(schedule, scratch.capacity, 0, level, tallies[0])
    for day in range(schedule.days):
        if day == schedule.first_dose:
            for plan in range(1, len(controls)):
                copy(x[0], x[plan])
                copy(tallies[0], tallies[plan])
        for part in range(schedule.steps):
            stepper.force(machine, day + part * h, h, f, day + part > 0, f)
            for plan in range(len(controls) if day >= schedule.first_dose else 1):
                doses = _doses(schedule, scratch, controls[plan], day)
                _advance(machine, scratch, x[plan], f, doses, h, x[plan])
                if part == schedule.steps - 1 and day + 1 >= schedule.first:
                    level = _level(machine, schedule, scratch, x[plan], f[2], doses)
                    _count(schedule, scratch.capacity, day + 1, level, tallies[plan])


@compiled
def solve(
    machine: Machine,
    schedule: Schedule,
    scratch: Scratch,
    inputs: Inputs,
    scenarios: Floats,
    controls: Floats,
    x: Floats,
    f: Floats,
    tallies: Floats,
    out: Floats,
) -> None:
    """out[plan, scenario], for controls[plan, dose day, region]. x and tallies have a slot a plan."""
    mode = swap_denormal_mode(FLUSH)
    for first in range(0, len(scenarios), machine.lanes):
        end = min(first + machine.lanes, len(scenarios))
        stepper.start(machine, inputs, scenarios[first:end], x[0])
        _solve_tile(machine, schedule, scratch, controls, x, f, tallies)
        for plan in range(len(controls)):
            _finish(machine, schedule, tallies[plan], out[plan, first:end])
    swap_denormal_mode(mode)


class Tape(NamedTuple):
    """One plan's path through a tile, and the gradients that go back along it."""

    x: Floats  # at every step
    f: Floats
    levels: Floats  # on every day; then their gradients
    tally: Floats
    scale: Floats
    g: Floats


@internal
def _record(
    machine: Machine,
    schedule: Schedule,
    scratch: Scratch,
    tape: Tape,
    controls: Floats,
    fresh: bool,
) -> None:
    """Solve one plan onto the tape. Unless `fresh`, the forcing and the first days are there."""
    h = 1.0 / schedule.steps
    for day in range(0 if fresh else schedule.first_dose, schedule.days):
        doses = _doses(schedule, scratch, controls, day)
        for at in range(day * schedule.steps, (day + 1) * schedule.steps):
            if fresh:
                stepper.force(machine, at * h, h, tape.f[at - 1], at > 0, tape.f[at])
            _advance(machine, scratch, tape.x[at], tape.f[at], doses, h, tape.x[at + 1])
    for day in range(schedule.first, schedule.days + 1):
        at = day * schedule.steps
        f = tape.f[at - 1, 2] if day else tape.f[0, 0]
        doses = _doses(schedule, scratch, controls, day - 1)
        level = _level(machine, schedule, scratch, tape.x[at], f, doses)
        copy(level, tape.levels[day])
        _count(schedule, scratch.capacity, day, level, tape.tally)


@internal
def _seed(schedule: Schedule, capacity: Floats, tape: Tape, softness: float) -> None:
    """Replace each day's level by the derivative of the weighted outcome with respect to it.

    A `softness` above 0 turns the peak into softness * log sum exp(level / softness).
    """
    levels, tally, scale = tape.levels, tape.tally, tape.scale
    days = range(schedule.first, schedule.days + 1)
    for j in range(0, len(tally), width(tally)):
        peak = load(tally, j)
        total = zero(tally)
        for day in days:
            level = load(levels[day], j)
            if schedule.measure == CHANGE:
                share = zero(tally) + ((day == schedule.days) - (day == schedule.first))
            elif schedule.measure == EXCESS:
                share = below(load(capacity, j), level)
            elif softness > 0:
                gap = (level - peak) * (1 / softness)
                share = exp(gap) * below(-16.0, gap)
            else:
                share = (1.0 - below(level, peak)) * (1.0 - total)  # the first day at the peak
            total += share
            store(levels[day], j, share)
        factor = load(scale, j)
        if schedule.measure == PEAK:
            factor = factor / total
            store(tally, j, peak + softness * log(total))
        for day in days:
            store(levels[day], j, factor * load(levels[day], j))


@inlined
def _any(values: Floats) -> bool:
    found = False
    for j in range(len(values)):
        found |= values[j] != 0
    return found


@internal
def _reverse(
    machine: Machine,
    schedule: Schedule,
    scratch: Scratch,
    tape: Tape,
    controls: Floats,
    out: Floats,
) -> None:
    """Add the gradient to out[dose day, region], going back from the last day that matters."""
    h, lanes, g_output = 1.0 / schedule.steps, machine.lanes, scratch.output
    fill(tape.g, 0.0)
    started = False
    for day in range(schedule.days - 1, schedule.first_dose - 1, -1):
        seeds, end = tape.levels[day + 1], (day + 1) * schedule.steps
        seeded = day + 1 >= schedule.first and _any(seeds)
        started |= seeded
        if not started:
            continue
        c = _spread(machine, _doses(schedule, scratch, controls, day), scratch.c)
        fill(machine.g_varied, 0.0)
        if seeded:
            for j in range(0, machine.n, len(seeds)):
                copy(seeds, g_output[j : j + len(seeds)])
            f = tape.f[end - 1, 2]
            stepper.observe_back(machine, tape.x[end], f, c, scratch.m[0], g_output, tape.g)
        for at in range(end - 1, end - schedule.steps - 1, -1):
            stepper.step(machine, tape.x[at], tape.f[at], c, h, scratch.y, scratch.m, tape.g[:0])
            stepper.step_back(machine, tape.x[at], tape.f[at], c, h, scratch.y, scratch.m, tape.g)
        if day - schedule.first_dose < len(controls):
            for k in range(machine.regions):
                total = 0.0
                for lane in range(lanes):
                    total += machine.g_varied[0, k * lanes + lane]
                out[day - schedule.first_dose, k] += total


@compiled
def differentiate(
    machine: Machine,
    schedule: Schedule,
    scratch: Scratch,
    inputs: Inputs,
    scenarios: Floats,
    controls: Floats,
    tape: Tape,
    weights: Floats,
    softness: float,
    out: Floats,
    gradients: Floats,
) -> None:
    """As `solve`; also adds the gradient of sum(weights[plan] * out[plan]) to gradients[plan]."""
    mode, lanes = swap_denormal_mode(FLUSH), machine.lanes
    for first in range(0, len(scenarios), lanes):
        end = min(first + lanes, len(scenarios))
        stepper.start(machine, inputs, scenarios[first:end], tape.x[0])
        for plan in range(len(controls)):
            _record(machine, schedule, scratch, tape, controls[plan], plan == 0)
            for j in range(len(tape.scale)):
                scenario = first + j % lanes
                tape.scale[j] = weights[plan, scenario] if scenario < end else 0.0
            _seed(schedule, scratch.capacity, tape, softness)
            _finish(machine, schedule, tape.tally, out[plan, first:end])
            _reverse(machine, schedule, scratch, tape, controls[plan], gradients[plan])
    swap_denormal_mode(mode)
