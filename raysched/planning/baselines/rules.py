"""The baselines of a study: each rule's plan, with the interval between doses that suits it best."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, generator
from raysched.planning.baselines.pacing import paced
from raysched.planning.baselines.sharing import Rule, share_out
from raysched.planning.feasible.booking import owed_after_waiting
from raysched.planning.feasible.rounding import in_whole_vials
from raysched.planning.problem import EpidemicSolver, Problem
from raysched.planning.scorer import Scorer
from raysched.scenarios.futures import Futures

_RECENT_DAYS = 7
_SCENARIOS = 128  # on which a rule's intervals are compared

Waits = Mapping[str, int]  # by rule: the days by which it gives later doses after the soonest


class Expected(NamedTuple):
    """The epidemic that a planner expects from a day on."""

    day: int
    problem: Problem  # with the dynamics that were known then
    nominal: Futures


def baselines(
    problem: Problem, expected: Sequence[Expected], steps: int, waits: Waits | None = None
) -> dict[str, Floats]:
    """Each baseline's plan.

    Two rules follow the latest of the epidemics that were `expected`. Without `waits`, every rule gives
    later doses as soon as it may.
    """
    plans = {"none": problem.no_doses, "pro_rata": problem.pro_rata}
    constraints, follow = problem.constraints, _follower(problem)
    for name, rule in _rules(problem, expected, steps).items():
        plan = share_out(constraints, rule) if waits is None else follow(rule, waits.get(name, 0))
        plans[name] = in_whole_vials(constraints, plan)
    return plans | problem.fixed_plans


def best_waits(problem: Problem, scorer: Scorer, nominal: Futures, seed: int) -> dict[str, int]:
    """For each rule that sets none, the wait with the lowest objective in the scorer's futures.

    The longest is tried, and then the shortest and each further week for as long as that helps.
    """
    constraints, follow = problem.constraints, _follower(problem)
    spans = [each.latest - each.soonest for each in constraints.follow_ups]
    if not (longest := min(max(spans, default=0), constraints.shape[0])):
        return {}
    sample = scorer.on(scorer.futures.sample(_SCENARIOS, generator(seed, "rules")))
    expected, steps = [Expected(0, problem, nominal)], scorer.simulation.steps
    waits = dict(problem.waits)
    for name, rule in _rules(problem, expected, steps).items():
        if name in waits:
            continue
        scores: dict[int, float] = {}
        for wait in [*range(0, longest, 7), longest]:
            if wait == longest or wait <= min(scores, key=scores.__getitem__, default=0) + 14:
                scores[wait] = sample.score(follow(rule, wait)[None])[0]
        waits[name] = min(scores, key=scores.__getitem__)
    return waits


def _follower(problem: Problem) -> Callable[[Rule, int], Floats]:
    """A function from a rule and a wait to their plan."""

    @functools.cache
    def owed(wait: int) -> Floats:
        return owed_after_waiting(problem.constraints, problem.dosing.earlier, wait)

    return lambda rule, wait: share_out(paced(problem.constraints), rule, wait, owed(wait))


def _rules(problem: Problem, expected: Sequence[Expected], steps: int) -> dict[str, Rule]:
    constraints, columns = problem.constraints, problem.columns
    if not problem.dosing.shots:
        return {}

    @functools.cache
    def solver(index: int) -> tuple[EpidemicSolver, Floats, int]:
        """The solver of an expected epidemic, its scenario, and the index of its susceptibles."""
        ((own, nominal),) = expected[index].problem.parts(expected[index].nominal)
        model = own.dynamics.model
        susceptible = model.compartments.index(model.susceptible or "")
        return EpidemicSolver(own, nominal.layout), nominal.points, susceptible

    def so_far(plan: Floats, row: int) -> tuple[Floats, Floats]:
        """The daily infections up to a row's day, and the susceptibles on it."""
        today = problem.dose_days[row]
        latest = max((at for at, each in enumerate(expected) if each.day <= today), default=0)
        solve, scenario, susceptible = solver(latest)
        epidemic = solve(plan, scenario, steps)
        return epidemic.infections[0, : today + 1], epidemic.states[0, today, susceptible]

    def by_incidence(plan: Floats, row: int) -> Floats:
        return columns.by_column(so_far(plan, row)[0][-_RECENT_DAYS:].sum(axis=0))

    def by_susceptibles(plan: Floats, row: int) -> Floats:
        return columns.by_column(so_far(plan, row)[1])

    def in_order(tiers: Floats) -> Rule:
        claims = np.vstack([columns.by_column(tiers), constraints.is_dose]) * constraints.population
        return lambda plan, row: claims

    rules: dict[str, Rule] = {"by_incidence": by_incidence, "by_susceptibles": by_susceptibles}
    # A floor is a share of the problem's own pro rata plan, which must then stay as it is.
    if constraints.follow_ups and not problem.floor:
        rules["pro_rata"] = lambda plan, row: constraints.population
    return rules | {name: in_order(tiers) for name, tiers in problem.priorities.items()}
