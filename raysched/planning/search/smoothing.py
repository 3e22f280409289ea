"""Among plans of equal value, the one that a person would choose."""

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.polytope import Polytope
from raysched.planning.feasible.projection import repair_solution
from raysched.planning.feasible.quadratic import QuadraticProgram, Unsolved
from raysched.planning.scorer import Scorer

_EQUAL_WITHIN = 2e-5  # as a share of the objective
_STIFFNESS = (0.03, 3.0, 300.0, 3e4, 3e6)
_USE = 4.0  # the reward for using a dose, against a cost of 1/2 for a jump of one typical dose


def smoothed(scorer: Scorer, constraints: Constraints, plan: Floats) -> Floats:
    """The smoothest plan near `plan` that leaves no doses idle, pulls no lever in vain, and is no worse.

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
        program = QuadraticProgram(polytope, curvature, cut=no_worse)
        try:
            smooth = repair_solution(constraints, program.solve(-ties * x - use)[None])
        except Unsolved:  # the plan is as good without smoothing
            continue
        if scorer.score(smooth)[0] <= value + _EQUAL_WITHIN * abs(value):
            return smooth[0]
    return plan
