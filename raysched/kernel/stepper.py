"""One classical Runge-Kutta step of any generated model, and its exact adjoint.

Arrays are rows of `machine.n` entries. `f` is the forcing at a step's start, middle and end.
"""

from raysched.arrays import Floats
from raysched.kernel.cache import inlined, internal
from raysched.kernel.lanes import call, load, pointer, store, width, zero
from raysched.kernel.program import Inputs, Machine, Mixing
from raysched.kernel.rows import combine, copy, multiply


@internal
def mix(mixing: Mixing, regions: int, lanes: int, sources: Floats, out: Floats) -> None:
    """out[k] = sum over r of matrix[r, k] * sources[r], for each row.

    Two regions share what they load, and eight sums run side by side, because each waits on its
    own last addition.
    """
    w = width(sources)
    for row in range(len(sources)):
        source, mixed = sources[row], out[row]
        if lanes == 1:
            multiply(source, mixing.dense, mixed)
            continue
        for j in range(0, lanes, 4 * w):
            for pair in range(len(mixing.starts) - 1):
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(source)
                for entry in range(mixing.starts[pair], mixing.starts[pair + 1]):
                    at = mixing.origins[entry] * lanes + j
                    x0, x1 = load(source, at), load(source, at + w)
                    x2, x3 = load(source, at + 2 * w), load(source, at + 3 * w)
                    a, b = mixing.weights[entry, 0], mixing.weights[entry, 1]
                    a0, a1, a2, a3 = a0 + a * x0, a1 + a * x1, a2 + a * x2, a3 + a * x3
                    b0, b1, b2, b3 = b0 + b * x0, b1 + b * x1, b2 + b * x2, b3 + b * x3
                _store_four(mixed, 2 * pair * lanes + j, a0, a1, a2, a3)
                if 2 * pair + 1 < regions:
                    _store_four(mixed, (2 * pair + 1) * lanes + j, b0, b1, b2, b3)


@inlined
def _store_four(out: Floats, at: int, a: Floats, b: Floats, c: Floats, d: Floats) -> None:
    store(out, at, a)
    store(out, at + width(out), b)
    store(out, at + 2 * width(out), c)
    store(out, at + 3 * width(out), d)


