"""Counts of events as whole periods that do not overlap: from rolling sums, or added up from short ones.

The periods are counted from a study's start, so that every version of a file, and every day of a backtest,
has the same ones. Without a start, they end with the last count.
"""

import re
from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.data.options import Counting, CountOptions
from raysched.data.series.counts import end_after_date, period_of, usual_gap
from raysched.data.series.series import Series
from raysched.errors import InputError

_WINDOW = re.compile(
    r"(?<!\d)(7|14|28|seven|sieben)[ _-]?(t|d|days?|tage?n?|jours|giorni|d[ií]as)(?![a-z])"
)
_SAYS_SUM = re.compile(rf"{_WINDOW.pattern}|rolling|weekly|(last|past)[ _]?week")
_SAYS_MEAN = re.compile(r"av(era)?g|mean|mittel|schnitt|moy|medi[ao]|smooth|(?<![a-z])ma(?![a-z])")
_RHYTHM = 0.7  # the share of a rolling sum's rows that follow each other at the usual gap
_FEWEST_TO_JUDGE = 60  # changes of a series, from which its shape is tested


def after_resampling(options: Counting) -> Counting:
    """The options that describe what `resampled` gives."""
    if not options.aggregate:
        return options
    return options.model_copy(update={"period": options.aggregate, "dated": "end"})


def resampled(series: Series, options: CountOptions, start: float | None, until: float) -> Series:
    """The series in whole periods that do not overlap.

    `start` is the time at which a period begins, and `until` the last time that is known, if finite.
    """
    if not len(series.value):
        return series
    if not (options.cumulative or options.count or series.unit == "month"):
        by_line = series.rows(np.argsort(series.line, kind="stable"))
        gaps = np.diff(by_line.time)[np.diff(by_line.line) == 0].round(
            9
        )  # between a region's own rows
        period, gap = options.period, usual_gap(np.r_[0, gaps.cumsum()])
        overlap = isinstance(period, int) and gap < period and not period % gap
        if period is None and gap == 1:
            _check_for_rolling_sums(series, options)
        elif overlap and np.sum(gaps == gap) > _RHYTHM * len(gaps):
            series = _without_overlap(series, options, start, gap)
    if not options.aggregate:
        return series
    return _added_up(series, options, options.aggregate, start, until)


def _first_end(ends: Floats, length: float, start: float | None, step: float) -> float:
    """When the first whole period ends, if counts end every `step` days, as `ends` do."""
    return ends.max() if start is None else start + length + (ends[0] - start - length) % step


def _without_overlap(
    series: Series, options: CountOptions, start: float | None, gap: float
) -> Series:
    length = period_of(series, options)
    shift = end_after_date(series, options)
    times = series.report_times
    first = _first_end(times + shift, length, start, gap) - shift
    # Where nothing is published on the weekday on which the periods would end, they end on a later one.
    rows = np.bincount(((times - first) % length / gap).round().astype(int))
    first += gap * np.argmax(rows >= _RHYTHM * rows.max())
    counted_from = "back from the last" if start is None else "from `start`"
    series.note(
        f"each row is taken for the sum of {length:g} days, so those that overlap are left out, and one in "
        f"{length / gap:g} is kept, counted {counted_from}. If a row has only its own "
        f"{'day' if gap == 1 else 'period'}'s count, set `aggregate` in place of `period`"
    )
    kept = series.during(lambda each: (each - first).round(9) % length == 0)
    if series.all_times is None:
        return kept
    # A sum shares cases with those around it. So near a report, a day without any is missing, not zero.
    days = np.setdiff1d(np.arange(times[0] + (first - times[0]) % length, times[-1], length), times)
    days = days[np.abs(days[:, None] - times).min(axis=1, initial=np.inf) < length / 2]
    lines = np.unique(series.line, return_index=True)[1]
    rows = np.r_[np.flatnonzero(np.isin(series.time, kept.time)), np.tile(lines, len(days))]
    time = np.r_[kept.time, days.repeat(len(lines))]
    value = np.r_[kept.value, np.full(len(time) - len(kept.time), np.nan)]
    filled = replace(
        series.rows(rows), time=time, value=value, all_times=np.union1d(kept.report_times, days)
    )
    return filled.rows(np.lexsort([filled.line, filled.time]))


