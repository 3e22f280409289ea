"""Quantile regression by boosted trees, trained on all places and all earlier weeks together.

The idea, and the finding that one model for all places beats one for each, are those of Flusion (Ray et al.).
"""

import numpy as np

from raysched.arrays import Floats
from raysched.errors import RunError
from raysched.forecasting.history import YEAR
from raysched.forecasting.statistical.recent import LEVELS, Recent

_FEWEST_WEEKS = 26  # with fewer, it knows only a part of one wave, and makes a pool no better
_MOST_ROWS = 40_000
_TREES = {"max_iter": 60, "learning_rate": 0.1, "max_leaf_nodes": 16, "max_features": 0.5}
# The sd of the noise in what it learns from: in days for a date, and otherwise over that feature's own sd.
_BLUR_OF_DATES, _BLUR_OF_TOTALS = 21, 0.3
_OF_THE_TOTAL = slice(6, 9)  # the features that are the same in all places


def boosted_quantiles(recent: Recent, weeks: int) -> Floats:
    """The quantiles (places, weeks, `LEVELS`) of the coming logs.

    The trees learn how far the logs moved from each place's level, over the root of the weeks ahead. The date
    and the total are the same in all places, so a few years have few distinct values of those, and the trees
    would learn each week by heart. Noise is added to them, which prevents that.
    """
    from sklearn.ensemble import HistGradientBoostingRegressor  # which is slow to import
    from threadpoolctl import threadpool_limits

    steps = int(recent.is_known.any(axis=0).sum())
    if steps < (needed := max(_FEWEST_WEEKS, 2 * weeks)):
        raise RunError(
            f"has {steps} weeks of reports, and boosted trees need {needed} to learn from."
        )
    features, rng, rows, changes = _features(recent), np.random.default_rng(0), [], []
    for ahead in range(1, weeks + 1):
        place, step = np.nonzero(recent.is_known[:, ahead:] & recent.is_known[:, :-ahead])
        rows.append(
            _rows(features[place, step], rng.normal(recent.days[step], _BLUR_OF_DATES), ahead)
        )
        changes.append((recent.logs[place, step + ahead] - recent.level[place, step]) / ahead**0.5)
    kept = rng.permutation(sum(map(len, rows)))[:_MOST_ROWS]
    past, change = np.vstack(rows)[kept], np.concatenate(changes)[kept]
    shared = past[:, _OF_THE_TOTAL]
    shared += _BLUR_OF_TOTALS * shared.std(axis=0) * rng.standard_normal(shared.shape)
    today = np.full(len(features), recent.days[-1])
    present = np.vstack([_rows(features[:, -1], today, x) for x in range(1, weeks + 1)])
    found = []
    with threadpool_limits(1):  # so that no sum depends on the number of cores
        for level in LEVELS:
            trees = HistGradientBoostingRegressor(
                loss="quantile",
                quantile=level,
                min_samples_leaf=max(len(past) // 100, 20),
                early_stopping=False,
                random_state=0,
                **_TREES,
            )
            found.append(trees.fit(past, change).predict(present))
    quantiles = np.sort(np.reshape(found, (len(LEVELS), weeks, -1)).T)
    return recent.level[:, -1, None, None] + quantiles * np.arange(1, weeks + 1)[:, None] ** 0.5


def _rows(features: Floats, days: Floats, ahead: int) -> Floats:
    """Features (rows, features), with the time of year and the weeks ahead."""
    angle = 2 * np.pi * days / YEAR
    return np.column_stack([features, np.sin(angle), np.cos(angle), np.full(len(days), ahead)])


def _features(recent: Recent) -> Floats:
    """What is known at each step, of each place and of their total: (places, steps, features)."""
    level = recent.level
    rate = level - np.log(recent.people)[:, None]
    rate_of_total = np.log(np.nansum(np.expm1(level), axis=0) + 1) - np.log(recent.people.sum())
    features = [
        level,
        rate,
        rate - rate_of_total,
        recent.logs - level,
        np.diff(recent.logs, axis=1, prepend=np.nan),
        recent.growth,
        rate_of_total,
        recent.rise_of_total,
        recent.growth_of_total,
        recent.rise_of_total - recent.growth_of_total,
    ]
    return np.stack(np.broadcast_arrays(*features), axis=-1)
