"""A study's budget, objective and given plans, as a planning problem."""

from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.data.options import Note, TableOptions
from raysched.data.series import Series, series_of
from raysched.data.table import Table, read_table
from raysched.errors import InputError, blame
from raysched.kernel.simulator import Dosing
from raysched.planning.baselines import with_floor
from raysched.planning.limits import Limits
from raysched.planning.problem import Objective, Problem
from raysched.planning.risk import Risk
from raysched.study.schema import BudgetOptions, Study
from raysched.study.world import World, by_region


def build_problem(study: Study, world: World, note: Note) -> Problem:
    budget, dynamics = study.budget, world.dynamics
    if dynamics.model.vaccinated is None:
        raise InputError("the model has no `vaccination`, so there is nothing to plan.", ("model",))
    if budget.first is None or budget.last is None:
        raise InputError(
            "give `first` and `last`, the days on which doses can be given.", ("budget",)
        )
    with blame("budget"):
        days = range(world.calendar.day(budget.first), world.calendar.day(budget.last) + 1)
        if not 0 <= days.start < days.stop <= study.days:
            raise InputError(
                f"doses run from day {days.start} to day {days.stop - 1}, which must be in order, "
                f"from day 0 on and before the end on day {study.days} (`days`)."
            )
        limits = _limits(budget, world, days, note)
    with blame("objective"):
        objective = _objective(study, world)
    dosing = Dosing(study.vaccine.reach, study.vaccine.efficacy, dynamics.population)
    return Problem(dynamics, dosing, limits, objective, days.start, study.days, study.solver)


def _objective(study: Study, world: World) -> Objective:
    options, dynamics = study.objective, world.dynamics
    if not (text := options.of or study.model.objective):
        raise InputError("give `of`, the expression to minimise.")
    with blame(*(("objective", "of") if options.of else ("model", "objective"))):
        expression = dynamics.model.expression(text)
    first = world.calendar.day(options.first)
    if not 0 <= first < study.days:
        raise InputError(
            f"`first` is day {first}, but must be from 0 to before day {study.days} (`days`)."
        )
    if (options.capacity is not None) + (options.capacity_share is not None) != (
        options.measure == "excess"
    ):
        raise InputError(
            "the measure `excess`, and no other, takes one of `capacity` and `capacity_share`."
        )
    capacity = (options.capacity_share or 0) * dynamics.population
    if isinstance(options.capacity, dict):
        capacity = by_region(options.capacity, dynamics.regions)
    elif options.capacity is not None:
        capacity = np.full(len(capacity) if options.regional else 1, float(options.capacity))
    capacity = capacity if options.regional else capacity.sum(keepdims=True)
    risk = Risk() if options.cvar is None else Risk(options.cvar, options.cvar_weight)
    return Objective(expression, options.measure, first, options.regional, capacity, risk)


def _limits(options: BudgetOptions, world: World, days: range, note: Note) -> Limits:
    regions, population = world.dynamics.regions, world.dynamics.population

    def each_region(value: float | dict[str, float] | None) -> Floats:
        if isinstance(value, dict):
            return by_region(value, regions, np.inf)
        return np.full(len(regions), np.inf if value is None else value)

    if all(x is None for x in (options.daily, options.daily_table, options.supply, options.stock)):
        raise InputError(
            "give `daily`, `daily_table`, `supply` or `stock`, or doses have no limit."
        )
    budget = np.full(len(days), np.inf if options.daily is None else options.daily)
    if options.daily_table:
        with blame("budget", "daily_table"):
            fallback = 0 if options.daily is None else options.daily
            budget = np.nan_to_num(_by_day(options.daily_table, world, days, note), nan=fallback)
    with blame("budget", "cap"):
        cap = np.minimum(each_region(options.cap), each_region(options.cap_share) * population)
    high = np.tile(cap, (len(days), 1))
    if options.cap_table:
        with blame("budget", "cap_table"):
            caps = _cap_table(options.cap_table, world, days, note)
            high = np.where(np.isnan(caps), high, caps)
    with blame("budget", "uptake"):
        uptake = np.floor(each_region(options.uptake) * population + 1e-6)
    with blame("budget", "supply"):
        supply = _supply(options, world, days, note)

    vial = options.vial
    for name, amounts in (("the daily budget", budget), ("any cap", high), ("the supply", supply)):
        if 0 < amounts.max() < vial and vial > 1:
            raise InputError(f"a `vial` of {vial:,} doses is more than {name} allows.")
    for k in np.flatnonzero((high.max(axis=0) > 0) & (high.max(axis=0) < vial) & (vial > 1))[:1]:
        raise InputError(f"a `vial` of {vial:,} doses is more than the cap of {regions[k]} allows.")
    budget = np.floor(budget / vial + 1e-9) * vial
    most = np.minimum(np.minimum(budget, supply)[:, None], np.minimum(high, uptake))
    high, low, locked = np.floor(most / vial + 1e-9) * vial, np.zeros(high.shape), 0
    if options.locked:
        with blame("budget", "locked"):
            locked = int(
                np.clip(world.calendar.day(options.locked.last) + 1 - days.start, 0, len(days))
            )
            table = read_table(options.locked, _PLAN_COLUMNS, note)
            low[:locked] = high[:locked] = plan_of(table, options.locked, world, days, clip=True)[
                :locked
            ]
            budget[:locked] = low[:locked].sum(axis=1)
    index = np.arange(len(days))
    period = np.where(
        index < locked, index, locked + (index - locked) // (7 if options.weekly else 1)
    )
    limits = Limits(low, high, budget, supply, uptake, period, locked, vial, population)
    if breach := limits.breach(low, lambda d: world.calendar.name(days[d]), regions):
        raise InputError(f"the locked days contradict the limits: {breach}.")
    return with_floor(limits, options.floor) if options.floor else limits


