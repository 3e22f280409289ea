"""Line lists, in which each row is one case."""

from dataclasses import replace

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.data.cells import months
from raysched.data.cells.dates import iso
from raysched.data.options import CountOptions
from raysched.data.series.series import Series
from raysched.errors import InputError

_LONGEST = 50_000  # periods


def check_options(options: CountOptions) -> None:
    if not (options.date or options.time):
        raise InputError("`count` needs `date`, the column that dates each case.")
    if options.period == "month" and options.time:
        raise InputError("`period` is month, so this needs dates or months.")
    if options.period == "gaps":
        raise InputError("with `count`, `period` is a number of days, or month.")
    if options.period and options.aggregate:
        raise InputError("with `count`, give `period` or `aggregate`, and not both.")
    for name in options.changed(["value", "cumulative", "per", "scale"]):
        raise InputError(f"`count` takes each row for one case, so leave out `{name}`.")


def tally(cases: Series, options: CountOptions, until: float) -> Series:
    """The number of entries in each period, region and group.

    The periods run from that of the first case to that of the last, or on to the day `until` if that is
    finite. Each of them has at least one entry, if only a zero.
    """
    last = max(cases.time.max(), until if np.isfinite(until) else 0)
    if last - cases.time.min() > _LONGEST:
        raise InputError(f"{cases.path}: its dates span more than {_LONGEST:,} days.")
    is_monthly = cases.unit == "month" or options.period == "month"
    if (
        cases.dated
        and options.period is None
        and _are_firsts(cases)
        and len(np.unique(cases.time)) > 2
    ):
        cases.note("each date is the first of a month, so it stands for that month; see `period`")
        is_monthly = True
    times, period = _by_month(cases, last) if is_monthly else _by_days(cases, options, last)
    if late := np.count_nonzero(period >= len(times)):
        cases.note(f"left out {late:,} row(s) of the last period, which has not ended")
    if not len(times):
        raise InputError(f"{cases.path}: its dates do not span a whole `period`.")
    cases, period = cases.rows(period < len(times)), period[period < len(times)]
    groups = max(len(cases.groups), 1)
    lines = len(cases.regions) * groups
    cells = np.r_[period * lines + cases.line, np.arange(len(times)) * lines]
    cells, counts = np.unique(cells, return_counts=True)
    at, line = np.divmod(cells, lines)
    first, final = (iso(x) if cases.dated else f"day {x:g}" for x in times[[0, -1]])
    cases.note(f"counted {len(period):,} row(s); from {first} to {final}, no row means no case")
    return replace(
        cases,
        region=line // groups,
        group=line % groups if cases.groups else None,
        time=times[at],
        value=counts - 1.0 * (line == 0),
        unit="month" if is_monthly else cases.unit,
    )


def _are_firsts(cases: Series) -> bool:
    return bool((months.numbers(cases.time - 1) < months.numbers(cases.time)).all())


def _by_month(cases: Series, last: float) -> tuple[Floats, Ints]:
    """The dates of the whole periods, and the index of each case's period."""
    month = months.numbers(cases.time)
    if _are_firsts(cases):
        last = max(last, months.last_days(month).max())
    whole = np.arange(month.min(), months.numbers(np.array([last + 1]))[0])
    return months.last_days(whole), month - month.min()


def _by_days(cases: Series, options: CountOptions, last: float) -> tuple[Floats, Ints]:
    """The dates of the whole periods of days, and the index of each case's period.

    Periods are counted from the first case, so later rows do not move them.
    """
    first = np.floor(cases.time.min())
    days = np.floor(cases.time - first).astype(int)
    is_no_chance = len(np.unique(days)) > (3 if len(days) < 20 else 1)
    is_weekly = cases.unit == "week" or (is_no_chance and not (days % 7).any())
    length = options.period if isinstance(options.period, int) else 7 if is_weekly else 1
    if options.dated == "start" and cases.unit == "day":
        period, unfinished = days // length, length - 1
        if not (days % length).any():  # each row has the first day of its period
            last = max(last, cases.time.max() + unfinished)
    else:
        period, unfinished = -(-days // length), 0
    return np.arange(first, last - unfinished + 0.5, length), period