@inlined
def start(machine: Machine, inputs: Inputs, scenarios: Floats, x: Floats) -> None:
    """Load one scenario a lane, repeating the last if they run out, and set x to day 0."""
    lanes, last = machine.lanes, len(scenarios) - 1
    for row in range(len(inputs.column)):
        values = machine.p[row]
        for k in range(machine.n // lanes):
            region = min(k, machine.regions - 1)
            column, fixed = inputs.column[row, region], inputs.fixed[row, region]
            for lane in range(lanes):
                values[k * lanes + lane] = (
                    fixed if column < 0 else scenarios[min(lane, last), column]
                )
    call(machine.code.start, machine.n, machine.p, x)


@inlined
def force(machine: Machine, t: float, h: float, before: Floats, carry: bool, f: Floats) -> None:
    """The forcing of the step from t. With `carry`, it starts where the step `before` ended."""
    day = float(int(t + h / 2))
    if carry and not machine.jumps_daily:
        copy(before[2], f[0])
    else:
        call(machine.code.force, machine.n, t, day, machine.p, f[0])
    call(machine.code.force, machine.n, t + h / 2, day, machine.p, f[1])
    call(machine.code.force, machine.n, t + h, day, machine.p, f[2])


@inlined
def mix_states(machine: Machine, x: Floats, f: Floats, m: Floats) -> None:
    call(machine.code.sources, machine.n, x, m, machine.p, f, x, machine.sources)
    mix(machine.mixing, machine.regions, machine.lanes, machine.sources, m)


@inlined
def unmix(machine: Machine, x: Floats, f: Floats, gx: Floats) -> None:
    """Carry `machine.g_mixed` back to the states and parameters that were mixed."""
    n, p, g = machine.n, machine.p, machine.sources
    mix(machine.mixing_back, machine.regions, machine.lanes, machine.g_mixed, g)
    call(machine.code.sources_back, n, x, g, p, f, x, g, gx, machine.g_mixed, machine.g_varied)


@internal
def step(
    machine: Machine, x: Floats, f: Floats, c: Floats, h: float, y: Floats, m: Floats, out: Floats
) -> None:
    """Advance x into `out`, which may be x. Leaves the three inner states in y, and the four
    stages' mixed quantities in m. If y has one slot, it is reused. An empty `out` is skipped."""
    n, p, total, last = machine.n, machine.p, machine.total, len(y) - 1
    mix_states(machine, x, f[0], m[0])
    for stage in range(4 if len(out) else 3):
        now = x if stage == 0 else y[min(stage - 1, last)]
        ahead = y[min(stage, last)] if stage < 3 or last == 0 else machine.spare
        reach = h if stage == 2 else h / 2
        weight = h / 3 if 0 < stage < 3 else h / 6
        mixed = m[stage if last else 0]
        f_now = f[(stage + 1) // 2]
        f_ahead = f[1 + stage // 2]
        so_far = x if stage == 0 else total
        updated = out if stage == 3 else total
        inputs = (n, now, mixed, p, f_now, c)
        results = (x, reach, ahead, so_far, weight, updated, f_ahead, machine.sources)
        call(machine.code.stage, *(inputs + results))
        if stage < 3:
            mixed = m[stage + 1 if last else 0]
            mix(machine.mixing, machine.regions, machine.lanes, machine.sources, mixed)


@inlined
def _sums_back(
    machine: Machine, stage: int, h: float, g: Floats
) -> tuple[float, float, Floats, Floats]:
    """The reach and weight of the stage before, and the running total's source and target."""
    so_far = pointer(g if stage == 3 else machine.total)
    updated = pointer(g if stage == 0 else machine.total)
    return h if stage == 3 else h / 2, h / 6 if stage == 1 else h / 3, so_far, updated


@internal
def step_back(
    machine: Machine, x: Floats, f: Floats, c: Floats, h: float, y: Floats, m: Floats, g: Floats
) -> None:
    """Turn g from the gradient after a step into that before it; add to `machine.g_varied`."""
    g_slope, g_stage = machine.g_slope, machine.g_stage
    combine(h / 6, g, 0.0, g, g_slope)
    for stage in range(3, -1, -1):
        now = x if stage == 0 else y[stage - 1]
        forcing = f[(stage + 1) // 2]
        inputs = (machine.n, now, m[stage], machine.p, forcing, c)
        gradients = (g_slope, g_stage, machine.g_mixed, machine.g_varied)
        call(machine.code.rates_back, *(inputs + gradients))
        unmix(machine, now, forcing, g_stage)
        reach, weight, so_far, updated = _sums_back(machine, stage, h, g)
        for j in range(0, g.size, width(g)):
            change = load(g_stage, j)
            store(g_slope, j, weight * load(g, j) + reach * change)
            store(updated, j, load(so_far, j) + change)


@inlined
def step_back_unrolled(
    machine: Machine, x: Floats, f: Floats, doses: Floats, h: float, y: Floats, g: Floats
) -> None:
    """As `step_back`, but it works out the inner states y itself. `doses` has one entry a region."""
    for stage in range(3):
        now, forcing = x if stage == 0 else y[stage - 1], f[(stage + 1) // 2]
        inputs = (now, machine.p, forcing, doses, machine.mobility)
        results = (x, h if stage == 2 else h / 2, y[stage])
        call(machine.code.ahead, *(inputs + results))
    combine(h / 6, g, 0.0, g, machine.g_slope)
    for stage in range(3, -1, -1):
        now, forcing = x if stage == 0 else y[stage - 1], f[(stage + 1) // 2]
        inputs = (now, machine.p, forcing, doses, machine.mobility)
        gradients = (machine.g_slope, machine.g_varied, g) + _sums_back(machine, stage, h, g)
        call(machine.code.stage_back, *(inputs + gradients))


@inlined
def observe(machine: Machine, x: Floats, f: Floats, c: Floats, m: Floats, out: Floats) -> None:
    if machine.outputs_mix:
        mix_states(machine, x, f, m)
    call(machine.code.observe, machine.n, x, m, machine.p, f, c, out)


@inlined
def observe_back(
    machine: Machine, x: Floats, f: Floats, c: Floats, m: Floats, g_out: Floats, g: Floats
) -> None:
    """Add the outputs' gradient to the states' gradient g, and to `machine.g_varied`."""
    if machine.outputs_mix:
        mix_states(machine, x, f, m)
    n, p = machine.n, machine.p
    call(machine.code.observe_back, n, x, m, p, f, c, g_out, g, machine.g_mixed, machine.g_varied)
    if machine.outputs_mix:
        unmix(machine, x, f, g)
