"""Why a plan gives some people little, and what a floor under their doses would cost."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Bools, Floats, generator
from raysched.context import Context
from raysched.planning.baselines.sharing import with_floor
from raysched.planning.compare.differences import Difference, paired_differences
from raysched.planning.feasible.projection import repair
from raysched.planning.options import OptimizerOptions
from raysched.planning.problem import Problem
from raysched.planning.scorer import Scorer
from raysched.planning.search.sample_average import refine
from raysched.scenarios.sets import FutureSets

FLOOR = 0.5  # whoever gets less than this share of their doses under pro rata gets little
_SCENARIOS, _ITERATIONS, _SOFTNESS = 128, 30, 3e-4


@dataclass(frozen=True)
class Fairness:
    """Why some get little, and what a floor would cost.

    `dose_values` are by region, and by group if there are any: the fall in the objective for one more dose
    there, under pro rata.
    """

    dose_values: dict[str, Floats]
    floor_cost: (
        Difference | None
    )  # the plan's gain over one with the floor, if a region gets little


def gets_little(doses: Floats, pro_rata: Floats) -> Bools:
    return doses < FLOOR * pro_rata


def little_by_axis(problem: Problem, plan: Floats) -> dict[str, Bools]:
    """Which regions, and which groups, get little over all days."""
    strata = problem.dynamics.strata
    planned, fair = problem.columns.in_strata(np.sum([plan, problem.pro_rata], axis=1))
    members = {axis.name: strata.members([axis]) for axis in strata.axes}
    return {name: gets_little(each @ planned, each @ fair) for name, each in members.items()}


def assess_fairness(
    problem: Problem,
    scorer: Scorer,
    sets: FutureSets,
    plan: Floats,
    options: OptimizerOptions,
    context: Context,
) -> Fairness | None:
    """Explain an uneven plan; None if nobody gets little."""
    little = little_by_axis(problem, plan)
    if not any(each.any() for each in little.values()):
        return None
    sample = scorer.on(scorer.futures.sample(_SCENARIOS, generator(context.seed, "fairness")))
    cost = None
    if little["region"].any() and problem.floor < FLOOR:
        floored = _with_floor(problem, sample, plan, options, context)
        outcomes = scorer.on(sets.test).outcomes(np.array([plan, floored]))
        cost = paired_differences(outcomes, sets.test.probabilities, sets.batches, scorer.risk)[1]
    return Fairness(_dose_values(problem, sample), cost)


def _dose_values(problem: Problem, scorer: Scorer) -> dict[str, Floats]:
    """The gradient's mean over the doses that pro rata has yet to give in each place."""
    fair, strata = problem.pro_rata, problem.dynamics.strata
    softness = _SOFTNESS * abs(scorer.score(fair[None])[0])
    _, (gradient,) = scorer.gradient(fair[None], softness)
    to_come = np.array([-gradient * fair, fair])[:, problem.past_days :].sum(axis=1)
    gains, doses = problem.columns.in_strata(to_come)
    members = {axis.name: strata.members([axis]) for axis in strata.axes}
    return {name: each @ gains / np.maximum(each @ doses, 1) for name, each in members.items()}


def _with_floor(
    problem: Problem, scorer: Scorer, plan: Floats, options: OptimizerOptions, context: Context
) -> Floats:
    """A good plan that keeps the floor.

    A blend of the plan and pro rata keeps every limit, and the floor too. A short descent improves on it,
    unless later doses make each step slow.
    So its cost is about an upper bound, which the rounding to large vials can break.
    """
    blend = FLOOR * problem.pro_rata + (1 - FLOOR) * plan
    if problem.constraints.follow_ups:
        return blend
    constraints = with_floor(problem.constraints, FLOOR)
    brief = options.model_copy(update={"iterations": min(options.iterations, _ITERATIONS)})
    with context.reporter.progress("The cost of a floor", brief.iterations) as advance:
        starts, of_floor = repair(constraints, blend[None]), context.within("floor")
        return refine(scorer, constraints, starts, brief, of_floor, (_SOFTNESS,), advance)[0]
