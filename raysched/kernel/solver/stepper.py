"""One step of the classical fourth-order Runge-Kutta method, and its exact (discrete) adjoint.

Arrays are rows of `kernel.n` entries. x is the state, c the controls and h the step in days. f holds
the forcing at the step's start, middle and end; y the states of its three inner stages; m the
mixed quantities of its four stages. Names that begin with g are gradients.
"""

from raysched.arrays import Floats
from raysched.kernel.native.cache import inlined, internal
from raysched.kernel.native.lanes import call, load, pointer, store, width
from raysched.kernel.native.rows import combine, copy
from raysched.kernel.program import Kernel
from raysched.kernel.solver.mixing import mix


@inlined
def force(kernel: Kernel, t: float, h: float, before: Floats, carry: bool, f: Floats) -> None:
    """Set f for the step from t. With `carry`, it begins as the forcing `before` ended."""
    if carry:
        copy(before[2], f[0])
    else:
        call(kernel.code.force, kernel.n, t, kernel.p, f[0])
    call(kernel.code.force, kernel.n, t + h / 2, kernel.p, f[1])
    call(kernel.code.force, kernel.n, t + h, kernel.p, f[2])


@inlined
def mix_states(kernel: Kernel, x: Floats, f: Floats, c: Floats, m: Floats) -> None:
    unused = x
    call(kernel.code.sources, kernel.n, x, unused, kernel.p, f, c, kernel.sources)
    mix(kernel.mixing, kernel.lanes, kernel.sources, m)


@inlined
def mix_states_back(kernel: Kernel, x: Floats, f: Floats, c: Floats, g: Floats) -> None:
    """Carry `kernel.g_mixed` back to the states and the inputs that were mixed."""
    g_sources, unused = kernel.sources, x
    mix(kernel.mixing_back, kernel.lanes, kernel.g_mixed, g_sources)
    inputs = (kernel.n, x, unused, kernel.p, f, c)
    call(kernel.code.sources_back, *(inputs + (g_sources, g, unused, kernel.g_varied)))


@inlined
def _offset(stage: int, h: float) -> float:
    """How far beyond the step's start the stage after this one lies."""
    return h if stage == 2 else h / 2


@inlined
def _weight(stage: int, h: float) -> float:
    """The weight of a stage's slope in the step."""
    return h / 3 if 0 < stage < 3 else h / 6


@inlined
def _point(stage: int) -> int:
    """Which of the step's start, middle and end a stage lies at."""
    return (stage + 1) // 2


@internal
def step(
    kernel: Kernel, x: Floats, f: Floats, c: Floats, h: float, y: Floats, m: Floats, out: Floats
) -> None:
    """Advance x into `out`, which may be x. If `out` is empty, only the stages are worked out.

    They are left in y and m for the adjoint. If y has just one slot, they are not kept.
    """
    keeps_stages, total = len(y) > 1, kernel.total
    mix_states(kernel, x, f[0], c, m[0])
    now, mixed = x, m[0]
    for stage in range(4 if len(out) else 3):
        following = y[0]
        if keeps_stages:
            following = y[stage] if stage < 3 else kernel.spare
        inputs = (kernel.n, now, mixed, kernel.p, f[_point(stage)], c)
        next_state = (x, _offset(stage, h), following)
        running_sum = (x if stage == 0 else total, _weight(stage, h), out if stage == 3 else total)
        next_sources = (f[_point(stage + 1)], kernel.sources)
        call(kernel.code.stage, *(inputs + next_state + running_sum + next_sources))
        if stage < 3:
            now, mixed = following, m[stage + 1 if keeps_stages else 0]
            mix(kernel.mixing, kernel.lanes, kernel.sources, mixed)


@inlined
def _running_gradient(kernel: Kernel, stage: int, g: Floats) -> tuple[Floats, Floats]:
    """Where a stage reads the running gradient, and where it writes it.

    The sum of the stages' gradients begins and ends in g: where to read it, and to write it.
    """
    return pointer(g if stage == 3 else kernel.total), pointer(g if stage == 0 else kernel.total)


@internal
def step_back(
    kernel: Kernel, x: Floats, f: Floats, c: Floats, h: float, y: Floats, m: Floats, g: Floats
) -> None:
    """Turn g from the gradient after a step into that before it; add to `kernel.g_varied`."""
    g_slope, g_stage = kernel.g_slope, kernel.g_stage
    combine(_weight(3, h), g, 0.0, g, g_slope)
    for stage in range(3, -1, -1):
        now = x if stage == 0 else y[stage - 1]
        inputs = (kernel.n, now, m[stage], kernel.p, f[_point(stage)], c)
        gradients = (g_slope, g_stage, kernel.g_mixed, kernel.g_varied)
        call(kernel.code.rates_back, *(inputs + gradients))
        mix_states_back(kernel, now, f[_point(stage)], c, g_stage)
        offset, weight = _offset(stage - 1, h), _weight(stage - 1, h)
        so_far, updated = _running_gradient(kernel, stage, g)
        for j in range(0, g.size, width(g)):
            change = load(g_stage, j)
            store(g_slope, j, weight * load(g, j) + offset * change)
            store(updated, j, load(so_far, j) + change)


@inlined
def step_back_unrolled(
    kernel: Kernel, x: Floats, f: Floats, controls: Floats, h: float, y: Floats, g: Floats
) -> None:
    """Take the adjoint of a step in unrolled code, which works out y itself.

    `controls` has one entry a stratum, not a lane.
    """
    for stage in range(3):
        now = x if stage == 0 else y[stage - 1]
        inputs = (now, kernel.p, f[_point(stage)], controls, kernel.mobility)
        call(kernel.code.next_stage, *(inputs + (x, _offset(stage, h), y[stage])))
    combine(_weight(3, h), g, 0.0, g, kernel.g_slope)
    for stage in range(3, -1, -1):
        now = x if stage == 0 else y[stage - 1]
        inputs = (now, kernel.p, f[_point(stage)], controls, kernel.mobility)
        gradients = (kernel.g_slope, kernel.g_varied, g)
        stage_before = (_offset(stage - 1, h), _weight(stage - 1, h))
        running_sum = _running_gradient(kernel, stage, g)
        call(kernel.code.stage_back, *(inputs + gradients + stage_before + running_sum))


@inlined
def observe(kernel: Kernel, x: Floats, f: Floats, c: Floats, m: Floats, out: Floats) -> None:
    """The outputs at one time, whose forcing is f. m is scratch."""
    if kernel.outputs_mix:
        mix_states(kernel, x, f, c, m)
    call(kernel.code.observe, kernel.n, x, m, kernel.p, f, c, out)


@inlined
def observe_back(
    kernel: Kernel, x: Floats, f: Floats, c: Floats, m: Floats, g_out: Floats, g: Floats
) -> None:
    """Add what the outputs' gradient gives to the states' gradient g, and to `kernel.g_varied`."""
    if kernel.outputs_mix:
        mix_states(kernel, x, f, c, m)
    inputs = (kernel.n, x, m, kernel.p, f, c)
    call(kernel.code.observe_back, *(inputs + (g_out, g, kernel.g_mixed, kernel.g_varied)))
    if kernel.outputs_mix:
        mix_states_back(kernel, x, f, c, g)
