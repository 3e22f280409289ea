"""Reported counts as periods that a model can be fitted to. A missing count is never zero."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Bools, Floats, Ints, first_true
from raysched.data.cells import months
from raysched.data.cells.date_columns import ROLLING
from raysched.data.options import CountOptions
from raysched.data.series.pooling import LONGEST_SILENCE, Pooling
from raysched.data.series.series import Series
from raysched.errors import InputError

_TREATMENTS = {
    "gap": "{} missing value(s) or absent date(s){}, which are not taken for zeros",
    "spanned": "{} cumulative count(s){} follow a gap, so each covers the whole gap",
    "negative": "{} negative count(s) or fall(s){}; a fit pools each with the counts that it corrects",
    "dropped": "{} negative count(s){} that no recent counts can absorb; a fit leaves them out",
    "zeros": "{} zero(s) before a catch-up{}; a fit pools them with it, unless `zeros` is keep",
    "unreported": "{} zero(s){} still await a catch-up; a fit leaves them out, unless `zeros` is keep",
}


@dataclass(frozen=True)
class Periods:
    """Events from the start of day `begin` to the start of day `end`."""

    region: Ints
    begin: Floats
    end: Floats
    value: Floats
    slack: Floats  # as in a `Series`

    def rows(self, keep: Bools) -> "Periods":
        return Periods(*(array[keep] for array in vars(self).values()))


def period_of(series: Series, options: CountOptions) -> float:
    """Days that one count covers: as set, or the usual gap between dates."""
    if isinstance(options.period, int):
        return options.period
    if series.unit != "day":
        return 7 if series.unit == "week" else months.MEAN_DAYS
    is_daily = series.dated and (np.diff(series.report_times) == 1).any()
    return 1 if is_daily else usual_gap(series.report_times)


def usual_gap(times: Floats) -> float:
    """The most frequent one between distinct times in order; 1 if there is none."""
    gaps, counts = np.unique(np.diff(times).round(9), return_counts=True)
    return float(gaps[np.argmax(counts)]) if len(gaps) else 1


def end_after_date(series: Series, options: CountOptions) -> float:
    """Days from a count's date to the end of its period.

    A date names a whole day, which ends when the next begins.
    """
    if options.dated == "start" and series.unit == "day":
        return period_of(series, options)
    return float(series.dated)


def look_back(series: Series, options: CountOptions) -> float:
    """Days before a window whose rows can bear on the first counts in it."""
    length = period_of(series, options)
    longest = 31 if series.unit == "month" else length
    for_a_rise = longest if options.cumulative else 0
    for_a_catch_up = LONGEST_SILENCE if length == 1 else 0
    return for_a_rise + for_a_catch_up


def as_counts(series: Series, options: CountOptions, population: Floats | None) -> Series:
    """Rates as numbers of people, with absent rows as zeros if the options say so."""
    if options.per:
        if population is None:
            raise InputError(
                f"{series.path}: `per` needs a `population` to turn rates into counts."
            )
        if options.sum:
            series.note(
                "added up rates, which is right only if each is of the region's whole population"
            )
        series = replace(series, value=series.value * population[series.region] / options.per)
    if options.absent == "zero" or options.count:
        times = _every_period(series, options)
        full, slack = np.zeros((2, len(times), len(series.regions)))
        given = np.searchsorted(times, series.time), series.region
        full[given] = series.value
        if not options.count and full.size > len(series.value):
            series.note(f"took {full.size - len(series.value):,} absent row(s) as zero")
        if series.slack is not None:
            slack[given] = series.slack
            series = replace(series, slack=slack.ravel())
        at, region = np.indices(full.shape).reshape(2, -1)
        series = replace(series, time=times[at], region=region, value=full.ravel())
    return series


def _every_period(series: Series, options: CountOptions) -> Floats:
    """The times of the reports and, if those keep a rhythm, of the periods between them."""
    times, length = series.report_times, period_of(series, options)
    if series.unit == "month":
        month = months.numbers(times)
        return 1.0 * months.last_days(np.arange(month.min(), month.max() + 1))
    periods = (times - times[0]) / length
    if options.period == "gaps" or not np.allclose(periods, periods.round(), 0, 1e-6):
        return times
    absent = np.setdiff1d(np.arange(round(periods[-1])), periods.round())
    return np.union1d(times, times[0] + length * absent)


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
    length, by_gaps = period_of(series, options), options.period == "gaps"
    if by_gaps and options.dated == "start":
        raise InputError(f"{series.path}: with `period` set to gaps, a date must end its period.")
    found = {} if by_gaps else {"gap": _gaps(series, length)}  # the region of each flaw
    lengths = months.lengths(series.time) if series.unit == "month" else length
    if options.cumulative:
        series, since = increments(series)
        _check_cumulative(series)
        found["spanned"] = series.region[series.time - since > lengths + 1e-9]
    elif by_gaps:
        since = increments(series)[1]
    else:
        since = series.time - lengths
    order = np.flatnonzero(~np.isnan(series.value + since))
    order = order[np.argsort(series.region[order], kind="stable")]
    series, since = series.rows(order), since[order]
    if not (options.cumulative or by_gaps or series.unit == "month"):
        _check_spacing(series, length, guessed=options.period is None)
    shift = end_after_date(series, options)
    if length > 1 and series.dated and series.unit == "day" and not by_gaps:
        series.note(
            f"each count covers the {length:g} days that {options.dated} on its date; see `dated`"
        )
    slack = np.zeros(len(series.value)) if series.slack is None else series.slack
    pooling = Pooling(series.region, since + shift, series.time + shift, series.value, slack)
    if length == 1 and options.zeros == "pool":
        found["zeros"], found["unreported"] = pooling.pool_zeros()
    found["negative"], found["dropped"] = pooling.pool_negatives()
    for name, text in _TREATMENTS.items():
        if len(regions := found.get(name, np.zeros(0, int))):
            series.note(text.format(f"{len(regions):,}", series.named(regions)))
    pooled = Periods(series.region, pooling.begin, pooling.end, pooling.value, pooling.slack)
    return pooled.rows(pooling.keep)


def _check_cumulative(rises: Series) -> None:
    falls, changes = np.sum(rises.value < 0), np.sum(np.abs(rises.value) > 0)
    if falls >= max(10, changes / 3):
        raise InputError(
            f"{rises.path}: these are no running totals, since {falls:,} of their {changes:,} "
            "changes are falls. Leave out `cumulative`."
        )


def _check_spacing(series: Series, length: float, guessed: bool) -> None:
    """Refuse counts, in order of region and time, that do not seem to cover `length` days each."""
    if guessed and series.dated and 28 <= length <= 31:
        days = np.unique(series.time)
        if len({datetime.date.fromordinal(int(day)).day for day in days}) == 1:
            raise InputError(
                f"{series.path}: its dates are a month apart. If each stands for the calendar month "
                "that holds it, set `period` to month."
            )
    value = series.value
    gaps = np.where(np.diff(series.region) == 0, np.diff(series.time), np.nan)
    periods = gaps / length
    problems = {f"comes less than {length:g} days after the last": periods < 1 - 1e-6}
    if series.unit == "week" and guessed and (row := first_true(periods < 1 - 1e-6)) is not None:
        place = series.place(row + 1)
        raise InputError(f"{series.path}: the week to {place} overlaps the one before. {ROLLING}")
    if guessed and series.dated:
        long = np.flatnonzero((periods[:-1] >= 3) & (periods[1:] == 1) & (value[:-2] >= 10))
        around = np.maximum(value[long], value[long + 2])
        caught_up = long[value[long + 1] > 0.6 * periods[long] * around]
        regular = len(caught_up) >= max(3, 0.7 * len(long))
        weekly = (gaps == 7) & (np.roll(gaps, -1) == 7) & (np.roll(gaps, -2) == 7)
        problems |= {
            f"does not come a multiple of {length:g} days after the last": periods % 1 > 1e-6,
            "seems to include the days before it": np.isin(np.arange(len(gaps)), caught_up)
            & regular,
            "begins weekly counts among daily ones": weekly & (length == 1) & (len(gaps) > 2),
        }
    for problem, rows in problems.items():
        if rows.any():
            raise InputError(
                f"{series.path}: the count for {series.place(int(rows.argmax()) + 1)} {problem}. "
                "Set `period` to the days that a count covers or, if each covers the time since "
                "the last, to gaps. `aggregate` adds them up into weeks."
            )


def _gaps(series: Series, length: float) -> Ints:
    """The region of each missing value and of each absent period."""
    ordered = series.rows(np.argsort(series.region, kind="stable"))
    follows = np.diff(ordered.region) == 0
    absent = np.maximum((np.diff(ordered.time)[follows] / length).round() - 1, 0).astype(int)
    return np.r_[series.region[np.isnan(series.value)], ordered.region[1:][follows].repeat(absent)]