def _supply(options: BudgetOptions, world: World, days: range, note: Note) -> Floats:
    """The most that can have been given by each day, so that later returns can still be made."""
    if not options.supply:
        return np.full(len(days), np.inf if options.stock is None else np.floor(options.stock))
    deliveries = np.nan_to_num(_by_day(options.supply, world, days, note, signed=True))
    if options.stock is None:
        note(
            "supply: deliveries before the first dose day are taken as used; "
            "budget.stock sets an opening stock"
        )
    net = np.floor((options.stock or 0) + deliveries.cumsum())
    for d in np.flatnonzero(net < 0)[:1]:
        raise InputError(
            f"by {world.calendar.name(days[d])}, {-net[d]:,.0f} more doses are returned than came or were in `stock`."
        )
    return np.minimum.accumulate(net[::-1])[::-1]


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
) -> tuple[Series, np.ndarray]:
    """The entries on dose days, and the row of the plan that each belongs to."""
    day = world.calendar.days(series)
    inside = (day >= days.start) & (day < days.stop)
    for row in np.flatnonzero(
        inside & ((day % 1 != 0) | ~(series.value >= (-np.inf if signed else 0)))
    )[:1]:
        problem = "is not a whole day" if day[row] % 1 else "has a missing or negative value"
        raise InputError(f"{series.path}: {series.place(row)} {problem}.")
    return series.rows(inside), (day[inside] - days.start).astype(int)


def _by_day(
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


def _cap_table(options: TableOptions, world: World, days: range, note: Note) -> Floats:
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


_PLAN_COLUMNS = ["day", "date", "region", "doses"]


def plan_of(table: Table, options: TableOptions, world: World, days: range, clip: bool) -> Floats:
    """A plan from a table; rows left out are 0. With `clip`, other days are ignored."""
    if world.calendar.start is None and table.has("day") and not (options.date or options.time):
        options = options.model_copy(update={"time": "day"})
    series = series_of(table, _with_defaults(table, options, "doses", True), whole=True, timed=True)
    series = series.on(
        list(world.dynamics.regions), "refuse", complete=False, expected=world.left_out
    )
    day = world.calendar.days(series)
    for row in (
        []
        if clip
        else np.flatnonzero(((day < days.start) | (day >= days.stop)) & (series.value != 0))[:1]
    ):
        raise InputError(
            f"{options.path}: on {world.calendar.name(int(day[row]))}, {series.regions[series.region[row]]} gets "
            f"{series.value[row]:,.0f} doses, outside the dose days {days.start} to {days.stop - 1}. "
            "Set `clip` to ignore such rows."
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


def read_plan(study: Study, world: World, problem: Problem, note: Note) -> Floats:
    options = study.policy
    with blame("policy"):
        table = read_table(options, [*_PLAN_COLUMNS, *options.date, options.value or "doses"], note)
        return checked_plan(table, options, world, problem, options.clip)
