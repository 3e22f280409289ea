"""Stage 5, on request: what would help most."""

from typing import Any

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context, State
from raysched.planning.front import trade_off
from raysched.planning.information import value_of_information
from raysched.planning.prices import prices
from raysched.planning.scorer import Scorer
from raysched.stages.reduce import ScenarioSets
from raysched.study.case import Case

_PRICE_SCENARIOS = 4096


def analyse(
    case: Case, sets: ScenarioSets, scorer: Scorer, plan: Floats, context: Context
) -> State:
    study, problem = case.study, case.problem
    wanted, limits = study.analysis, problem.limits
    summary: dict[str, Any] = {}
    tables, front = {}, np.zeros((0, *plan.shape))
    if wanted.prices:
        sample = scorer.on(sets.full.sample(_PRICE_SCENARIOS, generator(context.seed, "prices")))
        softness = 3e-4 * abs(sample.score(plan[None])[0])
        gradient = sample.gradient(plan[None], softness)[1][0]
        by_day, by_region = prices(limits, plan, gradient, study.budget.floor)
        days = problem.first_dose + np.arange(len(plan))
        regions = problem.dynamics.regions
        tables["dose_values"] = {"day": days, "value": by_day}
        tables["cap_values"] = {"region": np.array(regions), "value": by_region}
        summary["prices"] = {
            "dose": dict(zip(map(str, days), by_day.tolist(), strict=True)),
            "cap": dict(zip(regions, by_region.tolist(), strict=True)),
        }
    if wanted.information:
        worth, table = value_of_information(
            scorer, limits, plan, wanted.scenarios, study.optimizer, context
        )
        tables["information"] = table
        summary["information"] = worth | {"drivers": _records(table)}
    if wanted.front:
        front, tables["front"] = trade_off(
            scorer, scorer.on(sets.test), limits, study.budget.floor, plan, study.optimizer, context
        )
        summary["front"] = {"cvar": scorer.risk.level, "plans": _records(tables["front"])}
    return {"summary": summary, "tables": tables, "front": front}


def _records(table: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        dict(zip(table, row, strict=True))
        for row in zip(*(x.tolist() for x in table.values()), strict=True)
    ]
