"""Which week an update is for, and which run it takes forward."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError
from raysched.runs.outputs.tables import read_parquet
from raysched.runs.store.folder import EARLIER, WEEKS, read_summary
from raysched.study.campaign.problem import dose_days
from raysched.study.reader import StudyReader
from raysched.tables import Summary, where


@dataclass(frozen=True)
class LastRun:
    folder: Path
    summary: Summary
    week_start: int  # the first day of the week that it planned for

    @property
    def data_until(self) -> int:
        return int(self.summary["scenarios"]["data_until"])

    def plan(self, study: StudyReader, days: int) -> Floats:
        """The run's doses (so many days from day 0, columns), with NaN on the days that were not in it."""
        table, columns = read_parquet(self.folder / "policies.parquet"), study.plans.columns.table
        if not table:
            raise InputError(f"{self.folder} has lost its policies.parquet, which holds its plan.")
        rows, width = where(table, policy="stochastic"), len(columns["region"])
        first_day = where(rows, day=rows["day"][0])
        if not all(np.array_equal(first_day.get(name, ()), x) for name, x in columns.items()):
            raise InputError(
                f"the plan in {self.folder} is for other regions, groups or vaccines. Use "
                "`raysched run`, with the doses given so far under budget.locked."
            )
        plan = np.full((max(days, rows["day"][-1] + 1), width), np.nan)
        plan[rows["day"][::width]] = rows["doses"].reshape(-1, width)
        return plan[:days]


def require_run(out: Path) -> None:
    if not read_summary(out):
        raise _no_plan(out)


def _no_plan(out: Path) -> InputError:
    return InputError(f"{out} holds no plan from a fit to take forward. Begin with `raysched run`.")


def find_week(study: StudyReader, out: Path, end: int) -> tuple[int, LastRun]:
    """The first day of the week to plan for, after data that `end` on that day; and the run to start from.

    A campaign's weeks begin every `update.every` days from its first dose day, and each run is for one of
    them. The new one is the first to begin after the data, and after any `update.lag`.
    A response's weeks are its decisions.
    """
    settings, calendar = study.settings.update, study.coordinates.calendar
    runs = _runs(study, out)
    latest = max(runs, key=lambda run: run.week_start)
    if study.settings.response:
        assert study.problem.response
        day, every = int(study.problem.response.days[0]), study.settings.response.every
    else:
        # Those who run on a Tuesday have Monday's counts too, and still plan for that week.
        days_into_week, every = latest.data_until - latest.week_start, settings.every
        days_into_week *= 0 < days_into_week < every
        day = _next_week_start(study, end + settings.lag - days_into_week)
    earlier = [run for run in runs if run.week_start < day and run.data_until < end]
    if day < latest.week_start or not earlier:
        remedy = "Put newer files in place"
        if study.last_day is not None:
            later = study.last_day + max(latest.week_start - day, 0) + every
            remedy = f"Move data.last on, as with data.last={calendar.date(later) or later}"
        raise InputError(
            f"the data end before {calendar.name(end)}, and {out} has a plan for the week from "
            f"{calendar.name(latest.week_start)} already. {remedy}; or plan again from the same data with "
            "`raysched run`."
        )
    if day == latest.week_start:
        study.note(
            f"the data bring no new week, so the one from {calendar.name(day)} is planned again"
        )
    return day, max(earlier, key=lambda run: run.week_start)


def _next_week_start(study: StudyReader, day: int) -> int:
    """The first day from this one on that begins a week of the campaign."""
    first = dose_days(study.settings, study.coordinates.calendar).start
    return first + study.settings.update.every * math.ceil(
        (day - first) / study.settings.update.every
    )


def _runs(study: StudyReader, out: Path) -> list[LastRun]:
    """The folder's own, and those of its weeks."""
    runs = [run for x in (out, *sorted((out / WEEKS).glob("*"))) if (run := _run_in(study, x))]
    if not (runs and runs[0].folder == out):
        # A new fit, as for a forecast, puts the folder's plan aside.
        numbered = [x for x in (out / EARLIER).glob("*") if x.name.isdecimal()]
        aside = (_run_in(study, x) for x in sorted(numbered, key=lambda x: -int(x.name)))
        if (run := next(filter(None, aside), None)) and all(
            x.week_start < run.week_start for x in runs
        ):
            study.note(f"{out} shows no plan, so the last one is taken from {run.folder}")
            runs.append(run)
    if not runs:
        summary = read_summary(out) or {}
        if (
            "policies" in summary
            and summary["study"]["start"] != study.coordinates.calendar.start_text
        ):
            raise InputError(f"the run in {out} has another `start`; use `raysched run`.")
        raise _no_plan(out)
    return runs


def _has_daily_plan(summary: Summary) -> bool:
    return "stochastic" in summary.get("policies", {}) and "response" not in summary


def _run_in(study: StudyReader, folder: Path) -> LastRun | None:
    summary, settings = read_summary(folder) or {}, study.settings.update
    until = summary.get("scenarios", {}).get("data_until")
    has_plan = "response" in summary if study.settings.response else _has_daily_plan(summary)
    if (
        not has_plan
        or until is None
        or summary["study"]["start"] != study.coordinates.calendar.start_text
    ):
        return None
    if study.settings.response:
        return LastRun(folder, summary, summary["response"]["week"])
    by_data = _next_week_start(study, until + settings.lag)
    first = summary.get("shipments", {}).get("first", by_data)
    # Runs that were made weeks before the first dose day all ship from that day.
    is_early = not summary["policies"]["none"]["doses"] and by_data <= first - settings.every
    return LastRun(folder, summary, by_data if is_early else first)
