"""The trade-off between the mean, the tail and fairness."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.planning.baselines import pro_rata, with_floor
from raysched.planning.limits import Limits
from raysched.planning.options import OptimizerOptions
from raysched.planning.projection import repair
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.planning.search import refine
from raysched.planning.steady import steady

_FLOORS, _TAIL_WEIGHTS, _SCENARIOS = 5, (0.0, 0.5, 1.0), 512


def trade_off(
    scorer: Scorer,
    tester: Scorer,
    limits: Limits,
    least_floor: float,
    plan: Floats,
    options: OptimizerOptions,
    context: Context,
) -> tuple[Floats, dict[str, Any]]:
    """The plans that no other beats on all three counts, and a table of their figures on the
    tester's scenarios. Fairness is the least share of its pro rata doses, over all days, that a
    region gets."""
    level = scorer.risk.level
    past = (np.arange(len(plan)) < limits.locked)[:, None]
    working = scorer.on(scorer.scenarios.sample(_SCENARIOS, generator(context.seed, "front")))
    settings, found = (
        list(product(np.unique(np.linspace(least_floor, 1, _FLOORS)), _TAIL_WEIGHTS)),
        [],
    )
    with context.audience.progress("Trade-offs", len(settings)) as advance:
        for index, (floor, weight) in enumerate(settings):
            own = with_floor(limits, floor)
            averse = replace(working, risk=Risk(level, weight))
            best, _ = refine(
                averse, own, repair(own, plan[None]), options, context.within(f"front{index}")
            )
            found.append(plan := own.whole(steady(averse, own, best)))
            advance(1)
    plans = np.array(found)
    fair = (pro_rata(limits) * ~past).sum(axis=0)
    outcomes = tester.outcomes(plans)
    mean, tail = (Risk(level, weight).of(outcomes, tester.probabilities) for weight in (0, 1))
    fairness = ((plans * ~past).sum(axis=1)[:, fair > 0] / fair[fair > 0]).min(axis=1, initial=1)
    kept = _unbeaten(np.column_stack([mean, tail, -fairness]), options.tolerance)
    floors, weights = np.array(settings).T
    columns = {
        "floor": floors,
        "tail_weight": weights,
        "mean": mean,
        "cvar": tail,
        "fairness": fairness,
    }
    return plans[kept], {
        "plan": np.arange(1, len(kept) + 1),
        **{name: x[kept] for name, x in columns.items()},
    }


def _unbeaten(costs: Floats, tolerance: float) -> list[int]:
    """The rows that no other matches, within `tolerance` as a share, on every count."""
    kept: list[int] = []
    for row in np.lexsort(costs.T[::-1]).tolist():
        if not (costs[kept] <= costs[row] + tolerance * np.abs(costs[row])).all(axis=1).any():
            kept.append(row)
    return sorted(kept)
