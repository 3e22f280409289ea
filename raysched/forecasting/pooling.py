"""The linear pool of an ensemble's forecasts: each member gives its share of the futures."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from raysched.arrays import Floats
from raysched.forecasting.forecast import QUANTILES
from raysched.forecasting.quantiles import at_scores
from raysched.forecasting.scores import EDGES, on_scale

_POINTS = 400  # that stand for a distribution of which only the quantiles were kept
_TASKS_AT_ONCE = 2000
_PRIOR_DAYS = 8  # of forecasts, that the given weights count as


def shares_of(weights: Mapping[str, float], names: Mapping[str, object]) -> dict[str, float]:
    """The weights of some members, scaled to add up to 1."""
    return {name: weights[name] / sum(weights[x] for x in names) for name in names}


def pooled_futures(
    futures: Mapping[str, list[Floats]], weights: Mapping[str, float], rng: np.random.Generator
) -> list[Floats]:
    """For each series, whole futures of the members, in a random order.

    There are as many as can be had without taking one twice.
    """
    if len(futures) == 1:
        return next(iter(futures.values()))
    shares = shares_of(weights, futures)
    count = min(len(futures[name][0]) / share for name, share in shares.items())
    parts = [[x[: round(count * shares[name])] for x in each] for name, each in futures.items()]
    joined = [np.concatenate(of_series) for of_series in zip(*parts, strict=True)]
    order = rng.permutation(len(joined[0]))
    return [each[order] for each in joined]


def pooled_quantiles(values: Mapping[str, Floats], weights: Mapping[str, float]) -> Floats:
    """The `QUANTILES` of the pool, from those (tasks, quantiles) of each member.

    A backtest keeps only quantiles. Where all of them are whole numbers, so are the pool's.
    """
    members = np.array(list(values.values()))
    if len(members) == 1:
        return members[0]
    masses = np.repeat(list(shares_of(weights, values).values()), _POINTS)
    scores, found = ndtri((np.arange(_POINTS) + 0.5) / _POINTS), []
    for first in range(0, members.shape[1], _TASKS_AT_ONCE):
        points = np.hstack(
            list(at_scores(members[:, first : first + _TASKS_AT_ONCE], QUANTILES, scores))
        )
        found.append(
            np.quantile(points, QUANTILES, axis=1, weights=masses, method="inverted_cdf").T
        )
    pooled = np.clip(np.vstack(found), members.min(axis=(0, 2))[:, None], None)
    return np.where((members % 1 == 0).all(axis=(0, 2))[:, None], pooled.round(), pooled)


def learn_weights(
    values: Mapping[str, Floats],
    observed: Floats,
    days: int,
    given: Mapping[str, float],
    scale: str,
) -> dict[str, float]:
    """The weights under which the pool would have scored best, drawn toward the `given` ones.

    `values` are each member's quantiles (tasks, quantiles), from so many `days` of a backtest. The score is
    the CRPS, which the WIS approximates. For a pool with the weights w it is
    Σ w_m E|X_m − y| − ½ Σ w_m w_n E|X_m − X_n|, which is convex in them (stacking; Yao et al. 2018).
    """
    prior = np.array(list(shares_of(given, values).values()))
    members, observed = on_scale(np.array(list(values.values())), scale), on_scale(observed, scale)
    masses = np.diff(EDGES)
    misses = (np.abs(members - observed[:, None]) @ masses).mean(axis=1)

    def apart(first: Floats, second: Floats) -> float:
        return sum(
            m * (np.abs(second - x[:, None]) @ masses).mean()
            for m, x in zip(masses, first.T, strict=True)
        )

    distances = np.array([[apart(x, y) for y in members] for x in members])
    size = misses.mean() or 1
    best = minimize(
        lambda w: (w @ misses - w @ distances @ w / 2) / size,
        prior,
        method="SLSQP",
        bounds=[(0, 1)] * len(prior),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        options={"ftol": 1e-12},
    ).x
    learned = (days * best + _PRIOR_DAYS * prior) / (days + _PRIOR_DAYS)
    return dict(zip(values, learned.round(6).tolist(), strict=True))
