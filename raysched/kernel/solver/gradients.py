"""The gradient of the outcomes with respect to the controls, by reverse-mode differentiation.

A plan is solved onto a tape of states, and the adjoint of each step is applied from the last day
that matters back to the first on which plans may differ.
"""

from typing import NamedTuple

from raysched.arrays import Floats
from raysched.kernel.native.cache import compiled, inlined, internal
from raysched.kernel.native.lanes import FLUSH, swap_denormal_mode
from raysched.kernel.native.rows import copy, fill
from raysched.kernel.program import Kernel
from raysched.kernel.solver import measures, stepper
from raysched.kernel.solver.inputs import InputTable, enter_epoch, epoch_of, start
from raysched.kernel.solver.measures import Horizon
from raysched.kernel.solver.outcomes import (
    Scratch,
    advance,
    broadcast,
    controls_on,
    finish,
    measured,
)


class Tape(NamedTuple):
    """One plan's solution in a tile of scenarios."""

    x: Floats  # the state at every step
    f: Floats  # the forcing of every step
    daily: Floats  # the measured values on every day; later, their gradients
    tally: Floats
    weights: Floats  # of the lanes' scenarios
    g: Floats  # the gradient of the state


@internal
def _record(
    kernel: Kernel,
    horizon: Horizon,
    scratch: Scratch,
    inputs: InputTable,
    tile: Floats,
    tape: Tape,
    controls: Floats,
    is_first_plan: bool,
) -> None:
    """Solve one plan onto the tape.

    The first plan also writes the forcing, and the states before `horizon.first_planned`. Those are the same
    for all plans, so later ones reuse them.
    """
    h = 1.0 / horizon.steps
    if is_first_plan:
        start(kernel, inputs, tile, tape.x[horizon.first * horizon.steps])
    for day in range(horizon.first, horizon.last + 1):
        is_solved = is_first_plan or day >= horizon.first_planned
        is_measured = day >= horizon.first_measured
        if not (is_solved or is_measured):
            continue
        has_jumped = (
            enter_epoch(kernel, inputs, tile, epoch_of(inputs, day)) or day == horizon.first
        )
        today, begin = controls_on(horizon, scratch, controls, day), day * horizon.steps
        for at in range(begin, min(begin + horizon.steps, len(tape.f))):
            if is_first_plan:
                carry = at > begin or not has_jumped
                stepper.force(kernel, at * h, h, tape.f[at - 1], carry, tape.f[at])
            if is_solved and day < horizon.last:
                advance(kernel, scratch, tape.x[at], tape.f[at], today, h, tape.x[at + 1])
        if is_measured:
            values = measured(kernel, horizon, scratch, tape.x[begin], tape.f[begin, 0], today)
            copy(values, tape.daily[day])
            measures.accumulate(horizon, scratch.capacity, day, values, tape.tally)


@inlined
def _any(values: Floats) -> bool:
    found = False
    for j in range(len(values)):
        found |= values[j] != 0
    return found


@internal
def _reverse(
    kernel: Kernel,
    horizon: Horizon,
    scratch: Scratch,
    inputs: InputTable,
    tile: Floats,
    tape: Tape,
    controls: Floats,
    out: Floats,
) -> None:
    """Add the gradient to `out` (days of the controls, rows, strata)."""
    h, g_output = 1.0 / horizon.steps, scratch.output
    fill(tape.g, 0.0)
    later_days_matter = False
    for day in range(horizon.last, horizon.first_planned - 1, -1):
        g_values, begin = tape.daily[day], day * horizon.steps
        this_day_matters = day >= horizon.first_measured and _any(g_values)
        if not (this_day_matters or later_days_matter):
            continue
        enter_epoch(kernel, inputs, tile, epoch_of(inputs, day))
        today = controls_on(horizon, scratch, controls, day)
        c = broadcast(kernel, scratch, today)
        fill(kernel.g_varied, 0.0)
        if later_days_matter:
            for at in range(begin + horizon.steps - 1, begin - 1, -1):
                x, f = tape.x[at], tape.f[at]
                if kernel.unrolled:
                    stepper.step_back_unrolled(kernel, x, f, today, h, scratch.y, tape.g)
                else:
                    stepper.step(kernel, x, f, c, h, scratch.y, scratch.m, tape.g[:0])
                    stepper.step_back(kernel, x, f, c, h, scratch.y, scratch.m, tape.g)
        if this_day_matters:
            later_days_matter = True
            _to_strata(kernel, horizon, g_values, g_output)
            f_now = tape.f[begin, 0]
            stepper.observe_back(kernel, tape.x[begin], f_now, c, scratch.m[0], g_output, tape.g)
        if day - horizon.first_control < len(out):
            _add_over_lanes(kernel, out[day - horizon.first_control])


@inlined
def _to_strata(kernel: Kernel, horizon: Horizon, by_part: Floats, out: Floats) -> None:
    lanes, size = kernel.lanes, kernel.strata // horizon.parts
    for part in range(horizon.parts):
        for k in range(part * size, (part + 1) * size):
            if lanes == 1:
                out[k] = by_part[part]
            else:
                copy(by_part[part * lanes :], out[k * lanes : (k + 1) * lanes])


@inlined
def _add_over_lanes(kernel: Kernel, out: Floats) -> None:
    for row in range(len(out)):
        for k in range(kernel.strata):
            total = 0.0
            for lane in range(kernel.lanes):
                total += kernel.g_varied[row, k * kernel.lanes + lane]
            out[row, k] += total


@compiled
def differentiate(
    kernel: Kernel,
    horizon: Horizon,
    scratch: Scratch,
    inputs: InputTable,
    scenarios: Floats,
    controls: Floats,
    tape: Tape,
    weights: Floats,
    softness: float,
    out: Floats,
    gradients: Floats,
) -> None:
    """Fill out[plan, scenario], and add the gradient of weights[plan] @ out[plan] to gradients[plan]."""
    mode, lanes = swap_denormal_mode(FLUSH), kernel.lanes
    for first in range(0, len(scenarios), lanes):
        end = min(first + lanes, len(scenarios))
        tile = scenarios[first:end]
        for plan in range(len(controls)):
            _record(kernel, horizon, scratch, inputs, tile, tape, controls[plan], plan == 0)
            for j in range(len(tape.weights)):
                scenario = first + j % lanes
                tape.weights[j] = weights[plan, scenario] if scenario < end else 0.0
            measures.differentiate(
                horizon, scratch.capacity, tape.weights, softness, tape.daily, tape.tally
            )
            finish(kernel, horizon, tape.tally, out[plan, first:end])
            _reverse(kernel, horizon, scratch, inputs, tile, tape, controls[plan], gradients[plan])
    swap_denormal_mode(mode)
