"""The joint model of the unknowns and the observations, which every method of inference fits."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from raysched.arrays import Floats
from raysched.inference.posterior.graph import Graph
from raysched.inference.posterior.graph_builder import GraphBuilder
from raysched.inference.posterior.likelihood import Likelihood
from raysched.inference.posterior.observations import Observations
from raysched.inference.posterior.transform import Transform
from raysched.kernel.binding import bind
from raysched.kernel.codegen.generate import generate
from raysched.kernel.codegen.system import build_system
from raysched.kernel.doses.dosing import Dosing
from raysched.kernel.program import Program
from raysched.kernel.solver.inputs import InputTable
from raysched.kernel.solver.trajectory import Trajectory, build_trajectory, set_controls, trace
from raysched.model.dynamics import FUTURE, OWN_LUCK, RECENT, Dynamics, first_day, states_in
from raysched.model.variables import Layout

_OUTPUTS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class JointModel:
    """The dynamics, the observations and the unknowns of both.

    `doses_given` holds, as its earlier doses, those given up to the end of the data; None if there were
    none. Values of the unknowns are arrays (draws, layout.size).
    """

    dynamics: Dynamics
    observations: Observations
    doses_given: Dosing | None
    # With chance: the day from which plans go on, if the data reach beyond it. A fit keeps its state too.
    branch_day: int | None = None
    carried: Layout = field(default_factory=Layout)  # what else a forecast's futures have
    counts_infections: bool = (
        False  # week by week from the branch day on, as `counterfactual` needs them
    )

    def branching_on(self, day: int) -> "JointModel":
        """The model for plans that differ from the doses given from this day on."""
        is_needed = self.dynamics.model.chance and day < self.observations.last_day
        return replace(self, branch_day=day if is_needed else None)

    def counting_from(self, day: int) -> "JointModel":
        """The model for doses that differ from those given from this day on, while chance stays as it fell."""
        branching = self.branching_on(day)
        return replace(branching, counts_infections=branching.branch_day is not None)

    def going_on_from(self, fitted: Layout) -> "JointModel":
        """The model whose futures start from the latest state in a fit's layout, with luck of their own."""
        if not (states := states_in(fitted)):
            return self
        return replace(
            self, carried=states[max(states)] + fitted.select([RECENT]) + Layout((OWN_LUCK,))
        )

    @cached_property
    def layout(self) -> Layout:
        """The unknowns of the dynamics, those of the observations, and then the paths of drift.

        In a forecast, the choice of the covariates' future follows, and then what is `carried`.
        """
        paths = self.dynamics.path_layout(self.observations.last_day)
        future = Layout((FUTURE,) if self.dynamics.futures else ())
        return self.dynamics.unknowns + self.observations.unknowns + paths + future + self.carried

    @cached_property
    def program(self) -> Program:
        return self.program_in("float64")

    def program_in(self, precision: str) -> Program:
        dynamics = self.dynamics.resumed(self.carried)
        unknown = [
            name
            for name, each in dynamics.inputs.items()
            if any(variable in self.layout for variable in each.names) and not dynamics.model.chance
        ]
        outputs, onsets = self.observations.outputs, dynamics.has_onsets(self.layout)
        model = dynamics.model.with_counters() if self.counts_infections else dynamics.model
        return generate(build_system(model, outputs, self.doses_given, onsets, unknown), precision)

    @cached_property
    def controls(self) -> Floats:
        """The kernel's controls for the doses given: (days from day 0, rows, strata)."""
        strata = len(self.dynamics.strata)
        if self.doses_given is None:
            return np.zeros((0, 0, strata))
        controls = self.doses_given.controls(self.doses_given.no_plan)
        return np.pad(controls, [(self.doses_given.first_control, 0), (0, 0), (0, 0)])

    def predictor(self, steps: int) -> Callable[[Floats], Floats]:
        """A function from values to the observations' means (draws, observations)."""
        observations = self.observations
        later, which = np.unique(
            np.maximum(observations.times, first_day(self.carried)), return_inverse=True
        )
        trajectory = self._trajectory(later, steps)
        operator = observations.operator(observations.times, self.dynamics.strata)
        together = max(_OUTPUTS_AT_ONCE // operator.shape[1], 1)

        def predict(values: Floats) -> Floats:
            sums = []
            for first in range(0, len(values), together):
                outputs = trace(trajectory, some := values[first : first + together])
                if RECENT in self.carried:
                    outputs = self._with_recent(outputs[:, which], some)
                sums.append((operator @ outputs.reshape(len(outputs), -1).T).T)
            return np.vstack(sums) * observations.reporting(self.layout, values)

        return predict

    def _with_recent(self, outputs: Floats, values: Floats) -> Floats:
        """The outputs (draws, times, series, strata), with the fit's own at the times before its end."""
        kept = np.array(self.carried[RECENT].axes[0].labels, float)
        recent = values[:, self.layout.columns(RECENT)].reshape(
            len(values), len(kept), *outputs.shape[2:]
        )
        past = self.observations.times[self.observations.times < kept[-1]]
        weights = np.array([np.interp(past, kept, one) for one in np.eye(len(kept))])
        outputs[:, : len(past)] = np.einsum("kt,dk...->dt...", weights, recent)
        return outputs

    def predict(self, values: Floats, steps: int) -> Floats:
        return self.predictor(steps)(values)

    def states(self, values: Floats, times: Floats, steps: int) -> Floats:
        """The program's states (times, states, strata), for one vector of values."""
        trajectory = self._trajectory(times, steps)
        trace(trajectory, values[None])
        return trajectory.x[trajectory.marks, :, : len(self.dynamics.strata)]

    def _trajectory(self, times: Floats, steps: int) -> Trajectory:
        dynamics, first = self.dynamics.resumed(self.carried), first_day(self.carried)
        inputs = bind(dynamics, self.program.parameters, self.layout, self.doses_given)
        trajectory = build_trajectory(
            self.program, inputs, dynamics.strata.factors(), times, steps, first
        )
        set_controls(trajectory, self.controls, 0)
        return trajectory

    def compile_parts(
        self,
        transform: Transform,
        observations: Observations,
        times: Floats,
        strides: tuple[int, int, int],
        prior: bool,
        jacobian: bool,
    ) -> tuple[Graph, Likelihood, InputTable]:
        """What both densities are made of: a graph from the position to the log prior and the values; a
        likelihood of outputs at `times`; and the kernel's inputs among the graph's nodes."""
        layout = transform.layout
        builder = GraphBuilder(layout.size)
        value_nodes, terms = transform.add_to(builder, prior, jacobian)
        nodes = {
            each.name: value_nodes[layout.columns(each.name)] for each in observations.unknowns
        }
        likelihood = observations.likelihood(builder, nodes, times, self.dynamics.strata, strides)
        inputs = bind(self.dynamics, self.program.parameters, layout, self.doses_given)
        columns = np.where(inputs.column < 0, -1, value_nodes[inputs.column])
        return builder.finish(terms), likelihood, inputs._replace(column=columns)
