"""Finding short pulses in a model's rates, which a solver with a fixed step could pass over.

Halving the step does not reveal a pulse that lies between the points of both solutions. So each
part of a rate that depends on time and parameters alone is looked at on a much finer grid.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.errors import RunError
from raysched.kernel.binding import bind
from raysched.kernel.codegen.system import build_system
from raysched.model.dynamics import Dynamics
from raysched.model.equations import TIME, Output
from raysched.model.functions import evaluate
from raysched.model.variables import Layout

_STEPS = (1, 2, 4, 8, 16, 32, 64)  # a day, in the order in which they are tried
_POINTS_A_DAY = 8 * _STEPS[-1]
_UNSEEN = 0.1  # the share of a part's range that may go unseen between two of the solver's points
_TYPICAL_ROWS = 8


def steps_that_see_pulses(
    dynamics: Dynamics,
    outputs: Sequence[Output],
    layout: Layout,
    scenarios: Floats,
    days: int,
) -> tuple[int, ...]:
    """The numbers of steps a day, in rising order, at which the solver meets every pulse that the outputs
    depend on, in scenarios (count, columns)."""
    forcing = build_system(dynamics.model, outputs, None, onsets=False).forcing.values()
    least = 1
    for expression in forcing:
        parts = {part for part in sp.preorder_traversal(expression) if part.has(TIME)}
        for values in _parameter_values(dynamics, expression, layout, scenarios):
            times = _times_to_look_at(parts, values, days)
            for part in parts:
                least = max(least, _steps_for(part, values, times))
    return _STEPS[_STEPS.index(least) :]


def _parameter_values(
    dynamics: Dynamics, expression: sp.Expr, layout: Layout, scenarios: Floats
) -> Iterator[dict[str, float]]:
    """The expression's parameters where each is least and greatest, and in a few other cases."""
    names = sorted(symbol.name for symbol in expression.free_symbols - {TIME})
    if not names:
        yield {}
        return
    inputs = bind(dynamics, names, layout)
    chosen = [
        _telling_rows(inputs.values(scenarios, epoch).reshape(len(names), -1).T)
        for epoch in range(len(inputs.piece))
    ]
    for row in _telling_rows(np.vstack(chosen)):
        yield dict(zip(names, row, strict=True))


def _telling_rows(rows: Floats) -> Floats:
    rows = np.unique(rows, axis=0)
    typical = np.linspace(0, len(rows) - 1, _TYPICAL_ROWS).astype(int)
    return rows[np.unique([*rows.argmin(axis=0), *rows.argmax(axis=0), *typical])]


def _at(part: sp.Expr, values: Mapping[str, float], times: Floats) -> Floats:
    found = evaluate(part, {**values, TIME.name: times})
    return np.where(np.isfinite(found), found, np.nan)


def _times_to_look_at(parts: set[sp.Expr], values: Mapping[str, float], days: int) -> Floats:
    """A fine grid, and the times at which a part changes sign.

    However short a pulse is, it is written around such a time, as in exp(-((t - 20.3) / width)^2).
    """
    grid = np.arange(days * _POINTS_A_DAY + 1) / _POINTS_A_DAY
    times = [grid]
    for part in parts:
        y = _at(part, values, grid)
        before = np.flatnonzero(np.sign(y[:-1]) * np.sign(y[1:]) < 0)
        times.append(grid[before] + y[before] / (y[before] - y[before + 1]) / _POINTS_A_DAY)
    return np.concatenate(times)


def _steps_for(part: sp.Expr, values: Mapping[str, float], times: Floats) -> int:
    y = _at(part, values, times)
    if np.isnan(y).all():
        return 1
    allowed = _UNSEEN * (np.nanmax(y) - np.nanmin(y)) + 1e-9 * np.nanmax(np.abs(y))
    for steps in _STEPS:
        points = 2 * steps  # Runge-Kutta also looks at the middle of a step
        seen = _at(part, values, np.arange(int(times.max()) * points + 2) / points)
        before = (times * points).astype(int)
        left, right = seen[before], seen[before + 1]
        missed = (y > np.maximum(left, right) + allowed) | (y < np.minimum(left, right) - allowed)
        if not missed.any():
            return steps
    raise RunError(
        f"a rate has a pulse near t = {times[missed].min():.6g} that is too short to solve in "
        f"{steps} steps a day. Spread it over a longer time, such as a day."
    )
