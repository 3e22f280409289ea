"""Whole solutions of a model, for any scenarios and doses."""

from collections.abc import Sequence

from raysched.arrays import Floats
from raysched.kernel.binding import bind
from raysched.kernel.codegen.generate import generate
from raysched.kernel.codegen.system import build_system
from raysched.kernel.doses.dosing import Dosing
from raysched.kernel.solver.trajectory import build_trajectory, set_controls, trace
from raysched.model.dynamics import Dynamics
from raysched.model.equations import Output
from raysched.model.variables import Layout


class Curves:
    """Solves for some outputs, in scenarios of one layout. Without a `dosing` there are no doses."""

    def __init__(
        self, dynamics: Dynamics, outputs: Sequence[Output], layout: Layout, dosing: Dosing | None
    ) -> None:
        system = build_system(dynamics.model, outputs, dosing, dynamics.has_onsets(layout))
        self._program = generate(system, adjoint=False)
        self._inputs = bind(dynamics, self._program.parameters, layout, dosing)
        self._factors = dynamics.strata.factors()
        self._dosing = dosing

    def solve(
        self, scenarios: Floats, times: Floats, steps: int, plan: Floats | None = None
    ) -> Floats:
        """The outputs (scenarios, times, outputs, strata), for scenarios (count, columns), in `steps`
        solver steps a day.

        Without a plan, only the earlier doses act.
        """
        trajectory = build_trajectory(self._program, self._inputs, self._factors, times, steps)
        if self._dosing:
            controls = self._dosing.controls(self._dosing.no_plan if plan is None else plan)
            set_controls(trajectory, controls, self._dosing.first_control)
        return trace(trajectory, scenarios)
