"""What a study is to forecast, from the end of its data or from past days, and what then came."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.data.options import FileOptions
from raysched.errors import InputError, blame
from raysched.forecasting.backtest import Origin
from raysched.forecasting.events import Questions
from raysched.forecasting.forecast import Outlook
from raysched.forecasting.reports import Reports, table_of
from raysched.forecasting.statistical.methods import Extrapolation
from raysched.inference.posterior.observations import Observations
from raysched.phrases import of_member
from raysched.study.config.schema import MAX_DAYS, ForecastSettings, StudySettings
from raysched.study.reader import StudyReader
from raysched.tables import Columns

_MOST_REPORTS = 200_000  # in one forecast
_MOST_IN_A_RUN = 10_000  # reports in a run's own forecast
_MOST_ORIGINS = 2000
_DAYS_IN_A_REPORT = 28


def why_no_forecast(study: StudyReader) -> str | None:
    reasons = {name: _why_no_forecast(each.settings) for name, each in study.models.items()}
    return next((of_member(name, reason) for name, reason in reasons.items() if reason), None)


def _why_no_forecast(settings: StudySettings) -> str | None:
    inference = settings.inference
    if not settings.data.series:
        return "a forecast carries on the `series` under `data`, and this study has none"
    if settings.scenarios.path or inference.path:
        return (
            "a forecast needs a fit of its own, with the noise; this study gives draws or scenarios"
        )
    if not inference.fits_the_noise:
        return "a forecast needs the posterior of the noise too; use inference=auto or ode"
    return None


def _outlook(study: StudyReader, coming: Sequence[Reports], questions: Questions | None) -> Outlook:
    observations = Observations(tuple(each.series for each in coming))
    if (size := sum(len(each.value) for each in observations.series)) > _MOST_REPORTS:
        raise InputError(f"a forecast may have {_MOST_REPORTS:,} values; this has {size:,}.")
    if observations.last_day > MAX_DAYS:
        raise InputError(f"this reaches day {observations.last_day:,}; the limit is {MAX_DAYS:,}.")
    joint = replace(study.joint, dynamics=study.observed_dynamics, observations=observations)
    return Outlook(joint, tuple(coming), study.seasons, questions)


def read_questions(study: StudyReader) -> Questions | None:
    """What a study asks of all its members' futures, if it has chance or sets the questions itself."""
    settings = study.settings.forecast
    has_chance = [x.dynamics.model.chance for x in study.models.values()]
    if not (any(has_chance) or settings.changed(["thresholds", "quiet_days"])):
        return None
    thresholds = tuple(sorted(set(settings.thresholds)))
    return Questions(tuple(study.reports), tuple(study.histories), thresholds, settings.quiet_days)


def read_outlook(
    study: StudyReader, periods: Sequence[int] | None = None, questions: Questions | None = None
) -> Outlook:
    """What to forecast: `forecast.periods` periods or, if they are given, for so many of each series."""
    _ = study.joint, study.seasons  # whose faults are not those of the periods
    periods = periods or [study.settings.forecast.periods] * len(study.reports)
    coming = [x.following(study.last_day, n) for x, n in zip(study.reports, periods, strict=True)]
    with study.quoting(), blame("forecast", "periods"):
        return _outlook(study, coming, questions)


def extrapolations(study: StudyReader, outlook: Outlook) -> dict[str, Extrapolation]:
    """What each statistical member needs, to forecast the reports of a model's outlook."""
    return {
        name: Extrapolation(method, tuple(study.histories), outlook.coming)
        for name, method in study.statistical.items()
    }


def read_later(study: StudyReader, until: float) -> list[Reports]:
    """Each series up to the day `until`; or only to `data.last`, if its later rows cannot be used.

    They are only for comparing with, so they must not stop a run.
    """
    found = []
    for reader, known in zip(study.series_readers, study.reports, strict=True):
        try:
            found.append(known if study.last_day is None else reader.final(until))
        except InputError as error:
            study.note(f"{reader.name}: the data after data.last are not shown: {error}")
            found.append(known)
    return found


