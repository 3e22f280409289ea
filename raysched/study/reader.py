"""Reading and checking what a study's settings name, as the arguments of the method."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from raysched.arrays import Floats
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.data.options import FileOptions, TableOptions
from raysched.errors import InputError, blame
from raysched.forecasting.history import History
from raysched.forecasting.reports import Reports
from raysched.forecasting.seasons import Seasons
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.observations import Observations
from raysched.model.dynamics import RECENT, Dynamics, first_day
from raysched.planning.columns import PlanColumns
from raysched.planning.problem import Problem
from raysched.planning.response.campaigns import Campaign, Design
from raysched.progress import Reporter
from raysched.scenarios.ensemble import MEMBER
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import Grid, luck_grid
from raysched.study.campaign.dosing import build_dosing
from raysched.study.campaign.levers import set_levers
from raysched.study.campaign.plan_tables import PlanReader, read_plan_table
from raysched.study.campaign.problem import as_member, build_problem, counted_from
from raysched.study.campaign.vaccine import (
    build_courses,
    check_efficacy_columns,
    efficacy_grids,
)
from raysched.study.config.composition import Composition
from raysched.study.config.schema import (
    MAX_DAYS,
    CampaignTable,
    LockedSettings,
    PolicySettings,
    SeriesSettings,
)
from raysched.study.config.unused import unused_settings
from raysched.study.model.covariates import future_grids, with_futures
from raysched.study.model.dynamics import (
    build_dynamics,
    build_parameters,
    declared_parameters,
    in_one_population,
    onset_grid,
)
from raysched.study.model.scenario_tables import futures_of
from raysched.study.places.regions import build_coordinates
from raysched.study.response.campaigns import read_campaigns, read_design
from raysched.study.response.problem import Situation, build_response_problem
from raysched.study.series.joint import build_joint, last_day_of_data, why_fitted_without_chance
from raysched.study.series.observations import SeriesReader
from raysched.study.series.seasons import read_seasons, seasonal_parameter

_SPARE_DAYS = 31  # of a covariate's futures, for the forecast in a report


@dataclass(frozen=True)
class _Boundary:
    """Where what is known ends. Counts, versions, doses, schedules and covariates are all cut by this.

    By default the study's own settings say so: `data.last` and `budget.locked`. `as_it_stood` describes
    the fields.
    """

    day: int | None = None
    quiet: bool = True
    last: int | None = None
    given: Floats | None = None
    in_hindsight: bool = True


class StudyReader:
    """The model and its places are read at once.

    Each other part is read when it is first asked for, since a study need not have them all. What was
    assumed is reported, and kept in `notes`. Each member of an ensemble that changes the study has a reader
    of its own, which shares those notes.
    """

    def __init__(
        self, composition: Composition, reporter: Reporter, notes: list[str] | None = None
    ) -> None:
        settings = self.settings = composition.settings
        self.quoting, self.reporter = composition.provenance.quoting, reporter
        self.notes = [] if notes is None else notes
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
        self._boundary = _Boundary()
        is_detailed = bool(coordinates.groups or settings.vaccines or len(self._dosing.shots) > 1)
        columns = PlanColumns(coordinates.strata, self._dosing, is_detailed)
        self.plans = PlanReader(coordinates, columns, self._courses)
        member = composition.provenance.member
        for text in unused_settings(settings, declared.model):
            self.note(
                f"in the member {member[0]}, {text}" if member and text not in self.notes else text
            )
        self._members = {
            name: StudyReader(each, reporter, self.notes)
            for name, each in composition.members.items()
        }
        paths = [
            x.settings.scenarios.path or x.settings.inference.path for x in self.models.values()
        ]
        for path in dict.fromkeys(path for path in paths if path and paths.count(path) > 1):
            self.note_shared(path)

    def note_shared(self, table: str | None) -> None:
        """Say so if several members take their draws or scenarios from one table."""
        if len(self.models) > 1:
            self.note(
                f"members share the rows of {Path(table or '').name}, though they may have fits that differ"
            )

    @property
    def weights(self) -> dict[str, float]:
        """The given weight of each member. A study without an ensemble is one member, which has no name."""
        return {name: x.weight for name, x in self.settings.ensemble.items() if x.weight} or {
            "": 1.0
        }

    @property
    def models(self) -> dict[str, "StudyReader"]:
        """The study of each member that has a model."""
        names = [name for name in self.weights if name not in self.statistical]
        return {name: self._members.get(name, self) for name in names}

    @property
    def statistical(self) -> dict[str, str]:
        """The method of each member that has no model."""
        members = self.settings.ensemble.items()
        return {name: x.method for name, x in members if x.weight and x.method != "model"}

    @property
    def is_fitted(self) -> bool:
        """Whether any model has a posterior, and not a finished set of scenarios."""
        return not all(each.settings.scenarios.path for each in self.models.values())

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.reporter.note(text)

    @property
    def dynamics(self) -> Dynamics:
        return self._known_dynamics[0]

    @property
    def covariates(self) -> dict[str, str]:
        """What `dynamics` assume of each covariate, in words."""
        return self._known_dynamics[1]

    @cached_property
    def _known_dynamics(self) -> tuple[Dynamics, dict[str, str]]:
        """The dynamics with the known part of each schedule and covariate, and with the covariates' futures
        as far as a plan or a forecast can reach."""
        dynamics, day = self.declared_dynamics, self._boundary.day
        if not self._boundary.in_hindsight:
            dynamics = dynamics.known_before(max(x.first_unknown_day for x in self.reports))
        covariates = {x: y for x, y in self._parameters.covariates.items() if x in dynamics.inputs}
        if not covariates:
            return dynamics, {}
        settings, today = self.settings, self.last_day if day is None else day - 1
        if self.reports:
            end = max(each.first_unknown_day for each in self.reports)
        else:
            end = min(each.stop for each in covariates.values()) if today is None else today + 1
        today = end - 1 if today is None else today
        period = max((each.period for each in self.reports), default=0)
        ahead = max(end, today) + math.ceil((settings.forecast.periods + 1) * period) + _SPARE_DAYS
        days = max(end, 0), today, min(max(settings.days, ahead), MAX_DAYS)
        with self.quoting():
            dynamics, assumed = with_futures(dynamics, covariates, days, day is not None)
        for name, words in assumed.items():
            self.note(f"the covariate {name} {words}")
        return dynamics, assumed

    @property
    def grids(self) -> list[Grid]:
        grids, settings = [*self._grids, *future_grids(self.dynamics)], self.settings
        if self.dynamics.model.chance or settings.response:  # whose reports come by chance
            grids.append(luck_grid(settings.scenarios.futures, settings.seed))
        return grids

    @cached_property
    def locked_doses(self) -> Floats:
        day, given = self._boundary.day, self._boundary.given
        if given is not None:
            return given
        return self.plans.doses_given(
            self.settings.budget, self.note, MAX_DAYS if day is None else day - 1
        )

    @cached_property
    def campaigns(self) -> tuple[Design, tuple[Campaign, ...]]:
        """How the campaigns of the study's response go, and all that it lists as ordered."""
        settings = self.settings.response
        assert settings
        with self.quoting():
            design = read_design(settings, self.plans)
            with blame("response", "ordered"):
                return design, read_campaigns(settings.ordered, design, self.coordinates, self.note)

    @property
    def _doses_given(self) -> Floats:
        """The locked doses, and those of any campaigns."""
        given = self.locked_doses
        if not self.settings.response:
            return given
        design, ordered = self.campaigns
        doses = design.daily_doses(ordered, max([len(given), *map(design.end, ordered)]))
        if (doses[: len(given)] * np.nan_to_num(given)).any():
            self.note(
                "some days and regions have both locked doses and a campaign; the two are added up"
            )
        doses[: len(given)] += np.nan_to_num(given)
        return doses

    def with_campaigns(self, ordered: CampaignTable) -> "StudyReader":
        """The study in which those campaigns are ordered. What has been read of the data is shared with this one."""
        assert self.settings.response
        other, response = self._within(self._boundary, "campaigns"), self.settings.response
        other.settings = self.settings.model_copy(
            update={"response": response.model_copy(update={"ordered": ordered})}
        )
        other._members = {
            name: each.with_campaigns(ordered) for name, each in self._members.items()
        }
        return other

    def after(
        self, given: Floats, locked: LockedSettings | None, **changes: object
    ) -> "StudyReader":
        """The study once the doses `given` from day 0 on are past, as the settings `locked` say.

        What has been read of the data, and the notes, are shared with this one.
        """
        later = self._within(replace(self._boundary, given=given))
        budget = self.settings.budget.model_copy(update={"locked": locked})
        later.settings = self.settings.model_copy(update={"budget": budget, **changes})
        later._members = {x: y.after(given, locked, **changes) for x, y in self._members.items()}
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
        _ = self.series_readers  # so that every day shares one reading of the files
        if given is None and self._boundary.given is not None:
            given = self._boundary.given[:day]
        boundary = _Boundary(day, quiet, last, given, in_hindsight)
        of_data = "reports", "histories", "_known_dynamics", "observed_dynamics"
        known = self._within(boundary, *of_data)
        known.reporter, known.notes = Reporter(), []
        known._members = {
            name: each.as_it_stood(day, quiet, last, given, in_hindsight)
            for name, each in self._members.items()
        }
        return known

    def _within(self, boundary: _Boundary, *forgotten: str) -> "StudyReader":
        """A copy with another boundary, which reads the parts that rest on that again."""
        other = copy.copy(self)
        other._boundary = boundary
        for part in (
            "locked_doses",
            "joint",
            "seasons",
            "_own_problem",
            "problem",
            "given_plan",
            *forgotten,
        ):
            vars(other).pop(part, None)
        return other

    @cached_property
    def observed_dynamics(self) -> Dynamics:
        """The dynamics that the data come from."""
        return self._as_observed(self.dynamics)

    def _as_observed(self, dynamics: Dynamics) -> Dynamics:
        if why_fitted_without_chance(self.settings):
            dynamics = dynamics.with_chance(None)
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

    @cached_property
    def last_day(self) -> int | None:
        """The day of `data.last`."""
        with self.quoting():
            return last_day_of_data(self.settings, self.coordinates.calendar)

    @cached_property
    def reports(self) -> list[Reports]:
        reports, known = [], self._boundary
        for reader in self.series_readers:
            with self.quoting(), blame("data", "series", reader.name):
                if known.day is None:
                    reports.append(reader.until(self.last_day))
                else:
                    reports.append(reader.before(known.day, known.quiet, known.last))
        return reports

    @property
    def data_until(self) -> int:
        """The day before which the reports end."""
        return Observations(tuple(each.series for each in self.reports)).last_day

    @cached_property
    def histories(self) -> list[History]:
        """Each series as far back as its file goes, before `start` too."""
        day, histories = self._boundary.day, []
        known_on = self.last_day if day is None else day - 1
        for reader, reports in zip(self.series_readers, self.reports, strict=True):
            with self.quoting(), blame("data", "series", reader.name):
                histories.append(reader.history(reports, np.inf if known_on is None else known_on))
        return histories

    @cached_property
    def seasons(self) -> Seasons | None:
        """The earlier years that the drift may follow, if it is to and there are some."""
        with self.quoting():
            name = seasonal_parameter(self.settings, self.declared_dynamics)
        if name is None or not self.settings.data.series or self.settings.inference.path:
            return None
        joint = replace(self.joint, dynamics=self.observed_dynamics)
        return read_seasons(name, joint, self.histories[0], self.note)

    @cached_property
    def joint(self) -> JointModel:
        reports = self.reports
        for name, settings in declared_parameters(self.settings)[0].items():
            days = self.dynamics.inputs[name].days if name in self.dynamics.inputs else [0]
            end = max((each.first_unknown_day for each in reports), default=MAX_DAYS)
            if isinstance(settings.schedule, TableOptions) and days[-1] >= end:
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
    def _own_problem(self) -> Problem:
        with self.quoting():
            given, study = self.locked_doses, (self.settings, self.plans, self.dynamics)
            if not self.settings.response:
                return build_problem(*study, given, self.note)
            (design, ordered), day = self.campaigns, self._boundary.day
            until = self.data_until if self.reports else self._first_day_of_futures
            today = None if day is None else day + self.settings.update.lag
            situation = Situation(design, self.reports, until, given, ordered, today)
            return build_response_problem(*study, situation, self.note)

    @property
    def watched_variables(self) -> list[str]:
        """The variables of a fit that a response needs to draw the reports."""
        if not (self.settings.response and self.reports and (watch := self._own_problem.watch)):
            return []
        assert self._own_problem.response
        is_late = (
            watch.delay is not None or self._own_problem.response.known_until < self.data_until
        )
        return watch.variables + [RECENT] * is_late

    @cached_property
    def problem(self) -> Problem:
        """The planning problem, with the model of each member of any ensemble."""
        problem, members = self._own_problem, {}
        for name, member in self.models.items() if self.settings.ensemble else ():
            with member.quoting():
                members[name] = as_member(member._own_problem, problem)
        problem = replace(problem, members=members) if members else problem
        first = max(each._first_day_of_futures for each in self.models.values())
        with self.quoting():
            return counted_from(problem, first, self.coordinates.calendar, self.note)

    @property
    def _first_day_of_futures(self) -> int:
        """The day of the state from which this model's futures go on, or 0 if they have none."""
        if self.settings.scenarios.path:
            return first_day(self.given_scenarios.layout)
        if self.settings.inference.path:
            return first_day(self.given_draws.layout)
        if not (self.observed_dynamics.model.chance and self.reports):
            return 0
        problem = self._own_problem
        return min(self.data_until, problem.dose_days.start + problem.past_days)

    def with_own_dynamics(self, problem: Problem) -> Problem:
        """A problem of this study on another day, with what this one knows of schedules and covariates."""
        members = {
            x: replace(y, dynamics=self.models[x].dynamics) for x, y in problem.members.items()
        }
        return replace(problem, dynamics=self.dynamics, members=members)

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
        """A plan from tables, which must keep every limit.

        Doses that are left out are 0, and levers are at rest.
        """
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
        if table.has(MEMBER):
            raise table.error(
                "these are the scenarios of several members. Give each member its own, as with "
                "ensemble.NAME.scenarios.path=members/NAME/scenarios.parquet."
            )
        optional = [grid.variable.name for grid in self._efficacy_grids]
        futures = futures_of(
            table, self.dynamics, weighted, optional, self.settings.days, self.watched_variables
        )
        check_efficacy_columns(self._dosing, futures)
        names = [x.name for x in futures.layout]
        if (
            first_day(futures.layout)
            and self._dosing.has_pools
            and not any(x.startswith("_pool") for x in names)
        ):
            table.note(
                "its states do not say who can still get a dose, so those people are counted as on day 0"
            )
        for name in optional:
            if name not in futures.layout:
                table.note(
                    f"there is no column {name!r}, so each row goes with quantiles of its prior"
                )
        return futures
