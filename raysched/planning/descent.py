"""Spectral projected gradient descent, from several plans at once.

The plans advance in lockstep, so that each iteration is one broadcast to the workers.
"""

import numpy as np

from raysched.arrays import Floats
from raysched.context import Advance, Context, State
from raysched.planning.limits import Limits
from raysched.planning.projection import project
from raysched.planning.scorer import Scorer

_MEMORY = 8  # a step must beat the worst of this many values, not the last
_PATIENCE = 15  # iterations over which the gain is judged


def descend(
    scorer: Scorer,
    limits: Limits,
    plans: Floats,
    softness: float,
    tolerance: float,
    iterations: int,
    context: Context,
    advance: Advance = lambda _: None,
) -> tuple[Floats, Floats]:
    """The best plan reached from each of the valid `plans`, and the least value by iteration.

    A plan stops when it has gained less than `tolerance`, as a share, in its last iterations.
    """
    reach = max(float(limits.high.mean()), 1.0)

    def longest(gradient: Floats, sizes: float) -> Floats:
        """The step that moves no dose by more than `sizes` typical caps."""
        return sizes * reach / np.maximum(np.abs(gradient).max(axis=(1, 2)), 1e-200)

    def heading(x: Floats, gradient: Floats, step: Floats) -> Floats:
        return project(limits, x - step[:, None, None] * gradient * limits.scale) - x

    def start() -> State:
        values, gradient = scorer.gradient(plans, softness)
        return {
            "x": plans,
            "gradient": gradient,
            "direction": heading(plans, gradient, longest(gradient, 0.3)),
            "recent": np.tile(values[:, None], _MEMORY),
            "best": plans,
            "least": values[None],
            "active": np.ones(len(plans), bool),
        }

    def step(before: State) -> State | None:
        state = {name: value.copy() for name, value in before.items()}
        x, gradient, direction, recent = (
            state[name] for name in ("x", "gradient", "direction", "recent")
        )
        least = state["least"][-1].copy()
        slopes = (gradient * direction).sum(axis=(1, 2))
        state["active"] &= slopes < -1e-9 * np.abs(least)
        if len(state["least"]) > _PATIENCE:
            state["active"] &= state["least"][-1 - _PATIENCE] - least > tolerance * np.abs(least)
        active = np.flatnonzero(state["active"])
        if not len(active) or len(state["least"]) > iterations:
            return None
        trial = x[active] + direction[active]
        values, fresh = scorer.gradient(trial, softness)
        better = values < least[active]
        state["best"][active[better]], least[active[better]] = trial[better], values[better]

        taken = values <= recent[active].max(axis=1) + 1e-4 * slopes[active]
        back = active[~taken]
        # Back to the minimum of the parabola through what is known along the line.
        bend = values[~taken] - recent[back, -1] - slopes[back]
        direction[back] *= np.clip(-slopes[back] / (2 * bend), 0.1, 0.5)[:, None, None]
        if len(moved := active[taken]):
            change, fresh = direction[moved], fresh[taken]
            length = (change**2 / limits.scale).sum(axis=(1, 2))
            curvature = (change * (fresh - gradient[moved])).sum(axis=(1, 2))
            spectral = length / np.maximum(curvature, length / longest(fresh, 300))
            x[moved], gradient[moved] = trial[taken], fresh
            direction[moved] = heading(x[moved], fresh, spectral)
            recent[moved] = np.column_stack([recent[moved, 1:], values[taken]])
        state["least"] = np.vstack([state["least"], least])
        advance(1)
        return state

    state = context.iterate("descent", start, step)
    return state["best"], state["least"].min(axis=1)
