"""The outcome of every plan in every scenario.

Scenarios are solved in tiles, one to a lane. All plans then share the tile's forcing, and its days
before the first on which plans may differ.
"""

from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats
from raysched.kernel.chance.stepper import draw_step
from raysched.kernel.native.cache import compiled, inlined, internal
from raysched.kernel.native.lanes import (
    FLUSH,
    call,
    load,
    pointer,
    store,
    swap_denormal_mode,
    width,
)
from raysched.kernel.native.rows import copy, padded, zeros
from raysched.kernel.program import Kernel
from raysched.kernel.solver import stepper
from raysched.kernel.solver.inputs import InputTable, enter_epoch, epoch_of, start
from raysched.kernel.solver.measures import Horizon, accumulate


class Scratch(NamedTuple):
    """Rows for one tile."""

    capacity: Floats
    y: Floats  # the solver's stages
    m: Floats
    c: Floats  # a day's controls, in every lane
    no_controls: Floats  # zeros, in the shape of one day of a plan's controls
    output: Floats  # by stratum
    summed: Floats  # over the strata of each part


def build_scratch(kernel: Kernel, controls: int, capacity: Floats) -> Scratch:
    """Rows for a kernel with so many controls, and for a horizon with a part for each `capacity`."""
    dtype, measured = kernel.p.dtype, padded(len(capacity) * kernel.lanes, kernel.p.dtype)
    by_lane = zeros([measured], dtype)
    by_lane[:] = capacity[np.minimum(np.arange(measured) // kernel.lanes, len(capacity) - 1)]
    return Scratch(
        capacity=by_lane,
        y=zeros((3, *kernel.total.shape), dtype),
        m=zeros((4, *kernel.sources.shape), dtype),
        c=zeros((controls, kernel.n), dtype),
        no_controls=zeros((controls, padded(kernel.strata, dtype)), dtype),
        output=zeros([kernel.n], dtype),
        summed=zeros([measured], dtype),
    )


@inlined
def controls_on(horizon: Horizon, scratch: Scratch, controls: Floats, day: int) -> Floats:
    """One day of a plan's controls (days, rows, padded strata)."""
    index = day - horizon.first_control
    return pointer(controls[index] if 0 <= index < len(controls) else scratch.no_controls)


@inlined
def broadcast(kernel: Kernel, scratch: Scratch, controls: Floats) -> Floats:
    """A day's controls, with each stratum's value in every one of its lanes."""
    if kernel.lanes == 1:
        return controls
    rows, stride = scratch.no_controls.shape
    for row in range(rows):
        for k in range(kernel.strata):
            for j in range(0, kernel.lanes, width(scratch.c)):
                store(scratch.c, row * kernel.n + k * kernel.lanes + j, controls[row * stride + k])
    return pointer(scratch.c)


@inlined
def advance(
    kernel: Kernel, scratch: Scratch, x: Floats, f: Floats, controls: Floats, h: float, out: Floats
) -> None:
    """Take one step from x into `out`."""
    if kernel.unrolled:
        call(kernel.code.step, x, kernel.p, f[0], f[1], f[2], controls, kernel.mobility, h, out)
    else:
        c = broadcast(kernel, scratch, controls)
        stepper.step(kernel, x, f, c, h, scratch.y[:1], scratch.m, out)


@inlined
def measured(
    kernel: Kernel, horizon: Horizon, scratch: Scratch, x: Floats, f: Floats, controls: Floats
) -> Floats:
    """The output at state x: summed over the strata of each of the horizon's parts."""
    output = scratch.output
    if kernel.output_state >= 0:
        output = x[kernel.output_state]
    else:
        stepper.observe(kernel, x, f, broadcast(kernel, scratch, controls), scratch.m[0], output)
    return by_part(kernel, horizon, output, scratch.summed)


@inlined
def by_part(kernel: Kernel, horizon: Horizon, output: Floats, summed: Floats) -> Floats:
    """A row's sums over the strata of each of the horizon's parts. `summed` is scratch."""
    lanes, size = kernel.lanes, kernel.strata // horizon.parts
    if size == 1:
        return pointer(output)
    for part in range(horizon.parts):
        first = part * size * lanes
        if lanes == 1:
            only = 0.0
            for k in range(size):
                only += output[first + k]
            summed[part] = only
            continue
        for j in range(0, lanes, width(summed)):
            total = load(output, first + j)
            for k in range(1, size):
                total += load(output, first + k * lanes + j)
            store(summed, part * lanes + j, total)
    return pointer(summed)


@inlined
def finish(kernel: Kernel, horizon: Horizon, tally: Floats, out: Floats) -> None:
    """Write out each lane's outcome."""
    for lane in range(len(out)):
        out[lane] = 0.0
        for k in range(horizon.parts):
            out[lane] += tally[k * kernel.lanes + lane]


@internal
def _solve_tile(
    kernel: Kernel,
    horizon: Horizon,
    scratch: Scratch,
    inputs: InputTable,
    tile: Floats,
    controls: Floats,
    x: Floats,
    f: Floats,
    tallies: Floats,
) -> None:
    h = 1.0 / horizon.steps
    start(kernel, inputs, tile, x[0])
    for day in range(horizon.first, horizon.last + 1):
        has_jumped = (
            enter_epoch(kernel, inputs, tile, epoch_of(inputs, day)) or day == horizon.first
        )
        if day == horizon.first_planned:
            for plan in range(1, len(controls)):
                copy(x[0], x[plan])
                copy(tallies[0], tallies[plan])
        # The last day is measured as it begins, like every other, but is not solved.
        for part in range(horizon.steps if day < horizon.last else 1):
            stepper.force(kernel, day + part * h, h, f, part > 0 or not has_jumped, f)
            for plan in range(len(controls) if day >= horizon.first_planned else 1):
                today = controls_on(horizon, scratch, controls[plan], day)
                if part == 0 and day >= horizon.first_measured:
                    values = measured(kernel, horizon, scratch, x[plan], f[0], today)
                    accumulate(horizon, scratch.capacity, day, values, tallies[plan])
                if day < horizon.last and kernel.code.depart:
                    c = broadcast(kernel, scratch, today)
                    draw_step(kernel, x[plan], f[1], c, day + part * h, h, scratch.m[0])
                elif day < horizon.last:
                    advance(kernel, scratch, x[plan], f, today, h, x[plan])


@compiled
def solve(
    kernel: Kernel,
    horizon: Horizon,
    scratch: Scratch,
    inputs: InputTable,
    scenarios: Floats,
    controls: Floats,
    x: Floats,
    f: Floats,
    tallies: Floats,
    out: Floats,
) -> None:
    """Fill out[plan, scenario], given controls[plan]. x and `tallies` are scratch for each plan."""
    mode = swap_denormal_mode(FLUSH)
    for first in range(0, len(scenarios), kernel.lanes):
        end = min(first + kernel.lanes, len(scenarios))
        _solve_tile(kernel, horizon, scratch, inputs, scenarios[first:end], controls, x, f, tallies)
        for plan in range(len(controls)):
            finish(kernel, horizon, tallies[plan], out[plan, first:end])
    swap_denormal_mode(mode)
