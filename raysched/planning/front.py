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

_FLOORS, _TAIL_WEIGHTS, _SCENARIOS = (0.0, 0.25, 0.5, 0.75, 1.0), (0.0, 0.5, 1.0), 512


def trade_off(
    scorer: Scorer,
    tester: Scorer,
    limits: Limits,
    plan: Floats,
    options: OptimizerOptions,
    context: Context,
) -> tuple[Floats, dict[str, Any]]:
    """The plans that no other beats on all three counts, and a table of their figures on the
    tester's scenarios. Fairness is the least share of its pro rata doses that a region gets."""
    level = scorer.risk.level
    past = (np.arange(len(plan)) < limits.locked)[:, None]
    limits = replace(limits, low=limits.low * past)
    working = scorer.on(scorer.scenarios.sample(_SCENARIOS, generator(context.seed, "front")))
    settings, found = list(product(_FLOORS, _TAIL_WEIGHTS)), []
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
    costs = np.column_stack([mean, tail, -fairness])
    beaten = [((costs <= own).all(axis=1) & (costs < own).any(axis=1)).any() for own in costs]
    kept = np.setdiff1d(np.unique(costs, axis=0, return_index=True)[1], np.flatnonzero(beaten))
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
