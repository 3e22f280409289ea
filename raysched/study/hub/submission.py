"""What a forecast hub is to be sent: the file's name, and its tasks. All is checked before the fit."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from raysched.errors import InputError, blame, listing, unknown
from raysched.forecasting.forecast import MAX_SAMPLES, QUANTILES
from raysched.forecasting.peaks import SeasonSoFar
from raysched.forecasting.reports import Reports
from raysched.inference.posterior.noise import NOISES
from raysched.model.strata import ALL_REGIONS, split_place
from raysched.study.hub.matching import Task, accepted
from raysched.study.hub.peak_season import days_of_season, read_season
from raysched.study.hub.tables import read_locations, reference_day
from raysched.study.hub.tasks_file import Choices, ModelTask, OutputType, read_round
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import read_outlook

Kind = Literal[
    "reports", "size", "week"
]  # the reports to come; or the size or the week of their peak
_OUTPUTS = {"reports": ("quantile", "sample"), "size": ("quantile",), "week": ("pmf",)}
_HUBS_QUANTILES = OutputType(ids=Choices([], QUANTILES.tolist()))
_MODEL_ID = re.compile(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+")
_COLUMNS = ("reference_date", "target", "horizon", "target_end_date", "location", "group")
_DAYS_IN = {"day": 1, "week": 7, "month": 30}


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
        self._round: list[ModelTask] = []
        if path := self._hub.tasks.path:
            with blame("forecast", "hub", "tasks"):
                self._round = read_round(path, self._date(self._day))

    def _date(self, day: float) -> str:
        return str(self._study.coordinates.calendar.date(int(day)))

    def submission(self) -> Submission:
        targets, seasons = list[Target](), list[SeasonSoFar]()
        for series in self._series:
            targets += self._of_reports(series)
            if (season := self._season(series)) and (peaks := self._of_peak(season)):
                targets, seasons = [*targets, *peaks], [*seasons, season]
        made = [target.tasks[0].cells.get("target") for target in targets]
        for name in [x for task in self._round for x in task.targets.required if x not in made]:
            raise InputError(
                f"the hub requires the target {name!r}, which no series or `peak` has."
            )
        columns = [x for task in self._round for x in task.columns] or targets[0].tasks[0].cells
        model = self._hub.model_id or "team-model"
        file = f"model-output/{model}/{self._date(self._day)}-{model}.csv"
        return Submission(
            file, list(dict.fromkeys(columns)), targets, seasons, self._periods(seasons)
        )

    def _periods(self, seasons: list[SeasonSoFar]) -> list[int]:
        """How many periods of each series reach to the end of the seasons."""
        study, last = self._study, np.array(max((each.days[-1] for each in seasons), default=0))
        periods = [
            max(int(x.count(study.last_day or x.days.max(), last)), 1) for x in study.reports
        ]
        read_outlook(next(iter(study.models.values())), periods)  # which refuses too many
        return periods

    def _entries(self, target: str | None) -> list[ModelTask]:
        return [task for task in self._round if target in task.targets.allowed]

    def _of_reports(self, series: str) -> list[Target]:
        name, coming = self._hub.targets.get(series, series), self._coming[series]
        entries = self._entries(name) or [x for x in self._round if not x.targets.allowed]
        if self._round and not entries:
            known = [x for task in self._round for x in task.targets.allowed]
            raise InputError(
                f"for this hub: {unknown('target', name, known)} Name it under `targets`."
            )
        for unit in [x for task in entries for x in task.time_units if x in _DAYS_IN]:
            if abs(coming.period / _DAYS_IN[unit] - 1) > 0.1:
                raise InputError(
                    f"the hub's {name!r} is by {unit}, but {series} is reported every {coming.period:g} "
                    "day(s). The series' `aggregate` adds counts up."
                )
        usual = {"quantile": _HUBS_QUANTILES}
        usual |= {"sample": OutputType(samples=self._hub.samples)} if self._hub.samples else {}
        return self._targets(series, "reports", name, entries, usual)

    def _season(self, series: str) -> SeasonSoFar | None:
        """The season of a series' peak, if one is wanted: the hub's dates for it, or else the study's."""
        if not (peak := self._hub.peak.get(series)):
            return None
        pmfs = [x.outputs["pmf"].ids for x in self._entries(peak.week) if "pmf" in x.outputs]
        with blame("forecast", "hub", "peak"):
            offered = {
                self._study.coordinates.calendar.day(x) for ids in pmfs if ids for x in ids.allowed
            }
        if offered and (days := days_of_season(list(offered), self._day)) is None:
            self._study.note(
                "the hub's dates for the peak are those of another season, so no peak is submitted"
            )
            return None
        return read_season(self._study, series, days if offered else None)

    def _of_peak(self, season: SeasonSoFar) -> list[Target]:
        peak, dates, found = self._hub.peak[season.series], list(map(self._date, season.days)), []
        wanted: list[tuple[Kind, str | None, dict[str, OutputType]]] = [
            ("size", peak.size, {"quantile": _HUBS_QUANTILES}),
            ("week", peak.week, {"pmf": OutputType(ids=Choices(dates, dates))}),
        ]
        for kind, name, usual in wanted:
            if name and self._round and not self._entries(name):
                self._study.note(
                    f"the hub has no target {name!r} on this date, so that is not submitted"
                )
            elif name:
                found += self._targets(season.series, kind, name, self._entries(name), usual)
        return found

    def _targets(
        self,
        series: str,
        kind: Kind,
        name: str,
        entries: list[ModelTask],
        usual: dict[str, OutputType],
    ) -> list[Target]:
        """A target for each of the hub's `entries`; or without a hub's tasks, one with the `usual` outputs."""
        tasks = self._tasks(self._coming[series], kind, name)
        if not entries:
            return [Target(series, kind, tasks, usual)]
        found = []
        for entry, taken in zip(
            entries, accepted(tasks, entries, name, self._study.note), strict=True
        ):
            for output in [
                x for x, y in entry.outputs.items() if y.is_required and x not in _OUTPUTS[kind]
            ]:
                raise InputError(
                    f"for {name!r} the hub requires the output type {output!r}, which is not made."
                )
            outputs = {x: y for x, y in entry.outputs.items() if x in _OUTPUTS[kind]}
            if any(each.samples > MAX_SAMPLES for each in outputs.values()):
                raise InputError(
                    f"the hub wants more than the {MAX_SAMPLES} samples that can be given."
                )
            found += [Target(series, kind, taken, outputs)] if taken and outputs else []
        if not found:
            raise InputError(f"for {name!r} the hub takes none of {listing(_OUTPUTS[kind])}.")
        return found

    def _tasks(self, coming: Reports, kind: Kind, target: str) -> list[Task]:
        """All that we forecast of a target, with cells by our own names of the columns."""
        study, series = self._study, coming.series
        locations, regions = read_locations(study), study.observed_dynamics.strata.regions
        labels = list(series.labels(regions)) if coming.places else []
        if NOISES[series.noise].is_count or not labels:
            labels.append(ALL_REGIONS)
        else:
            study.note(
                f"the submission has no total of {series.name}, whose values are not counts and may not add up"
            )
        days, found = np.unique(coming.days), []
        steps: dict[int, tuple] = {0: (None, None)}
        if kind == "reports":
            horizons = enumerate(coming.count(self._day, days).tolist())
            last = np.inf if self._round else study.settings.forecast.periods - 1
            steps = {at: (x, self._date(days[at])) for at, x in horizons if -1 <= x <= last}
        for place, label in enumerate(labels):
            region, group = split_place(label, locations)
            for day, step in steps.items():
                values = [self._date(self._day), target, *step, locations[region]]
                values += [group] if study.dynamics.strata.groups else []
                found.append(Task(dict(zip(_COLUMNS, values, strict=False)), place, day))
        return found
