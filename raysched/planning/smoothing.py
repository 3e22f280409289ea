"""Among plans of equal value, the one that a person would choose."""

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.planning.constraints import Constraints
from raysched.planning.polytope import Polytope
from raysched.planning.projection import mended, projector
from raysched.planning.scorer import Scorer

_EQUAL_WITHIN = 2e-5  # as a share of the objective
_STIFFNESS = (0.03, 3.0, 300.0, 3e4, 3e6)
_SMALL_SHIPMENT = 0.01  # as a share of what its people would get on an average day, by population
_ROUNDS = 4
_USE = 4.0  # the reward for using a dose, against a cost of 1/2 for a jump of one typical dose


def smoothed(scorer: Scorer, constraints: Constraints, plan: Floats) -> Floats:
    """The smoothest plan near `plan` that leaves no doses idle, pulls no lever in vain, and is no
    worse; then without small shipments.

    A quadratic program penalises jumps between periods. Doses are tied to their present values in
    proportion to their effect, ever more stiffly, until the objective holds. Those with no effect,
    as after the peak, are always free.
    """
    (value,), (gradient,) = scorer.gradient(plan[None])
    polytope, periods = Polytope(constraints), len(constraints.starts)
    x = polytope.flatten(plan)
    slope = polytope.flatten_gradient(gradient) / max(abs(value), 1e-300)
    use = np.outer(constraints.lengths, np.where(constraints.is_dose, _USE, -_USE)).ravel()
    differences = np.diff(np.eye(periods), axis=0)
    jumps = sparse.kron(differences, sparse.diags_array(constraints.scale**-0.5))
    steepest = float(np.abs(slope).max())
    effect = (np.abs(slope) / max(steepest, 1e-300) + 1e-9) / np.tile(constraints.scale, periods)
    norm = max(steepest, 1e-12)
    no_worse = slope / norm, (slope @ x + 1e-9) / norm
    for stiffness in _STIFFNESS:
        ties = stiffness * effect
        curvature = jumps.T @ jumps + sparse.diags_array(ties)
        smooth = mended(constraints, polytope.solver(curvature, no_worse)(-ties * x - use)[None])
        if scorer.score(smooth)[0] <= value + _EQUAL_WITHIN * abs(value):
            plan = smooth[0]
            break
    return without_small_shipments(constraints, plan)


def without_small_shipments(constraints: Constraints, plan: Floats) -> Floats:
    """Nobody ships a handful of doses: they go to those who get more that day, or are kept back.
    Only second doses that are due can be left as a small shipment."""
    low, size = constraints.low, constraints.population * constraints.is_dose
    in_a_day = (plan * constraints.is_dose).sum(axis=1)
    if not in_a_day.any():
        return plan
    least = _SMALL_SHIPMENT * in_a_day[in_a_day > 0].mean() * size / size.sum()
    shipment = np.arange(len(size))
    if constraints.shipment is not None:
        shipment[constraints.is_dose] = constraints.shipment
    members = sparse.csr_array((np.ones(len(size)), (np.arange(len(size)), shipment)))
    project = projector(constraints)
    for _ in range(_ROUNDS):
        is_small = (plan < least) | (plan @ members < least @ members)[:, shipment]
        spare = ((plan - low) * is_small).sum(axis=1, keepdims=True)
        if spare.max() < 0.1:
            break
        offered = plan + spare * size / size.max()
        plan = project(np.where(is_small, low - 100 * least, offered)[None])[0]
    return plan
