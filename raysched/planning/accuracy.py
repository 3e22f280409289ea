"""Choosing the solver's precision and step, and refusing scenarios that it cannot solve."""

from dataclasses import replace

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.errors import RunError
from raysched.kernel.simulator import Simulation, Simulator
from raysched.planning.problem import Problem
from raysched.scenarios.sets import ScenarioSet

_STEPS = (1, 2, 4, 8, 16, 32, 64)


def checked_simulation(
    problem: Problem, scenarios: ScenarioSet, rng: np.random.Generator
) -> Simulation:
    """The cheapest precision and step at which halving the step changes no outcome by more than
    the tolerance, on the set's extreme scenarios and under extreme plans."""
    indices, solver = scenarios.extremes(rng), problem.solver
    probes = scenarios.take(indices)[0]
    plans = np.array([problem.no_doses, problem.pro_rata, problem.limits.high])
    _check_start(problem, scenarios, indices)

    def solve(simulation: Simulation, steps: int) -> Floats:
        simulator = Simulator(_with_steps(simulation, steps))
        return simulator.outcomes(simulator.controls(plans), probes)

    precisions = ("float32", "float64") if solver.precision == "auto" else (solver.precision,)
    ladder = _STEPS if solver.steps == "auto" else (solver.steps,)
    for precision in precisions:
        simulation = problem.simulation(scenarios.columns, precision, 1)
        coarse = solve(simulation, ladder[0])
        for steps in ladder:
            fine = solve(simulation, 2 * steps)
            errors = _errors(coarse, fine)
            if errors.max() <= solver.tolerance:
                return _with_steps(simulation, steps)
            coarse = fine
    worst = int(np.argmax(errors))
    fault = f"changes by {errors[worst]:.2g} when the step is halved"
    raise RunError(
        f"with {steps} step(s) a day, the outcome of {scenarios.describe(indices[worst])} "
        f"{fault if errors[worst] < np.inf else 'is not finite'}. Check those values, the "
        "model's rates, or the settings under `solver`."
    )


def _errors(coarse: Floats, fine: Floats) -> Floats:
    """Each scenario's largest relative error. An outcome near 0 is judged on the others' scale."""
    usual = np.abs(fine[np.isfinite(fine)]).mean() if np.isfinite(fine).any() else 0
    with np.errstate(all="ignore"):
        errors = np.abs(fine - coarse) / np.maximum(np.abs(fine), max(usual, 1e-9))
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(axis=0)


def _check_start(problem: Problem, scenarios: ScenarioSet, indices: Ints) -> None:
    model = problem.dynamics.model
    if not model.counts_people:
        return
    first_day = problem.curves(scenarios.columns, steps=16, days=1)
    states = first_day(problem.no_doses[:0], 0, scenarios.take(indices)[0])[:, :, 2:]
    if len(negative := np.argwhere(states < -1e-9 * problem.dynamics.population)):
        probe, _, state, _ = negative[0]
        raise RunError(
            f"in {scenarios.describe(indices[probe])}, {model.compartments[state]} is negative "
            "within a day. Check those values, the model's rates and its initial state."
        )


def _with_steps(simulation: Simulation, steps: int) -> Simulation:
    return replace(simulation, schedule=simulation.schedule._replace(steps=steps))
