"""Reading and checking what a study's settings name, as the arguments of the method."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from raysched.arrays import Floats
from raysched.data.options import FileOptions, TableOptions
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
from raysched.scenarios.sets import Grid
from raysched.study.campaign import build_problem
from raysched.study.composition import Composition
from raysched.study.covariates import future_grids, with_futures
from raysched.study.dosing import build_dosing
from raysched.study.dynamics import (
    build_dynamics,
    build_parameters,
    declared_parameters,
    in_one_population,
    onset_grid,
)
from raysched.study.joint import build_joint, last_day_of_data
from raysched.study.levers import set_levers
from raysched.study.observations import SeriesReader
from raysched.study.places import build_coordinates
from raysched.study.plan_tables import PlanReader, read_plan_table
from raysched.study.scenario_tables import futures_of
from raysched.study.schema import MAX_DAYS, LockedSettings, PolicySettings, SeriesSettings
from raysched.study.unused import unused_settings
from raysched.study.vaccine import (
    build_courses,
    check_efficacy_columns,
    efficacy_grids,
)

_SPARE_DAYS = 31  # of a covariate's futures, for the forecast in a report


class StudyReader:
    """The model and its places are read at once. Each other part is read when it is first asked for, since a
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
            # In these, a covariate keeps its value of day 0.
            declared = self.declared_dynamics = build_dynamics(
                settings, self._parameters, onsets, coordinates.strata, self.note
            )
            self._courses = build_courses(settings, declared, coordinates)
            self._dosing = build_dosing(
                settings, self._courses, declared, coordinates.calendar, self.note
            )
        self._efficacy_grids = efficacy_grids(self._dosing, declared)
        self._grids = [*([onsets] if onsets else []), *self._efficacy_grids]
        self.covariates: dict[str, str] = {}  # what `dynamics` assume of each, in words
        is_detailed = bool(coordinates.groups or settings.vaccines or len(self._dosing.shots) > 1)
        columns = PlanColumns(coordinates.strata, self._dosing, is_detailed)
        self.plans = PlanReader(coordinates, columns, self._courses)
        for text in unused_settings(settings, declared.model):
            self.note(text)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.reporter.note(text)

    @cached_property
    def dynamics(self) -> Dynamics:
        return self._with_covariates(self.declared_dynamics, None)

    def _with_covariates(self, dynamics: Dynamics, past_day: int | None) -> Dynamics:
        """With what is known of the covariates where the data end, and their futures from there. Those
        reach as far as a plan or a forecast can. `past_day` is that of a backtest or a replay."""
        covariates = {x: y for x, y in self._parameters.covariates.items() if x in dynamics.inputs}
        if not covariates:
            return dynamics
        settings, today = self.settings, self.last_day if past_day is None else past_day
        if self.reports:
            end = max(each.first_unknown_day for each in self.reports)
        else:
            end = min(each.stop for each in covariates.values()) if today is None else today + 1
        today = end - 1 if today is None else today
        period = max((each.period for each in self.reports), default=0)
        ahead = max(end, today) + math.ceil((settings.forecast.periods + 1) * period) + _SPARE_DAYS
        days = max(end, 0), today, min(max(settings.days, ahead), MAX_DAYS)
        with self.quoting():
            dynamics, self.covariates = with_futures(
                dynamics, covariates, days, past_day is not None
            )
        for name, words in self.covariates.items():
            self.note(f"the covariate {name} {words}")
        return dynamics

    @property
    def grids(self) -> list[Grid]:
        return [*self._grids, *future_grids(self.dynamics)]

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
        stood. Its schedules end with its counts, unless it is seen `in_hindsight`; its covariates always do. It
        has no notes of its own.
        """
        reports = self._of_each_series(lambda reader: reader.before(day, quiet, last))
        known = self._copy("observed_dynamics")
        known.reporter, known.notes, known.reports = Reporter(), [], reports
        dynamics = self.declared_dynamics
        if not in_hindsight:
            dynamics = dynamics.known_before(max(x.first_unknown_day for x in reports))
        known.dynamics = known._with_covariates(dynamics, day - 1)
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
        return self._as_observed(self.dynamics)

    def _as_observed(self, dynamics: Dynamics) -> Dynamics:
        if not self.settings.data.population:
            return dynamics
        with self.quoting(), blame("data", "population"):
            return in_one_population(dynamics, self.settings.data.population)

    def series_reader(self, name: str, settings: SeriesSettings) -> SeriesReader:
        observed = self._as_observed(self.declared_dynamics)
        coordinates = replace(self.coordinates, strata=observed.strata)
        return SeriesReader(
            name, settings, coordinates, observed.model, self._parameters, self.note
        )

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
        for name, own in declared_parameters(self.settings)[0].items():
            days = self.dynamics.inputs[name].days if name in self.dynamics.inputs else [0]
            end = max((each.first_unknown_day for each in reports), default=MAX_DAYS)
            if isinstance(own.schedule, TableOptions) and days[-1] >= end:
                self.note(
                    f"the `schedule` of {name} goes on after the data end, and is taken as known in "
                    "advance. If it was measured, as rain is, give it as a `covariate`"
                )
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