def periods_for_report(study: StudyReader) -> list[int]:
    """How many periods of each series a run forecasts: as far as the files go on past `data.last`, if they
    do, so as to check the fit; or else the coming weeks."""
    settings, periods = study.settings, []
    if study.last_day is not None and study.last_day < settings.days:
        for later in read_later(study, settings.days):
            most = _MOST_IN_A_RUN // len(later.regions)
            periods.append(
                int(np.clip((later.days.max() - study.last_day) // later.period, 0, most))
            )
    if any(periods):
        return [max(count, 1) for count in periods]
    return [periods_in_a_report(settings.forecast, each) for each in study.reports]


def periods_in_a_report(settings: ForecastSettings, reports: Reports) -> int:
    """The periods that a run forecasts: `forecast.periods` if that is set, and otherwise about four weeks."""
    if settings.changed(["periods"]):
        return settings.periods
    return math.ceil(min(_DAYS_IN_A_REPORT / reports.period, _MOST_IN_A_RUN / len(reports.regions)))


def origin_days(study: StudyReader, before: int | None = None) -> range:
    """The days of the backtest; or those of them that lie `before` a day, for which it needs no end."""
    settings, calendar = study.settings.backtest, study.coordinates.calendar
    with study.quoting(), blame("backtest"):
        if settings.first is None and before is not None:
            raise InputError("to `learn_weights`, give `first`, the first day to forecast from.")
        if settings.first is None or (settings.last is None and before is None):
            raise InputError("give `first` and `last`, the days to forecast from.")
        stop = MAX_DAYS if settings.last is None else calendar.day(settings.last) + 1
        days = range(calendar.day(settings.first), min(stop, before or stop), settings.every)
        if len(days) > _MOST_ORIGINS or (not days and before is None):
            raise InputError(
                f"from `first` to `last` there must be 1 to {_MOST_ORIGINS:,} days to forecast "
                f"from; there are {len(days):,}."
            )
    return days


@dataclass(frozen=True)
class PastDay:
    """What each member could know on a day of a backtest."""

    models: dict[str, Origin]
    statistical: dict[str, Extrapolation]

    @property
    def origin(self) -> Origin:
        """The first model's, whose day, counts and reports to come are those of all."""
        return next(iter(self.models.values()))


def read_past_days(study: StudyReader, days: range) -> list[PastDay]:
    found = []
    for day in days:
        try:
            found.append(_past_day(study, day, quiet=day != days[-1]))
        except InputError as error:
            name = study.coordinates.calendar.name(day)
            raise InputError(f"for the backtest from {name}: {error}") from None
    inputs = [x for model in study.models.values() for x in model.declared_dynamics.inputs.values()]
    if days and any(each.days[-1] > days[0] for each in inputs):
        study.note(
            "backtest: each forecast ignores the `schedule` and the `changes` after its data"
        )
    return found


def _past_day(study: StudyReader, day: int, quiet: bool) -> PastDay:
    known, models = study.as_it_stood(day + 1, quiet, last=day), {}
    questions = read_questions(known)
    for member, model in known.models.items():
        coming = [each.following(day, study.settings.forecast.periods) for each in model.reports]
        for name, words in {} if quiet else model.covariates.items():
            study.note(f"backtest: in the last forecast, the covariate {name} {words}")
        models[member] = Origin(
            day, model.joint, tuple(model.reports), _outlook(model, coming, questions)
        )
    return PastDay(models, extrapolations(known, next(iter(models.values())).outlook))


def read_truth(study: StudyReader, last: Origin) -> Columns:
    """What was reported in the end, as far as the `last` forecast reaches."""
    truth, readers = study.settings.backtest.truth, study.series_readers
    until = max(each.days.max() for each in last.outlook.coming)
    with study.quoting(), blame("backtest", "truth"):
        if truth.path:
            of_file = {
                name: getattr(truth, name) for name in truth.changed(FileOptions.model_fields)
            }
            readers = [
                study.series_reader(
                    name, settings.model_copy(update=of_file | {"as_of": None, "complete": []})
                )
                for name, settings in study.settings.data.series.items()
            ]
        reports = [reader.final(until) for reader in readers]
    for each in (x.series for x in reports if x.series.slack is not None):
        study.note(
            f"backtest: the censored counts of {each.name} are not scored, so the scores are for larger ones"
        )
    return table_of(reports, last.joint.dynamics.strata.regions)