def _check_for_rolling_sums(series: Series, options: CountOptions) -> None:
    """Refuse daily rows whose title says that they are sums of several days; and note any that look so."""
    title, advice = (options.value or "").casefold(), "set `period` to the days that each covers"
    if _SAYS_SUM.search(title) and not _SAYS_MEAN.search(title):
        raise InputError(
            f"{series.path}: there is a row for each day, but {options.value!r} seems to be a sum over "
            f"several, which would count each case several times. If so, {advice}; if not, set it to 1."
        )
    # A count enters a rolling sum on its day and leaves it a window later, so the sum's bends a window
    # apart have the correlation -1/2. In daily counts, weekdays make that positive if anything.
    days = (series.time - series.time.min()).round().astype(int)
    grid = np.full((series.line.max() + 1, days.max() + 1), np.nan)
    grid[series.line, days] = series.value
    bends = np.sign(np.diff(grid, 2))
    for window in (7, 14):
        alike = (bends[:, window:] * bends[:, :-window]).ravel()
        alike = alike[np.abs(alike) == 1]
        if len(alike) >= _FEWEST_TO_JUDGE and alike.mean() < -max(0.2, 3 / np.sqrt(len(alike))):
            series.note(
                f"these look like sums or means over {window} days. If they are sums, each case counts "
                f"{window} times; then {advice}"
            )
            return


def _added_up(
    series: Series, options: CountOptions, length: int, start: float | None, until: float
) -> Series:
    """The series in periods of `length` days.

    Each count goes to the period in which its own ends. Of running totals, a period keeps its last.
    """
    times, is_zero = series.report_times, options.absent == "zero" or options.count
    step = period_of(series, options)
    is_even = options.period != "gaps" and not (np.diff(times).round(9) % step).any()
    if series.unit == "month" or (is_even and length % step):
        what = "months" if series.unit == "month" else f"for {step:g} days each"
        raise InputError(
            f"{series.path}: its counts are {what}, which `aggregate` cannot make into {length}."
        )
    shift, day = end_after_date(series, options), float(series.dated)
    first = _first_end(times + shift, length, start, step if is_even else 1)

    def period_at(time: Floats) -> np.ndarray:
        return np.ceil(((time + shift - first) / length).round(9)).astype(int)

    low, high = period_at(times[[0, -1]])
    # The last period must have ended: by the last report, or by the day up to which the file is known.
    known = max(times[-1] + shift, until + day if np.isfinite(until) else -np.inf)
    high -= first + high * length > known
    if high < low:
        raise InputError(f"{series.path}: its dates do not span a whole period of `aggregate`.")
    lines, shape = max(len(series.groups), 1), (high - low + 1, len(series.as_lines().regions))
    series = series.rows(period_at(series.time) <= high)
    cell = (period_at(series.time) - low) * shape[1] + series.line

    def by_cell(values: Floats | None) -> Floats:
        return 1.0 * np.bincount(cell, values, np.prod(shape))

    value, rows = by_cell(series.value), by_cell(None)
    if options.cumulative:
        early = (
            first + period_at(series.time) * length - shift - series.time
        )  # days before its period's end
        is_used = ~np.isnan(series.value)
        if (
            options.period != "gaps"
        ):  # a total of an earlier day than is usual would lack that day's cases
            by_period = np.full(high + 1 - low, np.inf)
            np.minimum.at(by_period, period_at(series.time) - low, early)
            is_used &= early <= np.median(by_period[np.isfinite(by_period)])
        value[:] = np.nan
        value[cell[is_used]] = series.value[is_used]  # entries are in order of time
    elif not is_zero:
        value[rows < (length / step if is_even else 1)] = np.nan
    at, line = np.indices(shape).reshape(2, -1)
    series.note(
        f"added the counts up into periods of {length} days"
        + (", in which no row means no case" if is_zero else "; one that lacks a row is missing")
        * (not options.cumulative)
    )
    return replace(
        series,
        region=line // lines,
        group=line % lines if series.groups else None,
        time=first + (low + at) * length - day,
        value=value,
        slack=None if series.slack is None else by_cell(series.slack),
        unit="day",
        all_times=None,
    )
