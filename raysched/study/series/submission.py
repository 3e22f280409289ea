"""What a forecast hub is to be sent: the file's name, and its tasks. All is checked before the fit."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from raysched.errors import InputError, blame, listing, unknown
from raysched.forecasting.forecast import MAX_SAMPLES, QUANTILES
from raysched.forecasting.peaks import SeasonSoFar
from raysched.forecasting.reports import Reports
from raysched.model.strata import ALL_REGIONS, split_place
from raysched.study.reader import StudyReader
from raysched.study.series.hub import read_locations, reference_day
from raysched.study.series.hub_tasks import DATE_IDS, Choices, ModelTask, OutputType, read_round
from raysched.study.series.outlook import read_outlook

Kind = Literal[
    "reports", "size", "week"
]  # the reports to come; or the size or the week of their peak
_OUTPUTS = {"reports": ("quantile", "sample"), "size": ("quantile",), "week": ("pmf",)}
_MODEL_ID = re.compile(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+")
_COLUMNS = ("reference_date", "target", "horizon", "target_end_date", "location", "group")
# Our name for each column that hubs also call otherwise.
_OURS = dict.fromkeys(DATE_IDS, "reference_date") | {
    "target_date": "target_end_date",
    "age_group": "group",
}


@dataclass(frozen=True)
class Task:
    """One thing to forecast: its cells by the hub's columns, and the indices of its place and its day."""

    cells: dict[str, Any]
    place: int
    day: int


@dataclass(frozen=True)
class Target:
    series: str
    kind: Kind
    tasks: list[Task]
    outputs: dict[str, OutputType]


@dataclass(frozen=True)
class Submission:
    """A file for a hub. For the `seasons` whose peaks it has, so many `periods` of each series are needed."""

    file: str
    columns: list[str]
    targets: list[Target]
    seasons: list[SeasonSoFar]
    periods: list[int]

    @property
    def samples(self) -> int:
        return max(kind.samples for target in self.targets for kind in target.outputs.values())


def read_submission(study: StudyReader) -> Submission | None:
    """The study's submission, if it names a model or a hub's tasks."""
    hub = study.settings.forecast.hub
    if not (hub.model_id or hub.tasks.path):
        return None
    with study.quoting(), blame("forecast", "hub"):
        if study.coordinates.calendar.start is None:
            raise InputError("a submission has dates, so set `start`, the date of day 0.")
        for name in hub.peak.keys() - study.settings.data.series.keys():
            raise InputError(
                unknown("series", name, study.settings.data.series), ("forecast", "hub", "peak")
            )
        if not hub.model_id:
            study.note(
                "the submission is named for team-model; forecast.hub.model_id gives your own name"
            )
        elif not _MODEL_ID.fullmatch(hub.model_id):
            raise InputError(
                "hubs want TEAM-MODEL: two names of letters, digits and _, with one hyphen between.",
                ("forecast", "hub", "model_id"),
            )
        return _Reader(study).submission()


