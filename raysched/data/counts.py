"""Reported counts as periods that a model can be fitted to. A missing count is never zero."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.data.options import CountOptions
from raysched.data.series import Series
from raysched.errors import InputError

_REACH_BACK = 14  # periods over which a negative correction may be spread
_LONGEST_SILENCE = 4  # days of zeros that may be a pause in reporting
_IMPLAUSIBLE_ZERO = 10  # a daily mean at which a true zero has a chance below 1 in 20,000
_TREATMENTS = {
    "gap": "{} missing value(s) or absent date(s), which are not taken for zeros",
    "spanned": "{} cumulative count(s) follow a gap, so each covers the whole gap",
    "negative": "{} negative count(s) or fall(s); a fit pools each with the counts that it corrects",
    "dropped": "{} negative count(s) that no recent counts can absorb; a fit leaves them out",
    "zeros": "{} zero(s) before a catch-up; a fit pools them with it, unless `zeros` is keep",
}


@dataclass(frozen=True)
class Periods:
    """Events from the start of day `begin` to the start of day `end`."""

    region: Ints
    begin: Floats
    end: Floats
    value: Floats


def period_of(series: Series, options: CountOptions) -> float:
    """Days that one count covers: as set, or the usual gap between dates."""
    if options.period or series.weekly:
        return options.period or 7
    gaps, counts = np.unique(np.diff(np.unique(series.time)).round(9), return_counts=True)
    if not len(gaps) or (series.dated and gaps[0] == 1):
        return 1
    return float(gaps[np.argmax(counts)])


def as_counts(series: Series, options: CountOptions, population: Floats | None) -> Series:
    """Rates as numbers of people, with absent rows as zeros if the options say so."""
    if options.per:
        if population is None:
            raise InputError(
                f"{series.path}: `per` needs a `population` to turn rates into counts."
            )
        series = replace(series, value=series.value * population[series.region] / options.per)
    if options.absent == "zero":
        times = np.arange(series.time.min(), series.time.max() + 1e-9, period_of(series, options))
        times = np.union1d(times, series.time)
        full = np.zeros((len(times), len(series.regions)))
        full[np.searchsorted(times, series.time), series.region] = series.value
        series.note(f"took {full.size - len(series.value):,} absent row(s) as zero")
        at, region = np.indices(full.shape).reshape(2, -1)
        series = replace(series, time=times[at], region=region, value=full.ravel())
    return series


def increments(series: Series) -> tuple[Series, Floats]:
    """A cumulative series as the rise since each region's last known value, and that value's time."""
    known = np.flatnonzero(~np.isnan(series.value))
    known = known[np.argsort(series.region[known], kind="stable")]
    follows = np.diff(series.region[known]) == 0
    now, before = known[1:][follows], known[:-1][follows]
    value, since = np.full((2, len(series.value)), np.nan)
    value[now], since[now] = series.value[now] - series.value[before], series.time[before]
    return replace(series, value=value), since


def as_periods(series: Series, options: CountOptions) -> Periods:
    """Events by period. Corrections and catch-ups are pooled with the days they belong to."""
    length = period_of(series, options)
    found = Counter(gap=_count_gaps(series, length))
    if options.cumulative:
        series, since = increments(series)
        found["spanned"] = int(np.sum(series.time - since > length + 1e-9))
    else:
        since = series.time - length
    # A date names a whole day, which ends when the next begins.
    shift = length if options.dated == "start" and not series.weekly else float(series.dated)
    if length > 1 and series.dated and not series.weekly:
        series.note(
            f"each count covers the {length:g} days that {options.dated} on its date; see `dated`"
        )
    order = np.flatnonzero(~np.isnan(series.value))
    order = order[np.argsort(series.region[order], kind="stable")]
    region, value = series.region[order], series.value[order].copy()
    begin, end = since[order] + shift, series.time[order] + shift
    joined = np.r_[False, (np.diff(region) == 0) & np.isclose(begin[1:], end[:-1], rtol=0)]
    if (overlap := (np.diff(region) == 0) & (begin[1:] < end[:-1] - 1e-6)).any():
        raise InputError(
            f"{series.path}: the count for {series.place(order[np.argmax(overlap) + 1])} comes less "
            f"than {length:g} days after the last. Set `period` to the days that a count covers."
        )
    keep = np.ones(len(value), bool)

    def pool(first: int, last: int) -> None:
        value[last] = value[first : last + 1][keep[first : last + 1]].sum()
        begin[last] = begin[first]
        keep[first:last] = False

    if length == 1 and options.zeros == "pool":
        catch_up = (value >= 2 * _IMPLAUSIBLE_ZERO) & joined & (np.roll(value, 1) == 0)
        for last in np.flatnonzero(catch_up).tolist():
            first = last
            while joined[first] and value[first - 1] == 0 and last - first <= _LONGEST_SILENCE:
                first -= 1
            if (
                last - first <= _LONGEST_SILENCE
                and value[last] / (last - first + 1) >= _IMPLAUSIBLE_ZERO
            ):
                found["zeros"] += last - first
                pool(first, last)
    for last in np.flatnonzero(value < 0).tolist():
        first, total = last, value[last]
        while total < 0 and joined[first] and last - first < _REACH_BACK:
            first -= 1
            total += value[first] * keep[first]
        if total < 0:
            keep[last] = joined[last] = joined[min(last + 1, len(joined) - 1)] = False
        else:
            pool(first, last)
        found["dropped" if total < 0 else "negative"] += 1
    for name, text in _TREATMENTS.items():
        if found[name]:
            series.note(text.format(f"{found[name]:,}"))
    return Periods(region[keep], begin[keep], end[keep], value[keep])


def _count_gaps(series: Series, length: float) -> int:
    order = np.argsort(series.region, kind="stable")
    steps = np.diff(series.time[order])[np.diff(series.region[order]) == 0] / length
    return int(np.isnan(series.value).sum() + np.maximum(steps.round() - 1, 0).sum())
