"""Reading and checking what a study's settings name, as the arguments of the method."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from raysched.arrays import Floats
from raysched.data.options import FileOptions
from raysched.data.reading import read_table
from raysched.data.table import Table
from raysched.errors import InputError, blame
from raysched.forecasting.reports import Reports
from raysched.inference.joint import JointModel
from raysched.model.dynamics import Dynamics
from raysched.planning.columns import PlanColumns
from raysched.planning.problem import Problem
from raysched.progress import Reporter
from raysched.scenarios.futures import Futures
from raysched.study.campaign import build_problem
from raysched.study.composition import Composition
from raysched.study.dosing import build_dosing
from raysched.study.dynamics import build_dynamics, build_parameters, in_one_population, onset_grid
from raysched.study.joint import build_joint, last_day_of_data
from raysched.study.levers import set_levers
from raysched.study.observations import SeriesReader
from raysched.study.places import build_coordinates
from raysched.study.plan_tables import PlanReader, read_plan_table
from raysched.study.scenario_tables import futures_of
from raysched.study.schema import LockedSettings, PolicySettings, SeriesSettings
from raysched.study.unused import unused_settings
from raysched.study.vaccine import (
    build_courses,
    check_efficacy_columns,
    efficacy_grids,
)


class StudyReader:
    """The dynamics are read at once. Each other part is read when it is first asked for, since a
    study need not have them all. What was assumed is reported, and kept in `notes`."""

    def __init__(self, composition: Composition, reporter: Reporter) -> None:
        settings = self.settings = composition.settings
        self.quoting, self.reporter = composition.origins.quoting, reporter
        self.notes: list[str] = []
        path = settings.regions.path
        if settings.data_help and path and not Path(path).exists():
            raise InputError(f"there is no file {path}. {settings.data_help}")
        with self.quoting():
            coordinates = self.coordinates = build_coordinates(settings, self.note)
            self._parameters = build_parameters(settings, coordinates, self.note)
            onsets = onset_grid(settings.onsets, coordinates)
            self.dynamics = build_dynamics(
                settings, self._parameters, onsets, coordinates.strata, self.note
            )
            self._courses = build_courses(settings, self.dynamics, coordinates)
            self._dosing = build_dosing(
                settings, self._courses, self.dynamics, coordinates.calendar, self.note
            )
        self._efficacy_grids = efficacy_grids(self._dosing, self.dynamics)
        self.grids = [*([onsets] if onsets else []), *self._efficacy_grids]
        is_detailed = bool(coordinates.groups or settings.vaccines or len(self._dosing.shots) > 1)
        columns = PlanColumns(coordinates.strata, self._dosing, is_detailed)
        self.plans = PlanReader(coordinates, columns, self._courses)
        for text in unused_settings(settings, self.dynamics.model):
            self.note(text)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.reporter.note(text)

    @cached_property
    def _doses_given(self) -> Floats:
        return self.plans.doses_given(self.settings.budget, self.note)

    def after(
        self, given: Floats, locked: LockedSettings | None, **changes: object
    ) -> "StudyReader":
        """The study once the doses `given` from day 0 on are past, as the settings `locked` say.
        What has been read of the data, and the notes, are shared with this one."""
        later, budget = self._copy(), self.settings.budget.model_copy(update={"locked": locked})
        later.settings = self.settings.model_copy(update={"budget": budget, **changes})
        later._doses_given = given
        return later

    def as_it_stood(
        self,
        day: int,
        quiet: bool = True,
        last: int | None = None,
        given: Floats | None = None,
        in_hindsight: bool = False,
    ) -> "StudyReader":
        """The study as it was known when that day began. Backtests and replays fit nothing else.

        Its counts are those whose periods had ended, in their versions of the day before; and none that
        is dated after the day `last`. Its doses are those `given`, or else the locked ones as their table
        stood. Its schedules end with its counts, unless it is seen `in_hindsight`. It has no notes of its own.
        """
        reports = self._of_each_series(lambda reader: reader.before(day, quiet, last))
        known = self._copy("observed_dynamics")
        known.reporter, known.notes, known.reports = Reporter(), [], reports
        if not in_hindsight:
            known.dynamics = self.dynamics.known_before(max(x.first_unknown_day for x in reports))
        if given is None:
            with self.quoting():
                given = self.plans.doses_given(self.settings.budget, known.note, day - 1)
        known._doses_given = given
        return known

    def _copy(self, *forgotten: str) -> "StudyReader":
        other = copy.copy(self)
        for part in ("joint", "problem", "given_plan", *forgotten):
            vars(other).pop(part, None)
        return other

    @cached_property
    def observed_dynamics(self) -> Dynamics:
        """Those that the data come from."""
        if not self.settings.data.population:
            return self.dynamics
        with self.quoting(), blame("data", "population"):
            return in_one_population(self.dynamics, self.settings.data.population)

    def series_reader(self, name: str, settings: SeriesSettings) -> SeriesReader:
        coordinates = replace(self.coordinates, strata=self.observed_dynamics.strata)
        model, parameters = self.dynamics.model, self._parameters
        return SeriesReader(name, settings, coordinates, model, parameters, self.note)

    @cached_property
    def series_readers(self) -> list[SeriesReader]:
        readers = []
        for name, settings in self.settings.data.series.items():
            with self.quoting(), blame("data", "series", name):
                readers.append(self.series_reader(name, settings))
        return readers

    def _of_each_series(self, read: Callable[[SeriesReader], Reports]) -> list[Reports]:
        reports = []
        for reader in self.series_readers:
            with self.quoting(), blame("data", "series", reader.name):
                reports.append(read(reader))
        return reports

    @cached_property
    def last_day(self) -> int | None:
        """That of `data.last`."""
        with self.quoting():
            return last_day_of_data(self.settings, self.coordinates.calendar)

    @cached_property
    def reports(self) -> list[Reports]:
        return self._of_each_series(lambda reader: reader.until(self.last_day))

    @cached_property
    def joint(self) -> JointModel:
        reports = self.reports
        with self.quoting():
            return build_joint(
                self.settings,
                self.coordinates,
                self.observed_dynamics,
                self._parameters,
                self._dosing,
                self._doses_given,
                [each.series for each in reports],
                self.note,
            )

    @cached_property
    def problem(self) -> Problem:
        with self.quoting():
            given = self._doses_given
            return build_problem(self.settings, self.plans, self.dynamics, given, self.note)

    @cached_property
    def given_plan(self) -> Floats | None:
        policy = self.settings.policy
        if not (policy.path or policy.levers.path):
            return None
        with self.quoting(), blame("policy"):
            doses = read_plan_table(policy, self.note) if policy.path else None
            levers = read_table(policy.levers, ["lever"], self.note) if policy.levers.path else None
            return self.checked_plan(doses, levers, policy)

    def checked_plan(
        self, doses: Table | None, levers: Table | None, options: PolicySettings
    ) -> Floats:
        """A plan from tables, which must keep every limit. Doses that are left out are 0, and levers
        are at rest."""
        problem = self.problem
        plan = problem.constraints.low * ~problem.constraints.is_dose
        if doses and not self._courses:
            raise doses.error("this study has levers and no doses; give the table as `levers`.")
        if doses:
            found = self.plans.doses_in(doses, options, problem.dose_days, options.clip)
            plan[:, : found.shape[1]] = np.nan_to_num(found)
        if levers:
            set_levers(plan, levers, self.coordinates, problem)
        elif problem.dosing.levers:
            self.note(
                "the given plan does not use the levers; policy.levers.path gives their values"
            )
        if breach := self.breach(plan):
            raise InputError(f"{options.path or 'the plan'} breaks a limit: {breach}.")
        return plan

    def breach(self, plan: Floats) -> str | None:
        problem = self.problem
        plans = replace(self.plans, columns=problem.columns)
        return plans.breach(plan, problem.constraints, problem.dose_days)

    @cached_property
    def given_scenarios(self) -> Futures:
        return self._read_futures("scenarios", self.settings.scenarios, weighted=True)

    @cached_property
    def given_draws(self) -> Futures:
        return self._read_futures("inference", self.settings.inference, weighted=False)

    def _read_futures(self, key: str, file: FileOptions, weighted: bool) -> Futures:
        wanted = ["weight", *self.dynamics.model.parameters, *self.dynamics.unknowns.labels]
        with self.quoting(), blame(key, "path"):
            return self.futures_in(read_table(file, wanted, self.note), weighted)

    def futures_in(self, table: Table, weighted: bool) -> Futures:
        """A table of weighted scenarios, or of equally likely draws."""
        optional = [grid.variable.name for grid in self._efficacy_grids]
        futures = futures_of(table, self.dynamics, weighted, optional, self.settings.days)
        check_efficacy_columns(self._dosing, futures)
        for name in optional:
            if name not in futures.layout:
                table.note(
                    f"there is no column {name!r}, so each row goes with quantiles of its prior"
                )
        return futures
