"""Whole solutions of a model, for any scenarios and doses."""

from collections.abc import Sequence

import numpy as np

from raysched.arrays import Floats
from raysched.kernel.binding import bind
from raysched.kernel.codegen.generate import generate
from raysched.kernel.codegen.system import build_system
from raysched.kernel.doses.dosing import Dosing
from raysched.kernel.solver.trajectory import build_trajectory, set_controls, trace
from raysched.model.chance import with_own_luck
from raysched.model.dynamics import Dynamics, first_day, luck_column
from raysched.model.equations import Output
from raysched.model.variables import Layout


class Curves:
    """Solves for some outputs, in scenarios of one layout. Without a `dosing` there are no doses."""

    def __init__(
        self, dynamics: Dynamics, outputs: Sequence[Output], layout: Layout, dosing: Dosing | None
    ) -> None:
        dynamics = dynamics.resumed(layout)
        self._first, self._luck = first_day(layout), luck_column(layout)
        system = build_system(dynamics.model, outputs, dosing, dynamics.has_onsets(layout))
        self._program = generate(system, adjoint=False)
        self._inputs = bind(dynamics, self._program.parameters, layout, dosing)
        self._factors = dynamics.strata.factors()
        self._dosing = dosing

    def solve(
        self,
        scenarios: Floats,
        times: Floats,
        steps: int,
        plan: Floats | None = None,
        first: int | None = None,
    ) -> Floats:
        """The outputs (scenarios, times, outputs, strata), for scenarios (count, columns), in `steps`
        solver steps a day.

        Without a plan, only the earlier doses act. Before the scenarios begin, the outputs have their first values.
        With `first`, their state is taken for that of this day.
        """
        first = self._first if first is None else first
        at, which = np.unique(np.maximum(times, first), return_inverse=True)
        trajectory = build_trajectory(self._program, self._inputs, self._factors, at, steps, first)
        if self._dosing:
            controls = self._dosing.controls(self._dosing.no_plan if plan is None else plan)
            set_controls(trajectory, controls, self._dosing.first_control)
        outputs = trace(trajectory, with_own_luck(scenarios, self._luck))
        return outputs if len(at) == len(times) else outputs[:, which]
