"""This week's study, from the newer files and from last week's run."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError, blame, listing
from raysched.phrases import capitalised
from raysched.progress import drop
from raysched.runs.commands.last_run import LastRun, find_week
from raysched.runs.commands.reading import read_ahead
from raysched.runs.store.folder import LOCKED
from raysched.study.campaign.doses_given import DoseRecord
from raysched.study.campaign.follow_ups import LATE
from raysched.study.campaign.problem import dose_days
from raysched.study.config.schema import DoseTable, LockedSettings, PolicySettings
from raysched.study.reader import StudyReader

_AS_PLANNED = (
    "The last plan is taken to have been carried out to the dose. Name a table of the doses that were "
    "really given with update.doses.path."
)


@dataclass(frozen=True)
class Week:
    """The week that an update plans for, and what it takes from the last.

    Doses are (days from day 0, columns).
    """

    study: StudyReader  # with the doses `given` locked
    day: int  # on which it begins
    given: Floats
    assumed_from: int  # the doses of this day and later are the last plan's, until a table has them
    last: LastRun
    last_plan: Floats  # to the last dose day, with NaN on the days that were not in it
    warnings: list[str]


def read_week(study: StudyReader, out: Path) -> Week:
    settings, calendar = study.settings, study.coordinates.calendar
    with study.quoting():
        days = dose_days(settings, calendar)
    end = study.data_until
    day, last = find_week(study, out, end)
    if day >= days.stop:
        raise InputError(
            f"the coming week begins on {calendar.name(day)}, when no dose days are left. Set a "
            "later budget.last; or see what the campaign was worth with `raysched replay`."
        )
    last_plan, record = last.plan(study, days.stop), _record(study, out)
    given = _as_last_week(study, last, np.nan_to_num(last_plan[:day]))
    if record:
        since = last.summary.get("update", {}).get("assumed_from", last.week_start)
        known, warnings = _correct(study, given, record, since, end)
    else:
        known, warnings = day, [_AS_PLANNED] if given[last.week_start :].any() else []

    date = calendar.date(day - 1)
    locked = LockedSettings(path=LOCKED, last=str(date) if date else day - 1, strict=False)
    update = settings.update.model_copy(update={"doses": record and record.options})
    later = study.after(given, locked if given.any() or day > days.start else None, update=update)
    if settings.policy.path:
        later = _without_outdated_policy(later, given)
    read_ahead(later, "run")
    warnings += [f"{capitalised(x)}." for x in study.notes if x.startswith(LATE)]
    return Week(later, day, given, known, last, last_plan, warnings)


def _without_outdated_policy(study: StudyReader, given: Floats) -> StudyReader:
    """The study without a given plan that no longer keeps its limits.

    A plan that was scored in an earlier week seldom has the doses that were then given.
    """
    without = study.after(given, study.settings.budget.locked, policy=PolicySettings())
    read_ahead(without, "run")
    try:
        read_ahead(study, "run")
    except InputError as error:
        study.note(f"the plan in policy.path is no longer scored: {str(error).splitlines()[0]}")
        return without
    return study


def _record(study: StudyReader, out: Path) -> DoseRecord | None:
    """The user's own table of the doses given: `update.doses`, or else the locked one."""
    options, locked = study.settings.update.doses, study.settings.budget.locked
    if options and options.path and Path(options.path).resolve() == (out / LOCKED).resolve():
        raise InputError(
            "each update rewrites that file; keep yours elsewhere.", ("update", "doses")
        )
    if options:
        return DoseRecord(study, options, ("update", "doses"))
    if locked and Path(locked.path or "").name != LOCKED:
        return DoseRecord(study, DoseTable.part_of(locked), ("budget", "locked"))
    return None


def _as_last_week(study: StudyReader, last: LastRun, plan: Floats) -> Floats:
    """The doses as the last run had them: those that it took as given, and then its `plan`."""
    given, locked, until = plan.copy(), study.settings.budget.locked, last.week_start
    if (last.folder / LOCKED).exists():
        record = DoseRecord(study, DoseTable(path=str(last.folder / LOCKED)), ())
        record.lay_over(given, record.before(until, drop), drop)
    elif locked:
        if locked.last is not None:
            with study.quoting(), blame("budget", "locked", "last"):
                until = min(study.coordinates.calendar.day(locked.last) + 1, until)
        record = DoseRecord(study, locked, ("budget", "locked"))
        record.lay_over(given, record.before(until, drop), drop)
    return given


def _correct(
    study: StudyReader, given: Floats, record: DoseRecord, since: int, end: int
) -> tuple[int, list[str]]:
    """Put what the record says in place of what was planned `since` a day.

    Up to the `end` of the counts, a missing row means no doses. Returns the first day that is not in yet,
    and any warnings.
    """
    name, day, planned = study.coordinates.calendar.name, len(given), given.copy()
    rows = record.before(day, study.note)
    has_row = ~np.isnan(rows)
    if planned[since:].any() and not has_row[since:].any():
        raise InputError(
            f"{record.options.path} has no row from {name(since)} on. Add the doses that were given "
            "since then, or a row with 0 if none were.",
            record.key,
        )
    known = max(min(end, day), *(np.flatnonzero(has_row.any(axis=1)) + 1), since)
    given[since:known] = 0
    record.lay_over(given, rows, study.note, since)
    if revised := np.abs(given - planned)[:since].sum():
        study.note(f"the table of the doses given changes earlier weeks by {revised:,.0f} doses")
    is_in = has_row | (given > 0)  # a running total holds the days before its first row too
    warnings = list(_gaps(study, planned[since:known], is_in[since:known], since))
    if study.last_day is None and np.nansum(record.before(day + 7, drop)[max(day, end) :]):
        warnings.append(
            f"The table of the doses given has some from {name(day)} on, which this plan ignores. If "
            "that week is over and only its counts are late, set update.lag to their delay in days."
        )
    return int(known), warnings


def _gaps(study: StudyReader, planned: Floats, has_row: np.ndarray, since: int) -> Iterator[str]:
    """Whole days and whole regions that had planned doses, and have no row."""
    region, regions = study.plans.columns.region, study.dynamics.strata.regions
    days = since + np.flatnonzero(planned.any(axis=1) & ~has_row.any(axis=1))
    places = np.setdiff1d(region[planned.any(axis=0)], region[has_row.any(axis=0)])
    name = study.coordinates.calendar.name
    for absent in ([name(int(day)) for day in days], [regions[at] for at in places]):
        if absent:
            yield (
                f"Since the last run, the table of the doses given has no row for {listing(absent)}. "
                "So the doses that were planned for those count as not given."
            )
