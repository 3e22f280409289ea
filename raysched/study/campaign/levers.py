"""A study's levers, as further columns of its plans with their own bounds and budgets."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, first_true
from raysched.data.cells import names
from raysched.data.files.table import Table
from raysched.errors import InputError, blame, unknown
from raysched.kernel.doses.dosing import Lever
from raysched.model.dynamics import Dynamics
from raysched.model.strata import ALL_REGIONS, broadcast_index, labels_of
from raysched.planning.baselines.sharing import pro_rata
from raysched.planning.columns import budget_name
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.limits import Bound, Limit
from raysched.planning.problem import Problem
from raysched.study.config.schema import LeverSettings, StudySettings
from raysched.study.places.coordinates import Coordinates, Keyed

_RANGE = "the lever's range"
_FEWEST_UNITS = 1000  # in a lever's range, so that whole units are fine enough


def with_levers(
    constraints: Constraints,
    study: StudySettings,
    coordinates: Coordinates,
    dynamics: Dynamics,
    open_days: range,
) -> tuple[Constraints, tuple[Lever, ...]]:
    """Add a study's levers to the constraints on the doses alone.

    Levers act on the plan's last, `open_days`.
    """
    levers, people = [], dynamics.strata.population.sum()
    doses_a_day = (
        pro_rata(constraints).sum(axis=1).mean() if study.levers and constraints.shape[1] else 0
    )
    for name, settings in study.levers.items():
        with blame("levers", name):
            axes = coordinates.axes(settings.by)
            sizes = dynamics.strata.members(axes) @ dynamics.strata.population
            units = 10 ** np.log10(np.maximum(doses_a_day * sizes / people, _FEWEST_UNITS)).round()
            lever, least = _lever(name, settings, coordinates, dynamics, open_days, units)
            is_open = np.arange(constraints.shape[0])[::-1, None] < len(open_days)
            weight = units * people / doses_a_day if doses_a_day else units
            bound = Bound(_RANGE, least * is_open, units * is_open * (lever.step != 0))
            constraints = _widened(constraints, lever, settings, bound, weight)
        levers.append(lever)
    return constraints, tuple(levers)


def _lever(
    name: str,
    settings: LeverSettings,
    coordinates: Coordinates,
    dynamics: Dynamics,
    days: range,
    units: Floats,
) -> tuple[Lever, Floats]:
    """The lever, and the fewest units that keep it within its bounds."""
    axes, strata, parameter = coordinates.axes(settings.by), dynamics.strata, dynamics.inputs[name]

    def by_column(what: str, given: Keyed | float | np.ndarray) -> Floats:
        by_stratum = given if isinstance(given, np.ndarray) else coordinates.by_stratum(given)
        if (values := coordinates.along(axes, by_stratum)) is None:
            raise InputError(f"{what} differs in a way that the lever does not; see `by`.")
        return values

    at_rest = parameter.until(days.start).known[-1]
    is_changing = ((parameter.days > days.start) & (parameter.days < days.stop)).any()
    if np.isnan(at_rest).any() or is_changing or any(x.parameter == name for x in dynamics.paths):
        raise InputError(
            f"on the plan's days the parameter {name} must have one known value, which the lever "
            "moves it from. It cannot have a prior, drift or a schedule then."
        )
    rest = by_column(f"the value of {name}", at_rest)
    low, high = by_column("`low`", settings.low), by_column("`high`", settings.high)
    if (low > high).any():
        raise InputError("`low` is above `high`.")
    if (at := first_true((low < rest) & (rest < high))) is not None:
        raise InputError(
            f"a lever moves its parameter one way, but {name} is {rest[at]:g} without it, which is "
            "between `low` and `high`."
        )
    near, far = np.where(rest <= low, [low, high], [high, low]) - rest
    cost = by_column("`cost`", settings.cost)
    if settings.per == "person":
        cost = cost * (strata.members(axes) @ strata.population)
    prefix = "" if strata.region_axis in axes else f"{ALL_REGIONS},"
    places = tuple(prefix + label if axes else ALL_REGIONS for label in labels_of(axes))
    if not far.any():
        raise InputError(f"`low` and `high` are the value that {name} has anyway.")
    step = far / units
    lever = Lever(name, places, broadcast_index(axes, strata.axes), rest, step, cost * np.abs(step))
    return lever, np.ceil(near / np.where(step, step, 1) - 1e-9)


def _widened(
    constraints: Constraints, lever: Lever, settings: LeverSettings, bound: Bound, weight: Floats
) -> Constraints:
    (days, before), more = constraints.shape, len(weight)

    def joined(old: Floats | float, new: Floats | float) -> Floats:
        return np.hstack([np.broadcast_to(old, (days, before)), np.broadcast_to(new, (days, more))])

    bounds = {each.name: (each, Bound(each.name)) for each in constraints.bounds}
    bounds[_RANGE] = constraints.bound(_RANGE), bound
    limits = [
        replace(x, rows=sparse.hstack([x.rows, sparse.csr_array((x.rows.shape[0], more))], "csr"))
        for x in constraints.limits
    ]
    # In units of the mean cost, so that the rows are like those of doses.
    unit = float(lever.cost.mean())
    row = sparse.csr_array(np.r_[np.zeros(before), lever.cost / unit][None])
    least, most = (np.asarray(x) @ lever.cost for x in (bound.least, bound.most))
    for key, allowed, needed in (
        ("budget", settings.budget, least.sum()),
        ("daily", settings.daily, least.max()),
    ):
        if allowed is not None and allowed < needed:
            raise InputError(f"its bounds cost at least {needed:,.6g}, which is more than `{key}`.")
    budget = min(most.sum(), np.inf if settings.budget is None else settings.budget)
    limits.append(
        Limit(budget_name(lever.name), row, np.full((days, 1), budget / unit), True, of=lever.name)
    )
    if settings.daily is not None:
        daily = np.full((days, 1), settings.daily / unit)
        limits.append(Limit(f"the daily budget of {lever.name}", row, daily, of=lever.name))
    fallback = constraints.fallback
    return replace(
        constraints,
        bounds=tuple(
            Bound(name, joined(old.least, new.least), joined(old.most, new.most))
            for name, (old, new) in bounds.items()
        ),
        limits=tuple(limits),
        population=np.r_[constraints.population, weight],
        fallback=None if fallback is None else joined(fallback, bound.least),
        levers=constraints.levers + more,
    )


def set_levers(plan: Floats, table: Table, coordinates: Coordinates, problem: Problem) -> None:
    """Put the values of a table like levers.csv into a plan, if they keep each lever's limits."""
    dosing, constraints, calendar = problem.dosing, problem.constraints, coordinates.calendar
    if table.has("day") or calendar.start is None:
        day = table.complete_numbers([table.find("day")])[:, 0]
    else:
        day = table.dates([table.find("date")])[0] - float(calendar.start)
    if (row := first_true(~np.isin(day, problem.dose_days))) is not None:
        raise table.error("this is none of the plan's days.", row)
    keys = [
        table.labels(table.find(title))
        if table.has(title)
        else ([ALL_REGIONS], np.zeros(len(day), int))
        for title in ("region", "group")
    ]
    keys[0] = coordinates.aliases.resolve(keys[0][0]), keys[0][1]
    known = [x.name for x in dosing.levers]
    labels, codes = table.labels(table.find("lever"))
    values = table.complete_numbers([table.find("value")])[:, 0]
    seen: dict[tuple[int, int], float] = {}
    for row, (code, value) in enumerate(zip(codes, values, strict=True)):
        if labels[code] not in known:
            raise table.error(unknown("lever", labels[code], known), row)
        index = known.index(labels[code])
        lever, columns = dosing.levers[index], dosing.lever_columns[index]
        place = ",".join(each[at[row]] for each, at in keys).removesuffix(f",{ALL_REGIONS}")
        if (at := names.positions([place], lever.places)[0]) < 0:
            if place == ALL_REGIONS:
                raise table.error(
                    f"{lever.name} differs by place, so name its `region` or `group`.", row
                )
            raise table.error(unknown("place", place, lever.places), row)
        entry = int(day[row]) - dosing.first_day, columns.start + at
        if seen.setdefault(entry, value) != value:
            raise table.error(f"an earlier row gives {seen[entry]:g} for this day and place.", row)
        ends = lever.rest[at] + lever.step[at] * np.array(
            [constraints.low[entry], constraints.cap[entry]]
        )
        if not ends.min() - 1e-9 <= value <= ends.max() + 1e-9:
            raise table.error(f"{value:g} is not from {ends.min():g} to {ends.max():g}.", row)
        units = round((value - lever.rest[at]) / (lever.step[at] or 1), 6)
        plan[entry] = np.clip(units, constraints.low[entry], constraints.cap[entry])
    for lever, columns in zip(dosing.levers, dosing.lever_columns, strict=True):
        if (plan != constraints.expand(plan[constraints.starts]))[:, columns].any():
            raise table.error(f"{lever.name} changes within a week that must be constant.")
        for limit in (x for x in constraints.limits if x.of == lever.name and not x.is_supply):
            if (used := limit.used(plan).max()) > limit.most.max() + 1e-6:
                cost, most = used * lever.cost.mean(), limit.most.max() * lever.cost.mean()
                raise table.error(f"this costs {cost:,.6g}, above {limit.name} of {most:,.6g}.")
