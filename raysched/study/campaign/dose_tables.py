"""Tables of deliveries, of daily doses and of caps, as arrays over the dose days."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from raysched.arrays import Floats, Ints, first_true, repeated
from raysched.data.cells import months, names
from raysched.data.cells.date_columns import is_date
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.data.options import TableOptions
from raysched.data.series.series import Series
from raysched.data.series.series_tables import series_of
from raysched.errors import InputError, listing
from raysched.progress import Note
from raysched.study.config.schema import AmountTable
from raysched.study.places.coordinates import Coordinates

Amounts = TypeVar("Amounts", bound=AmountTable)


def with_usual_columns(
    table: Table, options: TableOptions, value: str, regional: bool
) -> TableOptions:
    """The options with the usual columns filled in.

    A table in the form of plan.csv needs no options; `value` is its usual column of values.
    """
    update: dict[str, object] = {}
    region = {"region": options.region or "region"} if regional else {}
    if not (options.date or options.time):
        if table.has("date"):
            update["date"] = ["date"]
        elif table.has("day"):
            update["time"] = "day"
        elif sum(map(is_date, table.header)) > 1:  # the dates run across
            return options.model_copy(update=region)
    is_long = table.has(value) or options.region or table.has("region") or not regional
    if is_long and not options.value:
        update |= {"value": value, **region}
    elif table.has("region") and options.value:
        update |= region
    return options.model_copy(update=update)


def rows_in(
    series: Series, coordinates: Coordinates, days: range, signed: bool = False
) -> tuple[Series, Ints]:
    """The entries on dose days, and the row of the plan that each belongs to."""
    if series.unit != "day" and not signed:
        raise InputError(
            f"{series.path}: its rows are {series.unit}s, but this takes a row for each day. If each has the "
            "doses of its whole period, set `period` to its days."
        )
    day = coordinates.calendar.days(series)
    inside = (day >= days.start) & (day < days.stop)
    unusable = np.isnan(series.value) if signed else ~(series.value >= 0)
    if (row := first_true(inside & ((day % 1 != 0) | unusable))) is not None:
        problem = "is not a whole day" if day[row] % 1 else "has a missing or negative value"
        raise InputError(f"{series.path}: {series.place(row)} {problem}.")
    return series.rows(inside), (day[inside] - days.start).astype(int)


def doses_of(table: Table, options: AmountTable, regional: bool, until: float = np.inf) -> Series:
    """The doses in a table.

    Running totals become the doses of each row. One that falls corrects those before it, but that of a
    later day than the ordinal or the time `until` does not.
    """
    usual = with_usual_columns(table, options, "doses", regional)
    series = series_of(table, usual, whole=True, timed=True)
    if options.period == "month":
        series = replace(
            series, time=1.0 * months.last_days(months.numbers(series.time)), unit="month"
        )
    elif options.dated == "start" and series.unit == "day":
        if not options.period:
            raise table.error(
                "with `dated` set to start, give `period`, the days that a row covers."
            )
        series = replace(series, time=series.time + options.period - 1)
    if not options.cumulative:
        return series
    series = series.rows(~np.isnan(series.value) & (series.time <= until))
    doses, largest_fall = np.zeros(len(series.value)), 0.0
    for line in np.unique(series.line):
        rows = np.flatnonzero(series.line == line)
        is_blank = (series.value[rows] == 0) & (np.maximum.accumulate(series.value[rows]) > 0)
        doses[rows[is_blank]], rows = np.nan, rows[~is_blank]
        totals = without_falls(series.value[rows])
        doses[rows] = np.diff(totals, prepend=0)
        largest_fall = max(largest_fall, (series.value[rows] - totals).max())
    if blanks := np.isnan(doses).sum():
        series.note(f"left out {blanks:,} running total(s) of 0 that come after higher ones")
    if largest_fall:
        series.note(
            f"running totals fall, by up to {largest_fall:,.0f}, which corrects the days before"
        )
    return replace(series, value=doses).rows(~np.isnan(doses))


def without_falls(totals: Floats) -> Floats:
    """Running totals (days, ...), each lowered to the least of those after it."""
    return np.minimum.accumulate(totals[::-1])[::-1]


def by_day(series: Series, options: AmountTable) -> Series:
    """Doses that were given over several days, spread evenly over those.

    A row covers its `period`, its week or its month; or, in running totals, the days since the table's date
    before.
    """
    report_times = series.report_times
    gaps, lengths = np.diff(report_times), np.ones(len(series.time), int)
    days = options.period if isinstance(options.period, int) else None
    if options.cumulative and len(gaps) and days != 1:
        lengths = np.r_[days or _first_length(series), gaps][
            np.searchsorted(report_times, series.time)
        ].astype(int)
    elif days:
        lengths *= days
    elif series.unit != "day":
        lengths = 7 * lengths if series.unit == "week" else months.lengths(series.time).astype(int)
    elif len(gaps) and (gaps >= 7).all() and (len(gaps) > 1 or gaps[0] == 7):
        series.note(
            "its dates are a week or more apart, and each row's doses are taken as given on that one day; "
            "if a row covers several, set `period` to their number"
        )
    if not (lengths > 1).any():
        return series
    series.note(
        f"rows that cover up to {lengths.max()} days have their doses spread evenly over those; "
        "`period` and `dated` say which days a row covers"
    )
    row, step = repeated(lengths)
    daily = series.rows(row)
    so_far = np.array([step, step + 1]) / lengths[row] * daily.value
    so_far = np.where(daily.value % 1, so_far, so_far.round())
    daily = replace(
        daily, time=daily.time + step + 1 - lengths[row], value=so_far[1] - so_far[0], unit="day"
    )
    if len(np.unique(np.column_stack([daily.time, daily.line]), axis=0)) < len(row):
        raise InputError(f"{series.path}: with this `period`, its rows overlap.")
    return daily


def _first_length(totals: Series) -> float:
    """The days that the first of some running totals covers: as many as the others, if they keep a rhythm; else 1."""
    times = totals.report_times
    gaps = np.diff(times)
    if totals.dated and (months.last_days(months.numbers(times)) == times).all():
        return months.lengths(times)[0]
    is_even = not (gaps % gaps.min()).any() and (len(gaps) > 1 or gaps[0] == 7)
    return 7 if totals.unit == "week" else gaps.min() if is_even else 1


def by_value(options: Amounts) -> list[Amounts]:
    if options.value and options.values:
        raise InputError("give `value` or `values`, and not both.")
    return [options.model_copy(update={"value": name}) for name in options.values] or [options]


def doses_by_day(
    options: AmountTable,
    coordinates: Coordinates,
    days: range,
    note: Note,
    signed: bool = False,
    vaccine: str | None = None,
) -> tuple[Floats, bool]:
    """Doses on each dose day, NaN where the table has no row; and whether it has earlier rows.

    If it names vaccines, only the rows of any given `vaccine` count.
    """
    table = read_table(options, [*options.date, *options.values, options.value or "doses"], note)
    table = coordinates.with_aliases(table)
    if (
        vaccine
        and table.has("vaccine")
        and names.positions(["vaccine"], list(options.where))[0] < 0
    ):
        labels, codes = table.labels(table.find("vaccine"))
        if (code := names.positions([vaccine], labels)[0]) < 0:
            raise table.error(
                f"it has no rows for {vaccine}. Pick those of {listing(labels)} with `where`."
            )
        table = table.rows(codes == code)
    found = [_totals(table, each, coordinates, days, signed) for each in by_value(options)]
    return np.sum([doses for doses, _ in found], axis=0), found[0][1]


def _totals(
    table: Table, options: AmountTable, coordinates: Coordinates, days: range, signed: bool
) -> tuple[Floats, bool]:
    series = doses_of(table, options, regional=False)
    if series.regional or series.groups:
        raise InputError(
            "this is for all regions and groups together: leave out `region` and `group`, and set `sum`."
        )
    # Deliveries are in hand on their date, and no sooner.
    if options.period or (options.cumulative and not signed):
        series = by_day(series, options)
    earlier = bool(coordinates.calendar.days(series).min() < days.start)
    series, rows = rows_in(series, coordinates, days, signed)
    if not len(rows):
        raise InputError(f"{options.path} has no row for any of the dose days.")
    values = np.full(len(days), np.nan)
    values[rows] = series.value
    return values, earlier


def caps_by_day(options: TableOptions, coordinates: Coordinates, days: range, note: Note) -> Floats:
    if options.group:
        raise InputError("a cap is for all groups of a region together: leave out `group`.")
    table = read_table(
        options, [*options.date, options.region or "region", options.value or "cap"], note
    )
    options = with_usual_columns(table, coordinates.with_own_regions(options), "cap", True)
    timed = bool(options.date or options.time or not options.value)
    for column, title in enumerate([] if timed else table.header):
        cell = table.columns[column][0].as_py()
        if is_date(cell) and not cell.replace(".", "", 1).strip().isdecimal():
            raise table.error(f"{title!r} holds dates. Set `date` to it, or remove it.")
    series = series_of(coordinates.with_aliases(table), options, whole=True, timed=timed)
    series = series.on(
        list(coordinates.strata.regions), "refuse", complete=False, expected=coordinates.left_out
    )
    rows: Ints | slice = slice(None)
    if timed:
        series, rows = rows_in(series, coordinates, days)
        if not len(series.value):
            raise InputError(f"{options.path} has no row for any of the dose days.")
    elif (row := first_true(~(series.value >= 0))) is not None:
        raise table.error(f"the cap of {series.place(row)} is missing or negative.")
    caps = np.full((len(days), len(series.regions)), np.nan)
    caps[rows, series.region] = series.value
    return caps
