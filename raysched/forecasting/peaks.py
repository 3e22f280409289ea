"""The highest report of a season, and its date."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats
from raysched.context import Context
from raysched.forecasting.ensemble import Members, draw_futures, outlook_of, pool_of
from raysched.forecasting.forecast import QUANTILES
from raysched.phrases import left_out

# The chance of a peak on the last date, beyond which the season is too short.
_MOST_AT_THE_END = 0.2


@dataclass(frozen=True)
class SeasonSoFar:
    """The days of a series' reports in a season, and their values (places and their total, days) so far.

    A value that has not been reported is NaN.
    """

    series: str
    days: Floats
    values: Floats


@dataclass(frozen=True)
class Peak:
    sizes: Floats  # (places and their total, `QUANTILES`)
    chances: Floats  # (places and their total, the season's days)


@dataclass(frozen=True)
class Peaks:
    by_series: dict[str, Peak]
    warnings: list[str]


def peaks_of(
    members: Members, weights: dict[str, float], seasons: list[SeasonSoFar], context: Context
) -> Peaks:
    """The peaks of the members' pooled futures, each joined to what has been reported."""
    drawn, outlook, found = draw_futures(members, False, context), outlook_of(members), {}
    reports = pool_of(drawn, weights, context.seed)
    names, regions = [x.series.name for x in outlook.coming], outlook.joint.dynamics.strata.regions
    for season in seasons:
        coming = outlook.coming[at := names.index(season.series)]
        future = coming.with_total(reports[at], regions)[1]
        found[season.series] = peak_in(season, np.unique(coming.days), future)
    warnings = [
        left_out(name, "peak's forecast", x.failure) for name, x in drawn.items() if x.failure
    ]
    for name, peak in found.items():
        if (late := peak.chances[-1, -1]) > _MOST_AT_THE_END:
            warnings.append(
                f"In {late:.0%} of the futures, the total of {name} is highest on the season's last date, so "
                "its true peak may be later and higher. Without a hub's dates, `days` ends the season."
            )
    return Peaks(found, warnings)


def peak_in(season: SeasonSoFar, days: Floats, futures: Floats) -> Peak:
    """The peak of a season whose remaining reports are among `futures` (futures, places, `days`).

    Days that tie for the peak share its chance. No sample shows that a day is impossible, so one further
    future is spread evenly over all.
    """
    whole = np.repeat(np.nan_to_num(season.values, nan=-np.inf)[None], len(futures), axis=0)
    whole[..., np.isin(season.days, days)] = futures[..., np.isin(days, season.days)]
    highest = whole.max(axis=-1, keepdims=True)
    is_peak = whole == highest
    counts = (is_peak / is_peak.sum(axis=-1, keepdims=True)).sum(axis=0) + 1 / len(season.days)
    sizes = np.quantile(np.maximum(highest[..., 0], 0), QUANTILES, axis=0, method="inverted_cdf")
    return Peak(sizes.T, counts / (len(futures) + 1))
