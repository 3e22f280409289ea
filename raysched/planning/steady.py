"""Among plans of equal value, the one that a person would choose."""

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.planning.limits import Limits
from raysched.planning.projection import Polytope, repair
from raysched.planning.scorer import Scorer

EQUAL_WITHIN = 2e-5  # as a share of the objective
_STIFFNESS = (0.03, 3.0, 300.0, 3e4, 3e6)
_DRIBBLE = 0.01  # as a share of a region's cap
_USE = 4.0  # the reward for using a dose, against a cost of 1/2 for a jump of one typical cap


def steady(scorer: Scorer, limits: Limits, plan: Floats) -> Floats:
    """The smoothest plan near `plan` that leaves no doses idle and is no worse.

    Doses are tied to their present values in proportion to their effect, ever more stiffly,
    until the objective holds. Those with no effect, as after the peak, are always free.
    """
    (value,), (gradient,) = scorer.gradient(plan[None])
    region = Polytope(limits)
    x = region.flatten(plan)
    slope = region.flatten_gradient(gradient) / max(abs(value), 1e-300)
    periods = len(limits.starts)
    days = np.repeat(limits.lengths, plan.shape[1])
    sizes = np.tile(limits.scale, periods)
    jumps = sparse.kron(np.diff(np.eye(periods), axis=0), sparse.diags_array(limits.scale**-0.5))
    effect = (np.abs(slope) / max(np.abs(slope).max(), 1e-300) + 1e-9) / sizes
    norm = max(float(np.abs(slope).max()), 1e-12)
    for stiffness in _STIFFNESS:
        ties = stiffness * effect
        curvature = jumps.T @ jumps + sparse.diags_array(ties)
        candidate = region.minimise(
            curvature, -ties * x - _USE * days, (slope / norm, (slope @ x + 1e-9) / norm)
        )
        for each in (_without_dribbles(limits, candidate), candidate):
            if scorer.score(each[None])[0] <= value + EQUAL_WITHIN * abs(value):
                return each
    return plan


def _without_dribbles(limits: Limits, plan: Floats) -> Floats:
    """Nobody ships a handful of doses: they go to the regions that get more that day. What those
    cannot take goes to one region, in one shipment."""
    above = plan - limits.low
    most = np.minimum(limits.high - limits.low, above.sum(axis=1, keepdims=True))
    dribbles = above < _DRIBBLE * most
    spare = (above * dribbles).sum(axis=1, keepdims=True)
    takers = above * (~dribbles & (plan < limits.high - 1))
    shares = takers / np.maximum(takers.sum(axis=1, keepdims=True), 1e-300)
    moved = np.minimum(np.where(dribbles, limits.low, plan) + spare * shares, limits.high)
    largest = np.argmax(above * dribbles, axis=1)
    moved[np.arange(len(plan)), largest] += (plan - moved).sum(axis=1)
    return repair(limits, moved[None])[0]
