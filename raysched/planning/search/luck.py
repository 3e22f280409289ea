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
from raysched.planning.search.optimizers import OPTIMIZERS

_SEARCHED, _JUDGED = 256, 2048  # futures
_MISLEADING = (
    0.03  # the share by which the equations may miss an objective, beyond its sampling error
)
_FINALISTS = 8


class Evolved(NamedTuple):
    plan: Floats
    scenarios: int
    history: Floats


def equations_mislead(scorer: Scorer, plans: Floats) -> bool:
    """Whether the mean outcome of any plan is clearly another with chance than without."""
    drawn, weights = scorer.outcomes(plans), scorer.futures.probabilities
    gaps = scorer.without_luck.outcomes(plans) - drawn
    mean = (gaps * weights).sum(axis=1)
    error = np.sqrt((((gaps - mean[:, None]) * weights) ** 2).sum(axis=1))
    return bool(
        (np.abs(mean) > _MISLEADING * np.abs((drawn * weights).sum(axis=1)) + 2 * error).any()
    )


def allow_for_luck(
    scorer: Scorer,
    constraints: Constraints,
    plans: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> Evolved | None:
    """What the genetic algorithm makes of valid plans, of which the first is the best for the equations.

    None if there is no need for it, or if the optimiser is not to explore. The algorithm fits its sample's luck, so
    its last plans are judged, beside the given ones, on other futures.
    """
    rng = generator(context.seed, context.prefix)
    judge = scorer.on(scorer.futures.sample(_JUDGED, rng))
    if not (OPTIMIZERS[options.method].explores and equations_mislead(judge, plans)):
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
