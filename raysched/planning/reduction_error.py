"""How far a reduction of the posterior moves the objective, and the smallest one that is enough."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.planning.scorer import Scorer
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import FutureSets

_MOST_DRAWS = 1 << 19  # that are solved


def reduction_error(scorer: Scorer, sets: FutureSets, plan: Floats) -> float | None:
    """The share by which the reduced set's objective exceeds that of its draws, if it has any."""
    if sets.draws is None:
        return None
    exact = _score_of_draws(scorer, sets.draws, plan[None])
    return float(_errors(scorer.on(sets.reduced), plan[None], exact)[0])


def smallest_reduction(
    scorer: Scorer,
    draws: Futures,
    plans: Floats,
    tolerance: float,
    reduce_to: Callable[[int], Futures],
) -> Futures:
    """The reduction to the first power of 2 that keeps the plans' objectives within `tolerance`.

    One size can do that by luck, so the next one up must do it too.
    """
    exact = _score_of_draws(scorer, draws, plans)
    k, passed = 1, None
    while k < 2 * len(draws.points):
        reduced = reduce_to(k)
        like_draws = replace(draws, points=reduced.points, weights=reduced.weights)
        is_close = np.abs(_errors(scorer.on(like_draws), plans, exact)).max() <= tolerance
        if is_close and passed:
            return passed
        k, passed = 2 * k, reduced if is_close else None
    return passed or reduce_to(len(draws.points))


def _score_of_draws(scorer: Scorer, draws: Futures, plans: Floats) -> Floats:
    every = math.ceil(draws.count / _MOST_DRAWS)
    thinned = replace(draws, points=draws.points[::every], weights=draws.weights[::every])
    return scorer.on(thinned).score(plans)


def _errors(scorer: Scorer, plans: Floats, exact: Floats) -> Floats:
    return (scorer.score(plans) - exact) / np.maximum(np.abs(exact), 1e-300)
