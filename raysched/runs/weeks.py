"""This week's study, from the newer files and from last week's run."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raysched.arrays import Floats, generator
from raysched.errors import InputError, blame, listing
from raysched.inference.fit import Fit, fit_in_table, with_longer_paths
from raysched.inference.observations import Observations
from raysched.progress import drop
from raysched.runs.folder import LOCKED, WEEKS, read_summary
from raysched.runs.reading import read_ahead
from raysched.runs.tables import read_parquet
from raysched.study.campaign import dose_days
from raysched.study.doses_given import DoseRecord, lay_over
from raysched.study.reader import StudyReader
from raysched.study.schema import DoseTable, LockedSettings
from raysched.tables import Summary, where


@dataclass(frozen=True)
class LastRun:
    folder: Path
    summary: Summary
    week: int  # the day on which its week began


@dataclass(frozen=True)
class Week:
    """Doses are (days from day 0, columns)."""

    study: StudyReader  # with the doses `given` locked
    day: int  # on which it begins
    given: Floats
    last: LastRun
    last_plan: Floats  # to the last dose day, with NaN on the days that were not in it
    last_fit: Fit | None  # with paths that reach the end of the new data
    warnings: list[str]


def require_run(out: Path) -> None:
    if not read_summary(out):
        raise _no_plan(out)


def _no_plan(out: Path) -> InputError:
    return InputError(f"{out} holds no plan from a fit to take forward. Begin with `raysched run`.")


def read_week(study: StudyReader, out: Path) -> Week:
    settings, calendar = study.settings, study.coordinates.calendar
    with study.quoting():
        days = dose_days(settings, calendar)
    end = Observations(tuple(each.series for each in study.reports)).last_day
    day, last = _week_after(study, end), _last_run(study, out, end)
    if day >= days.stop:
        raise InputError(
            f"the coming week begins on {calendar.name(day)}, when no dose days are left. Set a "
            "later budget.last; or see what the campaign was worth with `raysched replay`."
        )
    last_plan, record = _last_plan(study, last, days.stop), _record(study, out)
    given, warnings = _doses_given(study, last, last_plan, record, day, end)
    date = calendar.date(len(given) - 1)
    locked = LockedSettings(path=LOCKED, last=str(date) if date else len(given) - 1, strict=False)
    update = settings.update.model_copy(update={"doses": record and record.options})
    later = study.after(given, locked if given.any() or day > days.start else None, update=update)
    read_ahead(later, "run")
    return Week(later, day, given, last, last_plan, _last_fit(later, last), warnings)


def _week_after(study: StudyReader, end: int) -> int:
    """The first day from the `end` of the data on that begins a week of the campaign."""
    first, every = (
        dose_days(study.settings, study.coordinates.calendar)[0],
        study.settings.update.every,
    )
    return first + every * math.ceil((end - first) / every)


def _last_run(study: StudyReader, out: Path, end: int) -> LastRun:
    """The latest that has a plan for an earlier week than this."""
    runs, name = [], study.coordinates.calendar.name
    for folder in (out, *sorted((out / WEEKS).glob("*"))):
        summary = read_summary(folder) or {}
        until = summary.get("scenarios", {}).get("data_until")
        if "stochastic" in summary.get("policies", {}) and until is not None:
            if summary["study"]["start"] != _start(study):
                raise InputError(f"the run in {folder} has another `start`; use `raysched run`.")
            runs.append(LastRun(folder, summary, _week_after(study, until)))
    if not runs:
        raise _no_plan(out)
    day, latest = _week_after(study, end), max(run.week for run in runs)
    earlier = [run for run in runs if run.week < day]
    if day < latest or not earlier:
        remedy = "Put newer files in place"
        if study.settings.data.last is not None:
            later = latest + study.settings.update.every - 1
            date = study.coordinates.calendar.date(later)
            remedy = f"Move data.last on, as with data.last={date or later}"
        raise InputError(
            f"the data end before {name(end)}, and {out} has a plan from {name(latest)} on already. "
            f"{remedy}; or plan again from the same data with `raysched run`."
        )
    if day == latest:
        study.note(f"there is no later week of data, so the week from {name(day)} is planned again")
    return max(earlier, key=lambda run: run.week)


def _start(study: StudyReader) -> str | None:
    start = study.coordinates.calendar.date(0)
    return start.isoformat() if start else None


def _last_plan(study: StudyReader, last: LastRun, days: int) -> Floats:
    table, columns = read_parquet(last.folder / "policies.parquet"), study.plans.columns.table
    if not table:
        raise InputError(f"{last.folder} has lost its policies.parquet, which holds its plan.")
    own, width = where(table, policy="stochastic"), len(columns["region"])
    first_day = where(own, day=own["day"][0])
    if not all(np.array_equal(first_day.get(name, ()), x) for name, x in columns.items()):
        raise InputError(
            f"the plan in {last.folder} is for other regions, groups or vaccines. Use `raysched run`, "
            "with the doses given so far under budget.locked."
        )
    plan = np.full((max(days, own["day"][-1] + 1), width), np.nan)
    plan[own["day"][::width]] = own["doses"].reshape(-1, width)
    return plan[:days]


def _record(study: StudyReader, out: Path) -> DoseRecord | None:
    """The user's own table of the doses given: `update.doses`, or else the locked one."""
    options, locked = study.settings.update.doses, study.settings.budget.locked
    if options and Path(options.path).resolve() == (out / LOCKED).resolve():
        raise InputError(
            "each update rewrites that file; keep yours elsewhere.", ("update", "doses")
        )
    if options:
        return DoseRecord(study, options, ("update", "doses"))
    if locked and Path(locked.path).name != LOCKED:
        return DoseRecord(study, DoseTable.part_of(locked), ("budget", "locked"))
    return None


