"""Choosing the solver's precision and step, and refusing scenarios that it cannot solve."""

import math

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.errors import RunError
from raysched.kernel.chance.accuracy import PROBES, STEPS, TOLERANCE, StepCheck, precision_for
from raysched.kernel.negatives import has_valid_start, is_negative, refuse_negative
from raysched.kernel.pulses import steps_that_see_pulses
from raysched.kernel.simulator import KernelSimulation, KernelSimulator
from raysched.model.equations import Output
from raysched.planning.feasible.projection import project
from raysched.planning.options import SolverOptions
from raysched.planning.problem import EpidemicSolver, Problem, Solver
from raysched.scenarios.futures import Futures

_VALUES_AT_ONCE, _MOST_VALUES = 2_000_000, 16_000_000  # of whole epidemics
_FEWEST = 16  # scenarios
_FINEST = 16  # steps a day, that a rare scenario may force on all


def choose_solver(
    problem: Problem, futures: Futures, options: SolverOptions, rng: np.random.Generator
) -> Solver:
    """The cheapest precision and step at which halving the step changes no outcome by more than the
    tolerance, on the set's extreme scenarios and under extreme plans."""
    indices = futures.extremes(rng)
    plans = np.array([problem.no_doses, problem.pro_rata, _extreme_plan(problem, rng)])
    if problem.dynamics.model.chance:
        return _with_chance(problem, futures, plans, options, rng)
    probes = futures.take(indices).points
    choices = _steps_to_try(problem, futures, probes, options)

    def solve(simulation: KernelSimulation, steps: int) -> Floats:
        simulator = KernelSimulator(simulation.with_steps(steps))
        return simulator.outcomes(simulator.controls(plans), probes)

    for precision in ("float32", "float64") if options.precision == "auto" else [options.precision]:
        simulation = problem.own_simulation(futures.layout, Solver(precision, 1))
        coarse = solve(simulation, choices[0])
        for steps in choices:
            fine = solve(simulation, 2 * steps)
            errors = _errors(coarse, fine)
            if errors.max() <= options.tolerance:
                _check_states(problem, futures, indices[np.argsort(fine[1])], plans, steps)
                return Solver(precision, steps)
            coarse = fine
    worst = int(np.argmax(errors))
    _check_states(problem, futures, indices[[worst]], plans, steps)
    fault = f"changes by {errors[worst]:.2g} when the step is halved"
    raise RunError(
        f"with {steps} step(s) a day, the outcome of {futures.describe(indices[worst])} "
        f"{fault if errors[worst] < np.inf else 'is not finite'}. Check those values, the "
        "model's rates, or the settings under `solver`."
    )


def _with_chance(
    problem: Problem,
    futures: Futures,
    plans: Floats,
    options: SolverOptions,
    rng: np.random.Generator,
) -> Solver:
    """The cheapest precision that counts single people, and step at which typical outbreaks are right."""
    needed = precision_for(problem.dynamics)
    precision = needed if options.precision == "auto" else options.precision
    if precision not in (needed, "float64"):
        raise RunError(
            "float32 cannot count single people in so large a population. Set solver.precision=auto."
        )
    probes = futures.resample(PROBES, rng)
    check = StepCheck(problem.dynamics, problem.shown, futures.layout, problem.dosing, problem.days)
    tolerance = options.tolerance if options.changed(["tolerance"]) else TOLERANCE
    choices, steps = STEPS if options.steps == "auto" else [options.steps], 1
    _check_states(problem.without_chance, probes, np.arange(PROBES), plans[:2], 4)
    for plan in plans[:2]:
        steps = check.fewest_steps(
            probes.points, tolerance, plan, [x for x in choices if x >= steps]
        )
    return Solver(precision, steps)


