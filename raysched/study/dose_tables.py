"""Tables of doses, caps and plans, as arrays over the dose days."""

from dataclasses import replace

import numpy as np

from raysched.arrays import Floats, Ints, first_true
from raysched.data.options import Note, TableOptions
from raysched.data.series import Series, series_of
from raysched.data.table import Table, read_table
from raysched.errors import InputError
from raysched.planning.problem import Problem
from raysched.study.world import World

_PLAN_COLUMNS = ["day", "date", "region", "doses"]


def _with_defaults(table: Table, options: TableOptions, value: str, regional: bool) -> TableOptions:
    """A table in the form of plan.csv needs no options."""
    update: dict[str, object] = {}
    if not options.date and not options.time and (table.has("day") or table.has("date")):
        update = {"date": ["date"]} if table.has("date") else {"time": "day"}
    if not options.value and (
        table.has(value) or options.region or table.has("region") or not regional
    ):
        update |= {"value": value} | ({"region": options.region or "region"} if regional else {})
    return options.model_copy(update=update)


def _rows_in(
    series: Series, world: World, days: range, signed: bool = False
) -> tuple[Series, Ints]:
    """The entries on dose days, and the row of the plan that each belongs to."""
    day = world.calendar.days(series)
    inside = (day >= days.start) & (day < days.stop)
    unusable = np.isnan(series.value) if signed else ~(series.value >= 0)
    if (row := first_true(inside & ((day % 1 != 0) | unusable))) is not None:
        problem = "is not a whole day" if day[row] % 1 else "has a missing or negative value"
        raise InputError(f"{series.path}: {series.place(row)} {problem}.")
    return series.rows(inside), (day[inside] - days.start).astype(int)


def doses_by_day(
    options: TableOptions, world: World, days: range, note: Note, signed: bool = False
) -> Floats:
    """Doses on each dose day, NaN where the table has no row."""
    table = read_table(options, [*options.date, options.value or "doses"], note)
    series = series_of(
        table, _with_defaults(table, options, "doses", False), whole=True, timed=True
    )
    if series.regional:
        raise InputError("this is for all regions together: leave out `region`, and set `sum`.")
    series, rows = _rows_in(series, world, days, signed)
    if not len(rows):
        raise InputError(f"{options.path} has no row for any of the dose days.")
    values = np.full(len(days), np.nan)
    values[rows] = series.value
    return values


def caps_by_day(options: TableOptions, world: World, days: range, note: Note) -> Floats:
    table = read_table(
        options, [*options.date, options.region or "region", options.value or "cap"], note
    )
    options = _with_defaults(table, options, "cap", True)
    timed = bool(options.date or options.time)
    series = series_of(table, options, whole=True, timed=timed)
    series = series.on(
        list(world.dynamics.regions), "refuse", complete=False, expected=world.left_out
    )
    if not timed:
        series = replace(series, time=np.full(len(series.time), days.start))
    series, rows = _rows_in(series, world, days)
    caps = np.full((len(days), len(series.regions)), np.nan)
    caps[rows if timed else slice(None), series.region] = series.value
    return caps


def plan_of(table: Table, options: TableOptions, world: World, days: range, clip: bool) -> Floats:
    """A plan from a table; rows left out are 0. With `clip`, other days are ignored."""
    if world.calendar.start is None and table.has("day") and not (options.date or options.time):
        options = options.model_copy(update={"time": "day"})
    series = series_of(table, _with_defaults(table, options, "doses", True), whole=True, timed=True)
    series = series.on(
        list(world.dynamics.regions), "refuse", complete=False, expected=world.left_out
    )
    day = world.calendar.days(series)
    outside = ((day < days.start) | (day >= days.stop)) & (series.value != 0)
    if not clip and (row := first_true(outside)) is not None:
        when, region = world.calendar.name(int(day[row])), series.regions[series.region[row]]
        raise InputError(
            f"{options.path}: on {when}, {region} gets {series.value[row]:,.0f} doses, outside "
            f"the dose days {days.start} to {days.stop - 1}. Set `clip` to ignore such rows."
        )
    series, rows = _rows_in(series, world, days)
    plan = np.zeros((len(days), len(series.regions)))
    plan[rows, series.region] = series.value
    return plan


def checked_plan(
    table: Table, options: TableOptions, world: World, problem: Problem, clip: bool
) -> Floats:
    """A plan from a table, which must keep every limit."""
    days = problem.dose_days
    plan = plan_of(table, options, world, days, clip)
    if breach := problem.limits.breach(
        plan, lambda d: world.calendar.name(days[d]), world.dynamics.regions
    ):
        raise InputError(f"{options.path} breaks a limit: {breach}.")
    return plan


def read_plan_table(options: TableOptions, note: Note) -> Table:
    return read_table(options, [*_PLAN_COLUMNS, *options.date, options.value or "doses"], note)
