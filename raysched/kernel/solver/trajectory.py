"""One scenario's outputs at any times, and their gradient with respect to its values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints
from raysched.kernel.chance.stepper import draw_step
from raysched.kernel.native.cache import compiled, inlined, internal
from raysched.kernel.native.lanes import call
from raysched.kernel.native.rows import copy, fill, zeros
from raysched.kernel.program import Kernel, Program, load_kernel
from raysched.kernel.solver import stepper
from raysched.kernel.solver.inputs import InputTable, enter_epoch, start


class Trajectory(NamedTuple):
    """A grid of solver steps, and the solution along it, with the names of `stepper`.

    An output uses the parameters and the controls of the step that begins at its time. So `times`,
    `epochs`, `c` and `f` have one more step than is solved.
    """

    kernel: Kernel
    inputs: InputTable
    varied: Ints  # the rows of the parameters that the gradient is by
    times: Floats
    epochs: Ints
    marks: Ints  # the steps at which outputs are taken
    c: Floats
    f: Floats
    x: Floats
    y: Floats
    m: Floats
    m_observed: Floats
    outputs: Floats  # (marks, outputs, padded strata)
    g_outputs: Floats
    g: Floats


def varied_rows(program: Program) -> Ints:
    rows = [row for row, name in enumerate(program.parameters) if name in program.varied]
    return np.array(rows, np.int64)


def epochs_at(inputs: InputTable, times: Floats) -> Ints:
    return inputs.epoch[np.minimum(times.astype(int), len(inputs.epoch) - 1)]


def controls_at(controls: Floats, first_day: int, times: Floats) -> Floats:
    """Controls (days from `first_day`, rows, strata) at `times`; zero outside their days."""
    index = np.floor(times).astype(int) - first_day
    inside = (index >= 0) & (index < len(controls))
    found = np.zeros((len(times), *controls.shape[1:]))
    found[inside] = controls[index[inside]]
    return found


def step_times(at: Floats, steps: int, first: int = 0) -> tuple[Floats, Ints]:
    """The times from the day `first` on at which steps begin or end, and the index of each of the sorted times `at`.

    Those times and the whole days cut the time into intervals, each of which is solved in `steps` steps.
    """
    knots = np.union1d(np.arange(first, max(np.floor(at[-1]), first + 1) + 1), at)
    count = (len(knots) - 1) * steps
    times = np.interp(np.arange(count + 1) / steps, np.arange(len(knots)), knots)
    return times, np.searchsorted(knots, at) * steps


def build_trajectory(
    program: Program,
    inputs: InputTable,
    factors: Sequence[sparse.csr_array],
    at: Floats,
    steps: int,
    first: int = 0,
) -> Trajectory:
    """A trajectory from the day `first`, with outputs at the sorted times `at`, and as yet no controls."""
    kernel = load_kernel(program, factors, lanes=1)
    times, marks = step_times(at, steps, first)
    count = len(times) - 1
    states, mixes = kernel.total.shape, kernel.sources.shape
    return Trajectory(
        kernel=kernel,
        inputs=inputs.writable(),
        varied=varied_rows(program),
        times=np.append(times, times[-1] + 1),
        epochs=epochs_at(inputs, times),
        marks=marks,
        c=zeros((count + 1, program.controls, kernel.n)),
        f=zeros((count + 1, 3, program.forcing, kernel.n)),
        x=zeros((count + 1, *states)),
        y=zeros((count, 3, *states)),
        m=zeros((count, 4, *mixes)),
        m_observed=zeros(mixes),
        outputs=zeros((len(at), program.outputs, kernel.n)),
        g_outputs=zeros((len(at), program.outputs, kernel.n)),
        g=zeros(states),
    )


def set_controls(trajectory: Trajectory, controls: Floats, first_day: int) -> None:
    by_step = controls_at(controls, first_day, trajectory.times[:-1])
    trajectory.c[..., : trajectory.kernel.strata] = by_step


@internal
def forward(path: Trajectory, scenario: Floats, for_gradient: bool) -> None:
    """Solve for a scenario (1, columns), and fill `path.outputs`.

    For a gradient the stages are kept, and the forcing stays as an earlier solve without one has left it.
    """
    kernel, mark = path.kernel, 0
    start(kernel, path.inputs, scenario, path.x[0])
    for at in range(path.marks[-1] + 1):
        has_jumped = enter_epoch(kernel, path.inputs, scenario, path.epochs[at]) or at == 0
        t, h = path.times[at], path.times[at + 1] - path.times[at]
        x, f, c = path.x[at], path.f[at], path.c[at]
        if not for_gradient:
            stepper.force(kernel, t, h, path.f[at - 1], not has_jumped, f)
        if path.marks[mark] == at:
            stepper.observe(kernel, x, f[0], c, path.m_observed, path.outputs[mark])
            mark += 1
        if mark < len(path.marks) and kernel.code.depart:
            copy(x, path.x[at + 1])
            draw_step(kernel, path.x[at + 1], f[1], c, t, h, path.m_observed)
        elif mark < len(path.marks):
            y, m = (path.y[at], path.m[at]) if for_gradient else (path.y[0, :1], path.m[0])
            stepper.step(kernel, x, f, c, h, y, m, path.x[at + 1])


@internal
def backward(path: Trajectory, scenario: Floats, gradient: Floats) -> None:
    """After `forward`, add what `path.g_outputs` gives to the gradient by the scenario's columns."""
    kernel, g, mark = path.kernel, path.g, len(path.marks) - 1
    fill(g, 0.0)
    fill(kernel.g_varied, 0.0)
    for at in range(path.marks[-1], -1, -1):
        if path.epochs[at] != kernel.epoch[0]:
            _collect(path, gradient)
            enter_epoch(kernel, path.inputs, scenario, path.epochs[at])
        x, f, c = path.x[at], path.f[at], path.c[at]
        if at < path.marks[-1]:
            h = path.times[at + 1] - path.times[at]
            stepper.step_back(kernel, x, f, c, h, path.y[at], path.m[at], g)
        if mark >= 0 and path.marks[mark] == at:
            stepper.observe_back(kernel, x, f[0], c, path.m_observed, path.g_outputs[mark], g)
            mark -= 1
    start_back(kernel, g)
    _collect(path, gradient)


