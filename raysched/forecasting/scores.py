"""Scores of quantile forecasts, as the forecast hubs give them (Bracher et al. 2021)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from raysched.arrays import Floats
from raysched.forecasting.forecast import BANDS, QUANTILES
from raysched.forecasting.reports import Reports
from raysched.tables import Columns, Summary, long_table, matching_rows, stacked

# Each quantile stands for the levels between two of these.
EDGES = np.r_[0, (QUANTILES[1:] + QUANTILES[:-1]) / 2, 1]
_WALKS = 4000
_FEWEST_BATCHES, _SHORTEST_BATCH = 3, 14  # days


def tasks_of(quantiles: Columns) -> tuple[Columns, Floats]:
    """A table with a row for each quantile, as one with a row for each task, and the values (tasks,
    quantiles)."""
    count = len(QUANTILES)
    tasks = {name: x[::count] for name, x in quantiles.items() if name not in ("quantile", "value")}
    return tasks, quantiles["value"].reshape(-1, count)


def bands_of(values: Floats) -> Columns:
    """The median and the 90% interval, of values (tasks, quantiles)."""
    return {name: values[:, np.abs(QUANTILES - level).argmin()] for name, level in BANDS.items()}


def observed_for(tasks: Columns, truth: Columns) -> Floats:
    """NaN where nothing was reported."""
    return np.append(truth["observed"], np.nan)[
        matching_rows(tasks, truth, ["series", "region", "day"])
    ]


def on_scale(values: Floats, scale: str) -> Floats:
    """Values on the scale on which they are scored. The log scale is that of 1 + a count."""
    return np.sign(values) * np.log1p(np.abs(values)) if scale == "log" else values


def weighted_interval_score(values: Floats, observed: Floats, scale: str) -> Floats:
    """Twice the mean pinball loss of each task."""
    errors = on_scale(observed, scale)[:, None] - on_scale(values, scale)
    return 2 * np.maximum(QUANTILES * errors, (QUANTILES - 1) * errors).mean(axis=1)


def is_covered(values: Floats, observed: Floats, percent: int) -> Floats:
    low, high = (np.abs(QUANTILES - (0.5 + sign * percent / 200)).argmin() for sign in (-1, 1))
    return ((values[:, low] <= observed) & (observed <= values[:, high])).astype(float)


def chance_covered(values: Floats, observed: Floats, percent: int) -> Floats:
    """The chance that an interval holds each observation, if ties are broken at random.

    A count that equals several quantiles has a rank anywhere among their levels (Czado, Gneiting and
    Held 2009). So a right forecast scores `percent` on average, however many of its counts are zero.
    """
    low, high = (
        EDGES[x.sum(axis=1)] for x in (values < observed[:, None], values <= observed[:, None])
    )
    inside = np.clip([low, high], 0.5 - percent / 200, 0.5 + percent / 200)
    is_tied = high > low
    shares = (inside[1] - inside[0]) / np.where(is_tied, high - low, 1)
    return np.where(is_tied, shares, is_covered(values, observed, percent))


def scores_of(values: Floats, observed: Floats, scale: str) -> Columns:
    return {
        "wis": weighted_interval_score(values, observed, scale),
        "coverage50": is_covered(values, observed, 50),
        "coverage90": is_covered(values, observed, 90),
    }


def averaged(scores: Columns, rival_wis: Floats) -> Summary:
    """The means over some tasks, and the ratio of the mean WIS to a rival's."""
    means = {name: float(scores[name].mean()) for name in ("wis", "coverage50", "coverage90")}
    relative = means["wis"] / float(rival_wis.mean()) if rival_wis.any() else None
    return {"tasks": len(rival_wis), "relative_wis": relative, **means}


def interval_of_ratio(wis: Floats, rival_wis: Floats, tasks: Columns) -> list[float] | None:
    """A 95% interval for the ratio of two mean scores; or None, if too few days were forecast from.

    Forecasts that reach into the same weeks err together, and so do all regions. So the days are cut into
    batches that are as long as a forecast reaches, and only batches are taken as independent. The error is
    that of the log of the ratio, by the delta method.
    """
    origin = tasks["origin"]
    reach = max((tasks["day"] - origin).max(), _SHORTEST_BATCH)
    batch = np.unique((origin - origin.min()) // reach, return_inverse=True)[1]
    ours, theirs = np.bincount(batch, wis), np.bincount(batch, rival_wis)
    if (count := len(ours)) < _FEWEST_BATCHES or not (ours.sum() and theirs.sum()):
        return None
    residuals = ours / ours.sum() - theirs / theirs.sum()
    half = stdtrit(count - 1, 0.975) * np.sqrt(residuals @ residuals * count / (count - 1))
    return (ours.sum() / theirs.sum() * np.exp([-half, half])).tolist()


def flat_forecast(
    known: Sequence[Reports],
    coming: Sequence[Reports],
    regions: Sequence[str],
    rng: np.random.Generator,
) -> Columns:
    """The hubs' baseline: a random walk from the last value, whose steps are the past ones with random
    signs.

    The table has the rows of the model's forecast.
    """
    tables = {}
    for past, ahead in zip(known, coming, strict=True):
        days, values = past.grid()
        labels, values = past.with_total(values, regions)
        targets = np.unique(ahead.days)
        quantiles = np.zeros((len(labels), len(targets), len(QUANTILES)))
        for of_place, history in zip(quantiles, values, strict=True):
            if not len(seen := np.flatnonzero(~np.isnan(history))):
                continue
            steps = np.diff(history[seen]) if len(seen) > 1 else np.zeros(1)
            periods = np.maximum(((targets - days[seen[-1]]) / past.period).round().astype(int), 1)
            walks = rng.choice(np.r_[steps, -steps], (_WALKS // 2, periods[-1])).cumsum(axis=1)
            walks = np.vstack([walks, -walks])[:, periods - 1]
            of_place[:] = history[seen[-1]] + np.quantile(walks, QUANTILES, axis=0).T
        if not (values < 0).any():
            quantiles = np.maximum(quantiles, 0)
        table = long_table({"value": quantiles}, region=labels, day=targets, quantile=QUANTILES)
        tables[past.series.name] = table
    return stacked(tables, "series")
