"""The analyses of a plan: those that a study can ask for, and that of its fairness."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.planning.analysis.fairness import Fairness, assess_fairness
from raysched.planning.analysis.front import Front, trade_off
from raysched.planning.analysis.information import Information, value_of_information
from raysched.planning.analysis.prices import Pricer
from raysched.planning.analysis.regret import Regret
from raysched.planning.columns import budget_name
from raysched.planning.options import AnalysisOptions, OptimizerOptions
from raysched.planning.problem import Problem
from raysched.planning.scorer import Scorer
from raysched.scenarios.sets import FutureSets

_PRICE_SCENARIOS = 4096
_PRICE_SOFTNESS = 3e-4  # as a share of the objective


@dataclass(frozen=True)
class Prices:
    """The fall in the objective for one more dose of each vaccine on each day, for a cap one dose a day
    higher in each region, and for one more unit of each lever's budget."""

    by_day: dict[str, Floats]
    by_region: Floats
    by_lever: dict[str, float]


@dataclass(frozen=True)
class Analysis:
    prices: Prices | None = None
    information: Information | None = None
    front: Front | None = None
    fairness: Fairness | None = None
    regret: Regret | None = None


def analyse_plan(
    problem: Problem,
    scorer: Scorer,
    sets: FutureSets,
    plan: Floats,
    wanted: AnalysisOptions,
    optimizer: OptimizerOptions,
    context: Context,
) -> Analysis:
    found_prices = information = front = None
    if wanted.prices:
        found_prices = _prices(problem, scorer, plan, context.seed)
    if wanted.information:
        count = wanted.scenarios
        information = value_of_information(
            scorer, problem.constraints, plan, count, optimizer, context
        )
    if wanted.front:
        front = trade_off(problem, scorer, sets.test, plan, optimizer, context)
    fairness = assess_fairness(problem, scorer, sets, plan, optimizer, context)
    return Analysis(found_prices, information, front, fairness)


def _prices(problem: Problem, scorer: Scorer, plan: Floats, seed: int) -> Prices:
    sample = scorer.on(scorer.futures.sample(_PRICE_SCENARIOS, generator(seed, "prices")))
    softness = _PRICE_SOFTNESS * abs(sample.score(plan[None])[0])
    _, (gradient,) = sample.gradient(plan[None], softness)
    pricer, columns = Pricer(problem.constraints, plan, gradient, problem.floor), problem.columns
    is_open = np.arange(len(plan)) >= problem.past_days
    by_day = {name: pricer.of_doses(name) * is_open for name in columns.vaccines}
    by_region = pricer.of_caps(len(columns.strata.regions) if by_day else 0)
    by_lever = {
        lever.name: pricer.of_limit(budget_name(lever.name)) / float(lever.cost.mean())
        for lever in problem.dosing.levers
    }
    return Prices(by_day, by_region, by_lever)