@inlined
def start_back(kernel: Kernel, g_initial: Floats) -> None:
    """Add what the initial state's gradient gives to `kernel.g_varied`."""
    unused = kernel.spare
    inputs = (kernel.n, unused, unused, kernel.p, unused, unused)
    call(kernel.code.start_back, *(inputs + (g_initial, unused, unused, kernel.g_varied)))


@inlined
def _collect(path: Trajectory, gradient: Floats) -> None:
    """Move `kernel.g_varied` to the columns that the parameters have in the present epoch."""
    kernel, inputs = path.kernel, path.inputs
    for index in range(len(path.varied)):
        columns = inputs.column[inputs.piece[kernel.epoch[0], path.varied[index]]]
        for k in range(kernel.strata):
            if columns[k] >= 0:
                gradient[columns[k]] += kernel.g_varied[index, k]
    fill(kernel.g_varied, 0.0)


@compiled
def _trace(path: Trajectory, scenarios: Floats, out: Floats) -> None:
    for index in range(len(scenarios)):
        forward(path, scenarios[index : index + 1], False)
        for mark in range(out.shape[1]):
            for row in range(out.shape[2]):
                for k in range(out.shape[3]):
                    out[index, mark, row, k] = path.outputs[mark, row, k]


def trace(trajectory: Trajectory, scenarios: Floats) -> Floats:
    """The outputs (scenarios, times, outputs, strata), for scenarios (count, columns)."""
    out = np.empty((len(scenarios), *trajectory.outputs.shape[:2], trajectory.kernel.strata))
    _trace(trajectory, np.array(scenarios, np.float64, order="C"), out)
    return out
