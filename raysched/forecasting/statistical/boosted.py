"""Quantile regression by boosted trees, trained on all places and all earlier weeks together.

The idea, and the finding that one model for all places beats one for each, are those of Flusion (Ray et al.
2025).
"""

import numpy as np

from raysched.arrays import Floats
from raysched.errors import RunError
from raysched.forecasting.history import YEAR
from raysched.forecasting.statistical.recent import LEVELS, Recent

_FEWEST_STEPS = 26  # with fewer, it would know only a part of one wave
_MOST_ROWS = 40_000
_TREES = {"max_iter": 60, "learning_rate": 0.1, "max_leaf_nodes": 16, "max_features": 0.5}
SEASON = True
JITTER = 0
LEAF = 100


def boosted_quantiles(recent: Recent, weeks: int) -> Floats:
    """The quantiles (places, weeks, `LEVELS`) of the coming logs, as changes from each place's level."""
    from sklearn.ensemble import HistGradientBoostingRegressor  # which is slow to import
    from threadpoolctl import threadpool_limits

    steps = int(recent.is_known.any(axis=0).sum())
    if steps < (needed := max(_FEWEST_STEPS, 2 * weeks)):
        raise RunError(
            f"has {steps} weeks of reports, and boosted trees need {needed} to learn from."
        )
    features, rows, changes = _features(recent), [], []
    for ahead in range(1, weeks + 1):
        is_used = recent.is_known[:, ahead:] & recent.is_known[:, :-ahead]
        rows.append(_for_week(features[:, :-ahead][is_used], ahead))
        changes.append((recent.logs[:, ahead:] - recent.level[:, :-ahead])[is_used] / ahead**0.5)
    past, change = np.vstack(rows), np.concatenate(changes)
    rng = np.random.default_rng(0)
    kept = rng.permutation(len(past))[:_MOST_ROWS]
    if JITTER:
        angle = np.arctan2(past[:, -3], past[:, -2]) + rng.normal(
            0, 2 * np.pi * JITTER / YEAR, len(past)
        )
        past[:, -3], past[:, -2] = np.sin(angle), np.cos(angle)
    present = np.vstack([_for_week(features[:, -1], x) for x in range(1, weeks + 1)])
    found = []
    with threadpool_limits(1):  # so that no sum depends on the number of cores
        for level in LEVELS:
            trees = HistGradientBoostingRegressor(
                loss="quantile",
                quantile=level,
                min_samples_leaf=max(len(kept) // LEAF, 20),
                early_stopping=False,
                random_state=0,
                **_TREES,
            )
            found.append(trees.fit(past[kept], change[kept]).predict(present))
    quantiles = np.sort(np.reshape(found, (len(LEVELS), weeks, -1)).T)
    return recent.level[:, -1, None, None] + quantiles * np.arange(1, weeks + 1)[:, None] ** 0.5


def _for_week(features: Floats, ahead: int) -> Floats:
    return np.column_stack([features, np.full(len(features), ahead)])


def _features(recent: Recent) -> Floats:
    """What is known at each step: (places, steps, features)."""
    level, angle = recent.level, 2 * np.pi * recent.days / YEAR
    rate = level - np.log(recent.people)[:, None]
    of_total = np.log(np.nansum(np.expm1(level), axis=0) + 1) - np.log(recent.people.sum())
    rise = np.diff(recent.logs, axis=1, prepend=np.nan)
    features = [
        level,
        rate,
        rate - of_total,
        recent.logs - level,
        rise,
        recent.growth,
        of_total,
        recent.rise_of_total,
        recent.growth_of_total,
        recent.rise_of_total - recent.growth_of_total,
        *([np.sin(angle), np.cos(angle)] if SEASON else []),
    ]
    return np.stack(np.broadcast_arrays(*features), axis=-1)
