"""What is to be planned: the epidemic, the vaccine, the limits and the aim."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.errors import RunError
from raysched.kernel import outcomes
from raysched.kernel.dynamics import Curves, Dynamics
from raysched.kernel.generate import generate
from raysched.kernel.simulator import Dosing, Simulation, Simulator
from raysched.kernel.system import Output, build_system
from raysched.planning.baselines import pro_rata
from raysched.planning.limits import Limits
from raysched.planning.options import SolverOptions
from raysched.planning.risk import Risk
from raysched.scenarios.sets import ScenarioSet

_STEPS = (1, 2, 4, 8, 16, 32, 64)
_MEASURES = {"peak": outcomes.PEAK, "total": outcomes.CHANGE, "excess": outcomes.EXCESS}


@dataclass(frozen=True)
class Objective:
    """A scenario's outcome is the `measure` of `expression` from day `first` on."""

    expression: sp.Expr
    measure: Literal["peak", "total", "excess"]
    first: int
    regional: bool
    capacity: Floats
    risk: Risk


@dataclass(frozen=True)
class Problem:
    dynamics: Dynamics
    dosing: Dosing
    limits: Limits
    objective: Objective
    first_dose: int
    days: int
    solver: SolverOptions

    @property
    def dose_days(self) -> range:
        return range(self.first_dose, self.first_dose + len(self.limits.low))

    @cached_property
    def pro_rata(self) -> Floats:
        return pro_rata(self.limits)

    @property
    def no_doses(self) -> Floats:
        """Nothing but what has already been given."""
        return self.limits.low * (np.arange(len(self.limits.low)) < self.limits.locked)[:, None]

    def simulation(self, columns: tuple[str, ...], precision: str, steps: int) -> Simulation:
        objective, dynamics = self.objective, self.dynamics
        # The total of a compartment that nobody leaves is how many enter it, not person-days.
        states = objective.expression.free_symbols & {
            *dynamics.model.derivatives,
            *dynamics.model.rates,
        }
        counts_itself = bool(states) and states <= dynamics.model.absorbing
        output = Output(objective.expression, objective.measure == "total" and not counts_itself)
        system = build_system(
            dynamics.model, [output], self.dosing.reach, dynamics.has_onsets(columns)
        )
        program = generate(system, precision, dynamics.mobility)
        measure = _MEASURES[objective.measure]
        schedule = outcomes.Schedule(
            self.days, steps, self.first_dose, objective.first, measure, objective.regional
        )
        inputs = dynamics.inputs(program, columns)
        return Simulation(
            program, inputs, dynamics.mobility, self.dosing, schedule, objective.capacity
        )

    def checked_simulation(self, scenarios: ScenarioSet, rng: np.random.Generator) -> Simulation:
        """The cheapest precision and step at which halving the step changes no outcome by more
        than the tolerance, on the set's extreme scenarios and under extreme plans."""
        indices, solver = scenarios.extremes(rng), self.solver
        probes = scenarios.take(indices)[0]
        plans = np.array([self.no_doses, self.pro_rata, self.limits.high])
        self._check_start(scenarios, indices, probes)

        def solve(simulation: Simulation, steps: int) -> Floats:
            simulator = Simulator(_with_steps(simulation, steps))
            return simulator.outcomes(simulator.controls(plans), probes)

        for precision in (
            ("float32", "float64") if solver.precision == "auto" else (solver.precision,)
        ):
            simulation = self.simulation(scenarios.columns, precision, 1)
            ladder = _STEPS if solver.steps == "auto" else (solver.steps,)
            coarse = solve(simulation, ladder[0])
            for steps in ladder:
                fine = solve(simulation, 2 * steps)
                # An outcome near 0 is judged on the scale of the others.
                usual = np.abs(fine[np.isfinite(fine)]).mean() if np.isfinite(fine).any() else 0
                with np.errstate(all="ignore"):
                    errors = np.abs(fine - coarse) / np.maximum(np.abs(fine), max(usual, 1e-9))
                errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(axis=0)
                if errors.max() <= solver.tolerance:
                    return _with_steps(simulation, steps)
                coarse = fine
        worst = int(np.argmax(errors))
        problem = (
            f"changes by {errors[worst]:.2g} when the step is halved"
            if errors[worst] < np.inf
            else "is not finite"
        )
        raise RunError(
            f"with {steps} step(s) a day, the outcome of scenario {indices[worst] + 1:,} "
            f"({scenarios.describe(probes[worst])}) {problem}. Check those values, or the "
            "settings under `solver`."
        )

    def _check_start(self, scenarios: ScenarioSet, indices: np.ndarray, probes: Floats) -> None:
        if not self.dynamics.model.counts_people:
            return
        names = self.dynamics.model.compartments
        states = self.curves(scenarios.columns, steps=16, days=1)(self.no_doses[:0], 0, probes)[
            :, :, 2:
        ]
        for probe, _, state, _ in np.argwhere(states < -1e-9 * self.dynamics.population)[:1]:
            raise RunError(
                f"in scenario {indices[probe] + 1:,} ({scenarios.describe(probes[probe])}), "
                f"{names[state]} is negative within a day. Check those values and the initial state."
            )

    def curves(self, columns: tuple[str, ...], steps: int, days: int | None = None) -> Curves:
        """Trajectories of the objective's expression, of new infections, and of each compartment."""
        model = self.dynamics.model
        change = model.derivatives[sp.Symbol(model.vaccinated)].xreplace(
            {sp.Symbol("vaccination"): 0}
        )
        leaving = [-term for term in sp.Add.make_args(change) if term.could_extract_minus_sign()]
        shown = [self.objective.expression, sp.Add(*leaving), *model.derivatives]
        return Curves(
            self.dynamics, list(map(Output, shown)), columns, self.dosing, days or self.days, steps
        )


def _with_steps(simulation: Simulation, steps: int) -> Simulation:
    return replace(simulation, schedule=simulation.schedule._replace(steps=steps))
