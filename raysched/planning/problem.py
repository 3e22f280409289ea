"""What is to be planned: the epidemic, the vaccine, the constraints and the objective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.errors import InputError
from raysched.kernel.binding import bind
from raysched.kernel.codegen.generate import generate
from raysched.kernel.codegen.system import build_system
from raysched.kernel.curves import Curves
from raysched.kernel.doses.dosing import Dosing
from raysched.kernel.simulator import KernelSimulation
from raysched.kernel.solver.measures import MEASURES, Horizon
from raysched.model.dynamics import Dynamics, first_day, luck_column
from raysched.model.equations import Output
from raysched.model.variables import Layout
from raysched.planning.baselines.sharing import pro_rata
from raysched.planning.columns import PlanColumns
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.response.campaigns import Response, Watch
from raysched.planning.risk import Risk
from raysched.scenarios.ensemble import EnsembleLayout, EnsembleSimulation, by_member
from raysched.scenarios.futures import Futures
from raysched.scenarios.simulation import Simulation


@dataclass(frozen=True)
class Objective:
    """What a plan minimises.

    A scenario's outcome is the `measure` of `expression` from day `first` on.
    """

    text: str  # the expression, as the study wrote it
    expression: sp.Expr
    measure: str
    first: int
    regional: bool
    capacity: Floats
    risk: Risk


@dataclass(frozen=True)
class Solver:
    precision: str
    steps: int  # a day

    @classmethod
    def finest(cls, solvers: Sequence["Solver"]) -> "Solver":
        return cls(max(each.precision for each in solvers), max(each.steps for each in solvers))


@dataclass(frozen=True)
class Member:
    """The parts of a problem in which the members of an ensemble may differ."""

    dynamics: Dynamics
    columns: PlanColumns  # with its vaccine
    objective: Objective
    watch: Watch | None = None


class Epidemic(NamedTuple):
    """Daily values in some scenarios."""

    objective: Floats  # the objective's expression: (scenarios, days, strata)
    infections: Floats  # people a day, likewise
    states: Floats  # (scenarios, days, compartments, strata)


@dataclass(frozen=True)
class Problem:
    """A planning problem.

    A plan has a row for each dose day. The first `past_days` of them are fixed by the bounds. If there are
    `members`, each scenario is solved by the model of one of those.
    """

    dynamics: Dynamics
    columns: PlanColumns
    constraints: Constraints
    objective: Objective
    days: int  # the last that is simulated
    past_days: int
    floor: float  # the share of its pro rata doses that the constraints ensure each stratum
    priorities: dict[str, Floats] = field(default_factory=dict)  # baselines: 1 by tier and stratum
    fixed_plans: dict[str, Floats] = field(default_factory=dict)  # baselines from tables
    waits: dict[str, int] = field(default_factory=dict)  # of the rules that set their own
    members: dict[str, Member] = field(default_factory=dict)
    # With these two the decision is campaigns, and plans of daily doses serve only to check the solver.
    response: Response | None = None
    watch: Watch | None = None

    def of_member(self, name: str) -> "Problem":
        """The problem if that member were the only model. The name "" stands for the problem's own."""
        return replace(self, **vars(self.members[name]), members={}) if name else self

    def parts(self, futures: Futures) -> list[tuple["Problem", Futures]]:
        """Each member's problem, with those of the scenarios that it solves."""
        return [(self.of_member(name), own) for name, own in by_member(futures).items()]

    @property
    def compartments(self) -> list[str]:
        """Those that every model has."""
        models = [each.dynamics.model for each in self.members.values()] or [self.dynamics.model]
        first, *others = (model.compartments for model in models)
        return [name for name in first if all(name in each for each in others)]

    @property
    def dosing(self) -> Dosing:
        return self.columns.dosing

    @property
    def dose_days(self) -> range:
        return range(self.dosing.first_day, self.dosing.first_day + self.constraints.shape[0])

    def refuse_late_start(self, day: int, name: Callable[[int], str]) -> None:
        """Stop if futures that begin on this day would pass over some of the plan."""
        if day > (free := self.dose_days.start + self.past_days):
            raise InputError(
                f"the scenarios go on from their state on {name(day)}, "
                f"so a plan cannot begin on {name(free)}.",
                ("budget", "first"),
            )

    @cached_property
    def pro_rata(self) -> Floats:
        return pro_rata(self.constraints)

    @property
    def no_doses(self) -> Floats:
        """The plan with nothing but what has already been given, not even the second doses that are due."""
        plan = self.constraints.low.copy()
        plan[self.past_days :] = 0
        return plan

    def simulation(self, layout: Layout, solver: Solver) -> Simulation:
        if not isinstance(layout, EnsembleLayout):
            return self.own_simulation(layout, solver)
        members = [
            self.of_member(x).own_simulation(own, solver) for x, own in layout.members.items()
        ]
        return EnsembleSimulation(tuple(members), layout.member_columns)

    @property
    def without_chance(self) -> "Problem":
        return replace(self, dynamics=self.dynamics.with_chance(None))

    def own_simulation(self, layout: Layout, solver: Solver) -> KernelSimulation:
        """The simulation of the problem's own model, without regard to any members."""
        objective, dynamics = self.objective, self.dynamics.resumed(layout)
        output = Output(objective.expression, self.is_integrated)
        system = build_system(dynamics.model, [output], self.dosing, dynamics.has_onsets(layout))
        program = generate(system, solver.precision, dynamics.strata)
        horizon = self.horizon(layout, solver.steps)
        inputs = bind(dynamics, program.parameters, layout, self.dosing)
        factors = dynamics.strata.factors()
        own = KernelSimulation(program, inputs, factors, self.dosing, horizon, objective.capacity)
        if not dynamics.model.chance:
            return own
        return replace(
            own,
            equations=self.without_chance.own_simulation(layout, solver),
            luck=luck_column(layout),
        )

    def horizon(self, layout: Layout, steps: int) -> Horizon:
        objective, first = self.objective, first_day(layout)
        return Horizon(
            last=self.days,
            steps=steps,
            first_control=self.dosing.first_control,
            first_planned=max(self.dosing.first_day + self.past_days, first),
            first_measured=max(objective.first, first),
            first=first,
            measure=MEASURES[objective.measure].code,
            parts=len(self.dynamics.strata.regions) if objective.regional else 1,
        )

    @property
    def shown(self) -> list[Output]:
        """The outputs that an `Epidemic` has."""
        model = self.dynamics.model
        return list(map(Output, [self.objective.expression, model.infections, *model.derivatives]))

    @property
    def is_integrated(self) -> bool:
        """Whether the objective is an integral over time.

        The total of compartments that nobody leaves is how many enter them, not person-days.
        """
        model = self.dynamics.model
        named = self.objective.expression.free_symbols & {*model.derivatives, *model.rates}
        counts_itself = bool(named) and named <= model.absorbing
        return MEASURES[self.objective.measure].integrates and not counts_itself


class EpidemicSolver:
    """Whole epidemics under any plan, in scenarios of one layout."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._curves = Curves(problem.dynamics, problem.shown, layout, problem.dosing)
        self._days = np.arange(problem.days + 1.0)

    def __call__(self, plan: Floats, scenarios: Floats, steps: int) -> Epidemic:
        values = self._curves.solve(scenarios, self._days, steps, plan)
        return Epidemic(
            objective=values[:, :, 0], infections=values[:, :, 1], states=values[:, :, 2:]
        )