class _Reader:
    def __init__(self, study: StudyReader) -> None:
        self._study, self._hub = study, study.settings.forecast.hub
        coming = read_outlook(next(iter(study.models.values()))).coming
        self._coming = {each.series.name: each for each in coming}
        self._series = list(self._hub.targets or self._coming)
        days = {reference_day(study, self._coming[name]) for name in self._series}
        if len(days) > 1:
            raise InputError(
                "these series have different reference dates. Name one under `targets`."
            )
        self._day = days.pop()
        self._round = None
        if path := self._hub.tasks.path:
            with blame("forecast", "hub", "tasks"):
                self._round = read_round(path, self._date(self._day))

    def _date(self, day: float) -> str:
        return str(self._study.coordinates.calendar.date(int(day)))

    def submission(self) -> Submission:
        targets, seasons, model = [], list[SeasonSoFar](), self._hub.model_id or "team-model"
        for series in self._series:
            name = self._hub.targets.get(series, series)
            if not (target := self._target(series, "reports", name)):
                raise InputError(
                    f"for this hub: {unknown('target', name, self._hub_targets())} Name it under `targets`."
                )
            targets.append(target)
            if peaks := list(self._peak_targets(series)):
                targets, seasons = [*targets, *peaks], [*seasons, self._season(series)]
        made = [target.tasks[0].cells.get("target") for target in targets]
        for task in self._round or ():
            for name in [
                x for x in task.columns.get("target", Choices([], [])).required if x not in made
            ]:
                raise InputError(
                    f"the hub requires the target {name!r}, which no series or `peak` has."
                )
        columns = list(dict.fromkeys(x for target in targets for x in target.tasks[0].cells))
        columns = list(
            dict.fromkeys([*columns, *(x for task in self._round or () for x in task.columns)])
        )
        last = max((each.days[-1] for each in seasons), default=0)
        today = self._study.last_day
        periods = [
            max(int(x.count(today or x.days.max(), np.array(last))), 1) for x in self._study.reports
        ]
        file = f"model-output/{model}/{self._date(self._day)}-{model}.csv"
        return Submission(file, columns, targets, seasons, periods)

    def _hub_targets(self) -> list[str]:
        return [
            x
            for task in self._round or ()
            if "target" in task.columns
            for x in task.columns["target"].allowed
        ]

    def _peak_targets(self, series: str) -> Iterator[Target]:
        if not (peak := self._hub.peak.get(series)):
            return
        kinds: dict[Kind, str | None] = {"size": peak.size, "week": peak.week}
        for kind, name in kinds.items():
            if name and (target := self._target(series, kind, name)):
                yield target
            elif name:
                self._study.note(
                    f"the hub has no target {name!r} on this date, so that is not submitted"
                )

    def _task_for(self, target: str | None) -> ModelTask | None:
        """The hub's task that has this target. One without a column of targets has any of the reports."""
        is_plain = target in [self._hub.targets.get(x, x) for x in self._series]
        for task in self._round or ():
            if (target in task.columns["target"].allowed) if "target" in task.columns else is_plain:
                return task
        return None

    def _target(self, series: str, kind: Kind, name: str) -> Target | None:
        tasks = self._tasks(self._coming[series], kind, name)
        if self._round is None:
            return Target(series, kind, tasks, self._usual_outputs(series, kind))
        if not (of_hub := self._task_for(name)):
            return None
        for output in [
            x for x, y in of_hub.outputs.items() if y.is_required and x not in _OUTPUTS[kind]
        ]:
            raise InputError(
                f"for {name!r} the hub requires the output type {output!r}, which is not made."
            )
        if not (outputs := {x: y for x, y in of_hub.outputs.items() if x in _OUTPUTS[kind]}):
            raise InputError(f"for {name!r} the hub takes none of {listing(_OUTPUTS[kind])}.")
        if any(each.samples > MAX_SAMPLES for each in outputs.values()):
            raise InputError(
                f"the hub wants more than the {MAX_SAMPLES} samples that can be given."
            )
        return Target(series, kind, self._accepted(tasks, of_hub, name), outputs)

    def _usual_outputs(self, series: str, kind: Kind) -> dict[str, OutputType]:
        """The outputs that the CDC's hubs take."""
        if kind == "week":
            dates = list(map(self._date, self._season(series).days))
            return {"pmf": OutputType(ids=Choices(dates, dates))}
        outputs = {"quantile": OutputType(ids=Choices([], QUANTILES.tolist()))}
        has_samples = kind == "reports" and self._hub.samples
        return outputs | ({"sample": OutputType(samples=self._hub.samples)} if has_samples else {})

    def _tasks(self, coming: Reports, kind: Kind, target: str) -> list[Task]:
        """All that we forecast of a target, with cells by our own names of the columns."""
        locations, regions = (
            read_locations(self._study),
            self._study.observed_dynamics.strata.regions,
        )
        labels = [*(coming.series.labels(regions) if coming.places else []), ALL_REGIONS]
        days, found = np.unique(coming.days), []
        steps: dict[int, tuple] = {0: (None, None)}
        if kind == "reports":
            horizons = coming.count(self._day, days).tolist()
            last = np.inf if self._round else self._study.settings.forecast.periods - 1
            steps = {
                at: (x, self._date(days[at])) for at, x in enumerate(horizons) if -1 <= x <= last
            }
        for place, label in enumerate(labels):
            region, group = split_place(label, locations)
            for day, step in steps.items():
                values = [self._date(self._day), target, *step, locations[region]]
                values += [group] if self._study.dynamics.strata.groups else []
                found.append(Task(dict(zip(_COLUMNS, values, strict=False)), place, day))
        return found

    def _accepted(self, tasks: list[Task], of_hub: ModelTask, target: str) -> list[Task]:
        """The tasks that the hub takes, with cells by its columns. All that it requires must be among them."""
        tasks = [
            Task({x: y.cells.get(_OURS.get(x, x)) for x in of_hub.columns}, y.place, y.day)
            for y in tasks
        ]
        for column, choices in of_hub.columns.items():
            ours = list(dict.fromkeys(task.cells[column] for task in tasks))
            if not choices.allowed or (ours == [None] and len(choices.allowed) == 1):
                for task in tasks:
                    task.cells[column] = choices.allowed[0] if choices.allowed else None
                continue
            advice = _ADVICE.get(_OURS.get(column, column), "")
            if lacking := [
                x for x in choices.required if x not in ours and column not in (*DATE_IDS, "target")
            ]:
                raise InputError(
                    f"for {target!r} the hub requires the {column} {listing(lacking)}.{advice}"
                )
            if not (tasks := [task for task in tasks if task.cells[column] in choices.allowed]):
                raise InputError(
                    f"for {target!r} the hub takes as {column} {listing(choices.allowed, 4)}, and this study "
                    f"has {listing([x for x in ours if x is not None], 4) or 'none'}.{advice}"
                )
            if refused := [x for x in ours if x not in choices.allowed]:
                self._study.note(
                    f"the submission leaves out the {column} {listing(refused)}, which the hub does not take"
                )
            if column == "horizon" and (later := [x for x in choices.allowed if x > max(ours)]):
                self._study.note(
                    f"the hub also takes the horizon {listing(later)}; see forecast.periods"
                )
        return tasks

    def _season(self, series: str) -> SeasonSoFar:
        """The season of a peak: the dates that the hub offers for it, or else from `start` to `days`."""
        study = self._study
        reports = next(x for x in study.reports if x.series.name == series).completed()
        known, values = reports.grid()
        values = reports.with_total(values, study.observed_dynamics.strata.regions)[1]
        of_hub = self._task_for(self._hub.peak[series].week)
        ids = of_hub.outputs["pmf"].ids if of_hub and "pmf" in of_hub.outputs else None
        if ids:
            with blame("forecast", "hub", "peak"):
                days = _season_among(
                    sorted(map(study.coordinates.calendar.day, ids.allowed)), self._day
                )
        else:
            ahead = int(reports.count(known[-1], np.array(study.settings.days)))
            days = np.r_[known, reports.after(known[-1], np.arange(1, ahead + 1))]
        so_far = np.full((len(values), len(days)), np.nan)
        so_far[:, np.isin(days, known)] = values[:, np.isin(known, days)]
        if days[0] < known[0]:
            study.note(
                f"the hub's season begins before the counts do, so no peak is put before {self._date(known[0])}"
            )
        return SeasonSoFar(series, days, so_far)


_ADVICE = {
    "location": " See forecast.hub.locations and forecast.hub.total.",
    "horizon": " See forecast.periods and data.last.",
}
_BETWEEN_SEASONS = 45  # days


def _season_among(days: list[int], reference: float) -> np.ndarray:
    """Of a hub's dates, which may be those of several seasons, the run that the reference day is nearest to."""
    runs = np.split(np.array(days, float), np.flatnonzero(np.diff(days) > _BETWEEN_SEASONS) + 1)
    return min(runs, key=lambda run: np.abs(run - reference).min())
