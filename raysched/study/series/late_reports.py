"""A series' `delay` and `complete`: how long reports take, and how much of the latest is in."""

from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError
from raysched.inference.posterior.observations import ObservedSeries
from raysched.model.priors import Prior, parse_value
from raysched.progress import Note

_LONGEST_DELAY = 120  # days
_QUANTILES = (np.arange(2000) + 0.5) / 2000
_FROM_BEFORE = 0.02  # the share of a count that may stem from before day 0


def delay_shares(delay: float | str | list[float]) -> Floats:
    """The share of a day's events that are reported 0, 1, ... days later."""
    if isinstance(delay, list):
        if abs(sum(delay) - 1) > 0.02 or len(delay) > _LONGEST_DELAY + 1:
            raise InputError(
                f"a list gives the shares that are reported after 0 to {_LONGEST_DELAY} days, which "
                f"add up to 1; these {len(delay)} add up to {sum(delay):g}."
            )
        return np.array(delay) / sum(delay)
    parsed = parse_value(delay)
    days = parsed.quantile(_QUANTILES, {}) if isinstance(parsed, Prior) else np.array([parsed])
    if days.min() < 0 or days.max() > _LONGEST_DELAY:
        raise InputError(
            f"a delay lies from 0 to {_LONGEST_DELAY} days; this reaches from {days.min():.3g} "
            f"to {days.max():.3g}."
        )
    # An event comes at any time of its day, so a delay of 2.25 days ends on day 2 or on day 3.
    lags = np.arange(np.ceil(days.max()) + 1)[:, None]
    return np.maximum(1 - np.abs(days - lags), 0).mean(axis=1)


def with_delay(series: ObservedSeries, shares: Floats, note: Note) -> ObservedSeries:
    """The series with a delay, and without the first reports, which hold events from before the model's
    start."""
    needed = int(np.searchsorted(np.cumsum(shares), 1 - _FROM_BEFORE))
    kept = series.start >= needed
    if not kept.any():
        raise InputError(
            f"with this delay, only reports from day {needed} on can be fitted, and there are none. "
            "Set an earlier `start`."
        )
    if not kept.all():
        note(
            f"{series.name}: the reports before day {needed} are left out, since they hold events "
            "from before day 0; an earlier `start` keeps them"
        )
    return replace(series.rows(kept), delay=shares)


def with_completeness(
    series: ObservedSeries, shares: Floats, latest_end: float, period: float
) -> ObservedSeries:
    """The series with the share of each count that has come in.

    `shares` (regions, ages) are those of the latest count, of the one before, and so on.
    """
    age = np.maximum(((latest_end - series.end) / period).round().astype(int), 0)
    padded = np.column_stack([shares, np.ones(len(shares))])
    complete = padded[series.region, np.minimum(age, shares.shape[1])]
    return series if (complete == 1).all() else replace(series, complete=complete)