def _doses_given(
    study: StudyReader, last: LastRun, plan: Floats, record: DoseRecord | None, day: int, end: int
) -> tuple[Floats, list[str]]:
    """Last week's doses and plan, with what the tables say laid over them; and any warnings."""
    name, locked = study.coordinates.calendar.name, study.settings.budget.locked
    given = np.zeros((day, plan.shape[1]))
    if (last.folder / LOCKED).exists():
        earlier = DoseRecord(study, DoseTable(path=str(last.folder / LOCKED)), ())
        lay_over(given, earlier.before(day, drop))
    lay_over(given, plan)
    if locked and locked.last is not None and not (record and record.key[0] == "budget"):
        with study.quoting(), blame("budget", "locked", "last"):
            until = min(study.coordinates.calendar.day(locked.last) + 1, last.week)
        lay_over(given, DoseRecord(study, locked, ("budget", "locked")).before(until, drop))
    planned = np.nan_to_num(plan[last.week : day]).sum(axis=0)
    if not record:
        warning = (
            "The last plan is taken to have been carried out to the dose. Name a table of the doses "
            "that were really given with update.doses.path."
        )
        return given, [warning] if planned.any() else []
    newer = record.before(day, study.note)
    has_row = ~np.isnan(newer[last.week :]).all(axis=0)
    if planned.any() and not has_row.any():
        raise InputError(
            f"{record.options.path} has no row from {name(last.week)} on. Add the doses that were "
            "given since then, or a row with 0 if none were.",
            record.key,
        )
    # Up to the end of the data, a day without a row had no doses. Later days may not be in yet.
    given[last.week : end] = 0
    lay_over(given, newer)
    is_open = np.logical_and.accumulate(np.isnan(newer[::-1]).all(axis=1))[::-1]
    if assumed := given[end:][is_open[end:]].sum():
        study.note(
            f"{assumed:,.0f} doses, which the last plan has after the data and the table of doses "
            f"end and before {name(day)}, are taken as given"
        )
    region, names = study.plans.columns.region, np.array(study.dynamics.strata.regions)
    if len(absent := np.setdiff1d(region[planned > 0], region[has_row])):
        return given, [
            f"The table of the doses given has no row for {listing(names[absent])} from "
            f"{name(last.week)} on, so none of the doses that were planned there count as given."
        ]
    return given, []


def _last_fit(study: StudyReader, last: LastRun) -> Fit | None:
    joint, until = study.joint, last.summary["scenarios"]["data_until"]
    layout = joint.dynamics.unknowns + joint.observations.unknowns
    parameters = last.summary.get("inference", {}).get("parameters", {})
    fit = fit_in_table(
        read_parquet(last.folder / "posterior.parquet"),
        {label: figures["mode"] for label, figures in parameters.items()},
        layout + joint.dynamics.path_layout(until),
        until,
    )
    if fit is None:
        study.note(
            "the last posterior lacks some of this model's unknowns, so the fit starts afresh"
        )
        return None
    rng = generator(study.settings.seed, "last week")
    return with_longer_paths(fit, joint.dynamics.paths, joint.observations.last_day, rng)
