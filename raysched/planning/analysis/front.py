"""The Pareto front of the mean, the tail and fairness; or, with levers, of the objective and cost."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.planning.baselines.sharing import pro_rata, with_floor
from raysched.planning.columns import budget_name
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.projection import repair
from raysched.planning.options import OptimizerOptions
from raysched.planning.problem import Problem
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.planning.search.decisions import DailyDoses
from raysched.planning.search.sample_average import refine
from raysched.scenarios.futures import Futures
from raysched.tables import Columns

_FLOORS, _TAIL_WEIGHTS, _BUDGETS, _SCENARIOS = 5, (0.0, 0.5, 1.0), 9, 512


@dataclass(frozen=True)
class Front:
    plans: Floats  # (plans, dose days, columns)
    table: Columns  # each plan's settings, and its figures on the test set


def trade_off(
    problem: Problem,
    scorer: Scorer,
    test: Futures,
    plan: Floats,
    options: OptimizerOptions,
    context: Context,
) -> Front:
    """Plans for several floors and weights on the tail or, if there are levers, for several shares of their
    budgets.

    Those that another plan matches on every count are left out. Fairness is the least share of its pro rata
    doses that a stratum gets in all.
    """
    risk, columns, constraints = scorer.risk, problem.columns, problem.constraints
    working = scorer.on(scorer.futures.sample(_SCENARIOS, generator(context.seed, "front")))
    if constraints.levers:
        settings = {"budget_share": np.linspace(1, 0, _BUDGETS)}
        cases = [(_with_budgets(constraints, share), risk) for share in settings["budget_share"]]
    else:
        pairs = list(product(np.unique(np.linspace(problem.floor, 1, _FLOORS)), _TAIL_WEIGHTS))
        settings = dict(zip(("floor", "tail_weight"), np.array(pairs).T, strict=True))
        floored = {floor: with_floor(constraints, floor) for floor in settings["floor"]}
        cases = [(floored[floor], Risk(risk.level, weight)) for floor, weight in pairs]
    shared = working.serial(), context.serial()
    calls = [(*shared, *case, plan, options) for case in cases]
    with context.reporter.progress("Trade-offs", len(cases)) as advance:
        plans = np.array(context.map(_point, calls, advance))
    outcomes = scorer.on(test).outcomes(plans)
    mean, tail = (Risk(risk.level, weight).of(outcomes, test.probabilities) for weight in (0, 1))
    fair = columns.in_strata(problem.pro_rata[problem.past_days :].sum(axis=0))
    given = columns.in_strata(plans[:, problem.past_days :].sum(axis=1))
    fairness = (given[:, fair > 0] / fair[fair > 0]).min(axis=1, initial=1)
    figures, counts = settings | {"mean": mean, "cvar": tail, "fairness": fairness}, [-fairness]
    if constraints.levers:
        costs = [sum(x.sum() for x in columns.lever_costs(each).values()) for each in plans]
        figures["cost"] = counts[0] = np.array(costs)
    kept = _undominated(np.column_stack([mean, tail, *counts]), options.tolerance)
    table = {name: values[kept] for name, values in figures.items()}
    return Front(plans[kept], {"plan": np.arange(1, len(kept) + 1), **table})


def _point(
    scorer: Scorer,
    context: Context,
    constraints: Constraints,
    risk: Risk,
    plan: Floats,
    options: OptimizerOptions,
) -> Floats:
    """The best plan under these constraints, from one that was found under others."""
    averse, starts = replace(scorer, risk=risk), repair(constraints, plan[None])
    if constraints.levers:
        starts = np.array([starts[0], pro_rata(constraints)])
    best, _ = refine(averse, constraints, starts, options, context)
    return DailyDoses(constraints).rounded(averse, best)


def _with_budgets(constraints: Constraints, share: float) -> Constraints:
    """The constraints with that share of what each lever may spend beyond the least that it must."""
    limits = []
    for limit in constraints.limits:
        if limit.name == budget_name(str(limit.of)):
            least = limit.used(constraints.low)[-1]
            limit = replace(limit, most=least + share * (limit.most - least))
        limits.append(limit)
    return replace(constraints, limits=tuple(limits))


def _undominated(costs: Floats, tolerance: float) -> list[int]:
    """The rows that no other matches, within `tolerance` as a share, on every count."""
    kept: list[int] = []
    for row in np.lexsort(costs.T[::-1]).tolist():
        if not (costs[kept] <= costs[row] + tolerance * np.abs(costs[row])).all(axis=1).any():
            kept.append(row)
    return sorted(kept)
