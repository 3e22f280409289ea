"""The spectral projected gradient method of Birgin, Martínez and Raydan (2000).

Each step projects a gradient step of the Barzilai-Borwein length, and a non-monotone line search
accepts it or backs off. Several plans advance in lockstep, so that an iteration is one broadcast
to the workers; or each is a task of its own. Arrays have a leading axis for those plans.
"""

import copy
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.context import Context
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.projection import is_simple
from raysched.planning.feasible.quadratic import Unsolved
from raysched.planning.scorer import Scorer
from raysched.planning.search.distances import metric_of
from raysched.progress import Advance, ignore

_MEMORY = 8  # a step must beat the worst of this many values, not the last
_LONGEST_STEP = 1000  # as a multiple of the first
_MANY_ENTRIES, _WORTH_WORKERS = 1000, 10_000  # of a plan, counting a week of equal days once
_FEW_SCENARIOS = 128


@dataclass
class _Descent:
    plans: Floats
    gradient: Floats
    direction: Floats  # from the plans to the next trial
    recent: Floats  # the last accepted values
    best: Floats
    least: Floats  # (iterations, plans): the value of the best plan so far
    active: Bools


class Stop(NamedTuple):
    """When a descent ends.

    A plan stops when it has gained less than `tolerance`, as a share, in its last iterations.
    """

    tolerance: float
    iterations: int


def descend(
    scorer: Scorer,
    constraints: Constraints,
    plans: Floats,
    softness: float,
    stop: Stop,
    context: Context,
    advance: Advance = ignore,
) -> tuple[Floats, Floats]:
    """The best plan reached from each of the valid `plans`, and the least value by iteration."""
    # Where the quadratic programs take longer than the scenarios, a broadcast gains nothing.
    entries = 0 if is_simple(constraints) else constraints.period_bounds[0].size
    if len(plans) == 1 or entries < _MANY_ENTRIES or scorer.futures.count > _FEW_SCENARIOS:
        return _descend_together(scorer, context, constraints, plans, softness, stop, advance)
    if entries > _WORTH_WORKERS:
        context.backend.prepare(_descend_together, len(plans))
    shared = scorer.serial(), context.serial(), constraints
    calls = [(*shared, plan[None], softness, stop) for plan in plans]
    each = context.map(
        _descend_together, calls, lambda done: advance(done * stop.iterations / len(calls))
    )
    found, values = zip(*each, strict=True)
    longest = max(map(len, values))
    return np.vstack(found), np.min([np.pad(x, (0, longest - len(x)), "edge") for x in values], 0)


def _descend_together(
    scorer: Scorer,
    context: Context,
    constraints: Constraints,
    plans: Floats,
    softness: float,
    stop: Stop,
    advance: Advance = ignore,
) -> tuple[Floats, Floats]:
    metric = metric_of(constraints)

    def step_length(gradient: Floats, multiple: float) -> Floats:
        steepest = np.maximum(np.abs(gradient).max(axis=(1, 2)), 1e-200)
        return multiple * metric.first_step * constraints.typical_dose / steepest

    def direction(x: Floats, gradient: Floats, length: Floats) -> Floats:
        # A long step makes the hardest program. If a short one fails too, that is no convergence.
        for share in (1, 0.03):
            with suppress(Unsolved):
                return metric.step(x, share * length[:, None, None] * gradient) - x
        return metric.step(x, 1e-3 * length[:, None, None] * gradient) - x

    def start() -> _Descent:
        values, gradient = scorer.gradient(plans, softness)
        return _Descent(
            plans=plans.copy(),
            gradient=gradient,
            direction=direction(plans, gradient, step_length(gradient, 1)),
            recent=np.tile(values[:, None], _MEMORY),
            best=plans.copy(),
            least=values[None],
            active=np.ones(len(plans), bool),
        )

    def step(before: _Descent) -> _Descent | None:
        state = copy.deepcopy(before)
        least = state.least[-1].copy()
        slopes = (state.gradient * state.direction).sum(axis=(1, 2))
        state.active &= slopes < -1e-9 * np.abs(least)
        if len(state.least) > metric.patience:
            state.active &= state.least[-1 - metric.patience] - least > stop.tolerance * np.abs(
                least
            )
        active = np.flatnonzero(state.active)
        if not len(active) or len(state.least) > stop.iterations:
            return None
        trial = state.plans[active] + state.direction[active]
        values, gradient = scorer.gradient(trial, softness)
        better = values < least[active]
        state.best[active[better]], least[active[better]] = trial[better], values[better]

        accepted = values <= state.recent[active].max(axis=1) + 1e-4 * slopes[active]
        rejected, moved = active[~accepted], active[accepted]
        # Back off to the minimum of the parabola through what is known along the line.
        bend = values[~accepted] - state.recent[rejected, -1] - slopes[rejected]
        state.direction[rejected] *= np.clip(-slopes[rejected] / (2 * bend), 0.1, 0.5)[
            :, None, None
        ]
        if len(moved):
            change, gradient = state.direction[moved], gradient[accepted]
            squared = metric.squared(change)
            curvature = (change * (gradient - state.gradient[moved])).sum(axis=(1, 2))
            length = squared / np.maximum(curvature, squared / step_length(gradient, _LONGEST_STEP))
            state.plans[moved], state.gradient[moved] = trial[accepted], gradient
            state.direction[moved] = direction(trial[accepted], gradient, length)
            state.recent[moved] = np.column_stack([state.recent[moved, 1:], values[accepted]])
        state.least = np.vstack([state.least, least])
        advance(1)
        return state

    state = context.iterate("descent", _Descent, start, step)
    return state.best, state.least.min(axis=1)