def is_solvable(problem: Problem, futures: Futures) -> Bools:
    """Whether each scenario has a valid start and, if it drifts, a finite outcome without doses in not too
    many steps."""
    points = futures.written_out.points
    is_valid = has_valid_start(problem.dynamics, futures.layout, points)
    if not problem.dynamics.paths:
        return is_valid
    simulation = problem.without_chance.own_simulation(futures.layout, Solver("float32", 1))
    is_finite = np.zeros(len(points), bool)
    for steps in (1, _FINEST):
        if not is_finite.all():
            simulator = KernelSimulator(simulation.with_steps(steps))
            outcomes = simulator.outcomes(
                simulator.controls(problem.no_doses[None]), points[~is_finite]
            )
            is_finite[~is_finite] = np.isfinite(outcomes[0])
    return is_valid & is_finite


def _extreme_plan(problem: Problem, rng: np.random.Generator) -> Floats:
    """A plan that fills every cap.

    But where a region has many columns, each would then get all of its doses; so it is a valid plan that
    gives all that it can to some of them.
    """
    constraints = problem.constraints
    if not problem.columns.detailed:
        return constraints.high
    favour = 100 * constraints.typical_dose * constraints.scale * rng.random(constraints.shape[1])
    return project(constraints, (constraints.high + favour)[None])[0]


def _steps_to_try(
    problem: Problem, futures: Futures, probes: Floats, options: SolverOptions
) -> tuple[int, ...]:
    dynamics = problem.dynamics
    outputs = list(map(Output, [problem.objective.expression, *dynamics.model.derivatives]))
    choices = steps_that_see_pulses(dynamics, outputs, futures.layout, probes, problem.days)
    if options.steps == "auto":
        return choices
    if options.steps < choices[0]:
        raise RunError(
            f"a rate has a short pulse that {options.steps} step(s) a day would pass over. "
            f"Set solver.steps to auto, or to {choices[0]} or more."
        )
    return (options.steps,)


def _errors(coarse: Floats, fine: Floats) -> Floats:
    """Each scenario's largest relative error. An outcome near 0 is judged on the others' scale."""
    usual = np.abs(fine[np.isfinite(fine)]).mean() if np.isfinite(fine).any() else 0
    with np.errstate(all="ignore"):
        errors = np.abs(fine - coarse) / np.maximum(np.abs(fine), max(usual, 1e-9))
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(axis=0)


def _check_states(
    problem: Problem, futures: Futures, indices: Ints, plans: Floats, steps: int
) -> None:
    """Refuse negative compartments in the scenarios at `indices`.

    If those are too many, some are taken at even steps from the first to the last.
    """
    dynamics = problem.dynamics
    if not dynamics.model.counts_people:
        return
    solve = EpidemicSolver(problem, futures.layout)
    values_each = problem.days * len(dynamics.model.compartments) * len(dynamics.strata)
    together = math.ceil(_VALUES_AT_ONCE / values_each)
    most = max(_MOST_VALUES // values_each, _FEWEST)
    indices = np.sort(indices[np.unique(np.linspace(0, len(indices) - 1, most).astype(int))])
    for first in range(0, len(indices), together):
        part = indices[first : first + together]
        for plan in plans:
            states = solve(plan, futures.take(part).points, steps).states
            refuse_negative_states(problem, futures, part, plan, states)


def refuse_negative_states(
    problem: Problem, futures: Futures, indices: Ints, plan: Floats, states: Floats
) -> None:
    """Check states (scenarios at `indices`, days, compartments, strata) under a plan."""
    dynamics = problem.dynamics
    lowest = np.fmin.reduce(states, axis=1)
    if not is_negative(lowest, dynamics).any():
        return
    index = indices[np.nanargmin(np.fmin.reduce(lowest / dynamics.strata.population, axis=(1, 2)))]
    solve = EpidemicSolver(problem, futures.layout)
    scenario = futures.take(np.array([index])).points
    refuse_negative(
        lambda steps: solve(plan, scenario, steps).states[0],
        dynamics.model.compartments,
        dynamics,
        f"in {futures.describe(index)}",
    )
