"""The ODE posterior: solve the equations, and score the solution against the observations.

log p(position | y) = log prior(θ) + log |dθ/d position| + Σ_i log p(y_i | mean_i(θ))
"""

import copy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from scipy import sparse

from raysched.arrays import Floats
from raysched.inference.laplace import guide
from raysched.inference.laplace.guide import Guide, no_guide
from raysched.inference.mcmc import nuts
from raysched.inference.posterior import graph
from raysched.inference.posterior.density import CompiledDensity
from raysched.inference.posterior.graph import Graph
from raysched.inference.posterior.likelihood import Likelihood, log_likelihood
from raysched.kernel.native.cache import compiled, internal
from raysched.kernel.native.rows import fill
from raysched.kernel.program import Program
from raysched.kernel.solver import trajectory
from raysched.kernel.solver.inputs import InputTable
from raysched.kernel.solver.trajectory import Trajectory


class OdeTarget(NamedTuple):
    graph: Graph
    likelihood: Likelihood
    path: Trajectory
    guide: Guide


@internal
def _log_density(target: OdeTarget, position: Floats, gradient: Floats) -> float:
    path, scenario = target.path, target.graph.nodes
    is_guided = len(target.guide.columns) > 0
    total = guide.forward(target.guide, position)
    total += graph.forward(target.graph, target.guide.position if is_guided else position)
    trajectory.forward(path, scenario, True)
    fill(path.g_outputs, 0.0)
    total += log_likelihood(target.likelihood, target.graph, path.outputs, path.g_outputs)
    trajectory.backward(path, scenario, target.graph.g_nodes)
    graph.backward(target.graph, target.guide.g_position if is_guided else gradient)
    guide.backward(target.guide, gradient)
    return total


nuts.register(OdeTarget, _log_density)


@compiled
def _evaluate(target: OdeTarget, position: Floats, gradient: Floats) -> float:
    return _log_density(target, position, gradient)


@compiled
def _run(target: OdeTarget, arguments: tuple) -> tuple[float, int, int]:
    space, step, acceptance, rng, positions, gradients = arguments
    return nuts.run(target, space, step, acceptance, rng, positions, gradients)


@dataclass(frozen=True)
class OdeDensity:
    """The density, with `steps` solver steps between any two days or observation times.

    With a `guide`, it is that of the guide's coordinates.
    """

    graph: Graph
    likelihood: Likelihood
    inputs: InputTable
    program: Program
    factors: list[sparse.csr_array]
    controls: Floats
    times: Floats
    steps: int
    guide: Guide = field(default_factory=no_guide)

    def load(self) -> CompiledDensity:
        path = trajectory.build_trajectory(
            self.program, self.inputs, self.factors, self.times, self.steps
        )
        trajectory.set_controls(path, self.controls, 0)
        trajectory.trace(path, self.graph.nodes)  # sets the forcing, which no unknown enters
        # Copies, since arrays that come through Ray are read-only.
        copied_graph, likelihood, guided = copy.deepcopy((self.graph, self.likelihood, self.guide))
        target = OdeTarget(copied_graph, likelihood, path, guided)
        return CompiledDensity(target, _evaluate, _run, partial(guide.to_positions, guided))
