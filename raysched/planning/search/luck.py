"""Improving a plan where chance makes the differential equations a poor guide.

Those let a fraction of a person start an epidemic, so they send doses to regions that may never be reached.
"""

from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.options import OptimizerOptions
from raysched.planning.scorer import Scorer
from raysched.planning.search.decisions import DailyDoses
from raysched.planning.search.genetic import evolve

_SEARCHED, _JUDGED = 256, 2048  # futures
# The share by which the equations may miss an objective, beyond its sampling error.
_MISLEADING = 0.03
_FINALISTS = 8


class Evolved(NamedTuple):
    plan: Floats
    scenarios: int
    history: Floats


def equations_mislead(scorer: Scorer, plans: Floats) -> bool:
    """Whether the objective of any plan is clearly another with chance than without."""
    drawn, smooth = scorer.outcomes(plans), scorer.without_luck.outcomes(plans)
    weights, gaps = scorer.futures.probabilities, smooth - drawn
    error = np.linalg.norm((gaps - (gaps * weights).sum(axis=1, keepdims=True)) * weights, axis=1)
    true, guessed = scorer.risk.of(drawn, weights), scorer.risk.of(smooth, weights)
    return bool((np.abs(guessed - true) > _MISLEADING * np.abs(true) + 2 * error).any())


def allow_for_luck(
    scorer: Scorer,
    constraints: Constraints,
    plans: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> Evolved | None:
    """What the genetic algorithm makes of valid plans, of which the first is the best for the equations.

    None if there is no need for it. The algorithm fits its sample's luck, so
    its last plans are judged, beside the given ones, on other futures.
    """
    rng = generator(context.seed, context.prefix)
    judge = scorer.on(scorer.futures.sample(_JUDGED, rng))
    if not equations_mislead(judge, plans):
        return None
    size = options.scenarios if isinstance(options.scenarios, int) else _SEARCHED
    working = scorer if options.scenarios == "all" else scorer.on(scorer.futures.sample(size, rng))
    decisions = DailyDoses(constraints)
    evolved, history = evolve(
        working, decisions, plans, options, f"{title}: with chance", context, True
    )
    rounded = [decisions.rounded(working, plan) for plan in [*evolved[:_FINALISTS], *plans[1:]]]
    finalists = np.array([plans[0], *rounded])
    return Evolved(finalists[np.argmin(judge.score(finalists))], working.futures.count, history)
