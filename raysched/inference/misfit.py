"""Signs that a model does not fit a series, from replicates of it under the posterior.

The thresholds are set so that a right model draws a warning in about one fit of a hundred.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from raysched.arrays import Bools, Floats
from raysched.errors import listing
from raysched.inference.posterior.observations import ObservedSeries

_CHANCE = 0.004  # of a false alarm, for each of the three signs
_LATEST_DAYS = 7
_LEAST_CORRELATION, _LEAST_MISS = 0.2, 0.1  # below these a misfit is too small to matter


class Replicates(NamedTuple):
    """The means of the observations, and values that were drawn around those.

    Both are (posterior draws, observations).
    """

    means: Floats
    values: Floats


def misfit_warnings(
    series: ObservedSeries,
    draws: Replicates,
    regions: Sequence[str],
    drifts: bool,
    rng: np.random.Generator,
) -> list[str]:
    middle = np.median(draws.means, axis=0)
    error = np.sqrt(np.mean((series.middle - middle) ** 2))
    if middle.max() <= 5 or error <= 0.02 * series.middle.std():
        return []  # on data without noise, the least misfit is a pattern
    remedy = (
        "Check the model and the data"
        if drifts
        else "A parameter may have changed; give it `drift` or `changes`"
    )
    if periods := _short_at_the_end(series, draws):
        values = (
            f"{periods} values of {series.name} lie"
            if periods > 1
            else f"value of {series.name} lies"
        )
        return [
            f"The last {values} far below the fit. If that is "
            "because of late reports, set `complete`, or end the data earlier with "
            "data.last. If not, the outbreak has turned and the model has not followed it."
        ]
    warnings = []
    if _has_runs(series, draws.values, rng):
        warnings.append(
            f"The model does not fit {series.name} well: the observations stay above or below "
            f"it for long stretches. {remedy}."
        )
    if missed := _latest_misses(series, draws, regions):
        warnings.append(
            f"The model does not fit the latest values of {series.name}, on which a forecast "
            f"rests most: {listing(missed, 3)}. {remedy}."
        )
    return warnings


def _surprise(series: ObservedSeries, draws: Replicates, rows: Bools) -> tuple[float, float, float]:
    """The studentised residual of the sum of some observations; that sum; and its fitted value."""
    observed = series.middle[rows].sum()
    means, sums = draws.means[:, rows].sum(axis=1), draws.values[:, rows].sum(axis=1)
    expected, is_additive = float(means.mean()), series.is_additive
    if abs(observed - expected) <= max(_LEAST_MISS * abs(expected), 0 if is_additive else 5):
        return 0.0, observed, expected
    # The cube root makes a sum of counts nearly normal (Wilson and Hilferty 1931).
    reported, means, sums = (x if is_additive else np.cbrt(x + 1) for x in (observed, means, sums))
    # Replicates vary by the noise plus the fit's uncertainty. A residual varies by the noise less
    # that, since the fit has seen the observations.
    variance = max(sums.var() - 2 * means.var(), sums.var() / 4, 1e-24)
    return (reported - sums.mean()) / np.sqrt(variance), observed, expected


def _short_at_the_end(series: ObservedSeries, draws: Replicates) -> int:
    """The number of last periods in which all regions together fall short, if they clearly do."""
    ends = np.unique(series.end)[::-1]
    if series.begin is None or len(ends) < 4:
        return 0
    lengths = [count for count in (1, 2, 4, 7) if count <= len(ends) // 3]
    surprises = [_surprise(series, draws, series.end >= ends[n - 1])[0] for n in lengths]
    if min(surprises) > ndtri(_CHANCE / len(lengths)):
        return 0
    is_short = [_surprise(series, draws, series.end == end)[0] < -1 for end in ends]
    return int(np.argmin([*is_short, False]))


def _has_runs(series: ObservedSeries, replicated: Floats, rng: np.random.Generator) -> bool:
    """Whether residuals resemble those of the next few periods far more than by chance.

    They are randomised quantile residuals (Dunn and Smyth 1996), which are standard normal under
    a right model also where counts are small, zero or censored.
    """
    below = (replicated < series.value).sum(axis=0)
    up_to = (replicated <= series.highest).sum(axis=0)
    ranks = (below + rng.random(len(below)) * (up_to - below + 1)) / (len(replicated) + 1)
    order = np.lexsort((series.end, series.region))
    residuals, region = ndtri(ranks)[order], series.region[order]
    lags = range(1, int(np.clip(len(np.unique(series.end)) // 6, 1, 7)) + 1)
    products = np.concatenate(
        [(residuals[lag:] * residuals[:-lag])[region[lag:] == region[:-lag]] for lag in lags]
    )
    if not len(products):
        return False
    correlation = products.mean() / np.mean(residuals**2)
    by_chance = -ndtri(_CHANCE) / np.sqrt(len(products))
    return bool(correlation > max(by_chance, _LEAST_CORRELATION))


def _latest_misses(series: ObservedSeries, draws: Replicates, regions: Sequence[str]) -> list[str]:
    """The regions whose last week lies outside what the model allows, the worst first."""
    window = min(_LATEST_DAYS, np.ptp(series.end) / 4)
    present, found = np.unique(series.region), []
    for region in present:
        is_here = series.region == region
        latest = series.end[is_here].max()
        rows = is_here & ((series.end > latest - window) | (series.end == latest))
        surprise, observed, expected = _surprise(series, draws, rows)
        if abs(surprise) > -ndtri(_CHANCE / 2 / len(present)):
            style = ",.0f" if abs(expected) >= 10 else ".3g"
            text = f"{regions[region]} has {observed:{style}} against {expected:{style}} fitted"
            found.append((-abs(surprise), text))
    return [text for _, text in sorted(found)]
