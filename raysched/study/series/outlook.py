"""What a study is to forecast, from the end of its data or from past days, and what then came."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysched.data.options import FileOptions
from raysched.errors import InputError, blame
from raysched.forecasting.backtest import Origin
from raysched.forecasting.forecast import Outlook
from raysched.forecasting.reports import Reports, table_of
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.observations import Observations
from raysched.study.config.schema import MAX_DAYS, ForecastSettings, StudySettings
from raysched.study.reader import StudyReader
from raysched.tables import Columns

_MOST_REPORTS = 200_000  # in one forecast
_MOST_IN_A_RUN = 10_000  # reports in a run's own forecast
_MOST_ORIGINS = 2000
_DAYS_IN_A_REPORT = 28


def why_no_forecast(settings: StudySettings) -> str | None:
    inference = settings.inference
    if not settings.data.series:
        return "a forecast carries on the `series` under `data`, and this study has none"
    if settings.scenarios.path or inference.path:
        return (
            "a forecast needs a fit of its own, with the noise; this study gives draws or scenarios"
        )
    if inference.method == "nlls" or (inference.method == "fgpgm" and not inference.correct):
        return "a forecast needs the posterior of the noise too; use inference=auto or ode"
    return None


def _outlook(joint: JointModel, coming: Sequence[Reports]) -> Outlook:
    observations = Observations(tuple(each.series for each in coming))
    if (size := sum(len(each.value) for each in observations.series)) > _MOST_REPORTS:
        raise InputError(f"a forecast may have {_MOST_REPORTS:,} values; this has {size:,}.")
    if observations.last_day > MAX_DAYS:
        raise InputError(f"this reaches day {observations.last_day:,}; the limit is {MAX_DAYS:,}.")
    return Outlook(replace(joint, observations=observations), tuple(coming))


def read_outlook(study: StudyReader, periods: Sequence[int] | None = None) -> Outlook:
    """What to forecast: `forecast.periods` periods or, if they are given, for so many of each series."""
    joint = replace(study.joint, dynamics=study.observed_dynamics)
    periods = periods or [study.settings.forecast.periods] * len(study.reports)
    coming = [x.following(study.last_day, n) for x, n in zip(study.reports, periods, strict=True)]
    with study.quoting(), blame("forecast", "periods"):
        return _outlook(joint, coming)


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


def outlook_on_later_data(study: StudyReader) -> Outlook | None:
    """An outlook that reaches as far as the files go on past `data.last`, if they do."""
    settings = study.settings
    if study.last_day is None or study.last_day >= settings.days:
        return None
    periods = []
    for later in read_later(study, settings.days):
        most = _MOST_IN_A_RUN // len(later.regions)
        periods.append(int(np.clip((later.days.max() - study.last_day) // later.period, 0, most)))
    return read_outlook(study, [max(count, 1) for count in periods]) if any(periods) else None


def periods_in_a_report(settings: ForecastSettings, reports: Reports) -> int:
    """The periods that a run forecasts: `forecast.periods` if that is set, and otherwise about four weeks."""
    if settings.changed(["periods"]):
        return settings.periods
    return math.ceil(min(_DAYS_IN_A_REPORT / reports.period, _MOST_IN_A_RUN / len(reports.regions)))


def outlook_for_report(study: StudyReader) -> Outlook:
    settings = study.settings.forecast
    return read_outlook(study, [periods_in_a_report(settings, each) for each in study.reports])


def origin_days(study: StudyReader) -> range:
    settings, calendar = study.settings.backtest, study.coordinates.calendar
    with study.quoting(), blame("backtest"):
        if settings.first is None or settings.last is None:
            raise InputError("give `first` and `last`, the days to forecast from.")
        days = range(calendar.day(settings.first), calendar.day(settings.last) + 1, settings.every)
        if not 0 < len(days) <= _MOST_ORIGINS:
            raise InputError(
                f"from `first` to `last` there must be 1 to {_MOST_ORIGINS:,} days to forecast "
                f"from; there are {len(days):,}."
            )
    return days


def read_origins(study: StudyReader) -> list[Origin]:
    days, calendar = origin_days(study), study.coordinates.calendar
    if study.settings.data.last is not None:
        study.note("data.last has no effect on a backtest, whose own days cut the data")
    origins = []
    for day in days:
        try:
            origins.append(_origin(study, day, quiet=day != days[-1]))
        except InputError as error:
            raise InputError(f"for the backtest from {calendar.name(day)}: {error}") from None
    if any(each.days[-1] > days[0] for each in study.declared_dynamics.inputs.values()):
        study.note(
            "backtest: each forecast ignores the `schedule` and the `changes` after its data"
        )
    return origins


def _origin(study: StudyReader, day: int, quiet: bool) -> Origin:
    known = study.as_it_stood(day + 1, quiet, last=day)
    coming = [each.following(day, study.settings.forecast.periods) for each in known.reports]
    for name, words in {} if quiet else known.covariates.items():
        study.note(f"backtest: in the last forecast, the covariate {name} {words}")
    outlook = _outlook(replace(known.joint, dynamics=known.observed_dynamics), coming)
    return Origin(day, known.joint, tuple(known.reports), outlook)


def read_truth(study: StudyReader, origins: Sequence[Origin]) -> Columns:
    """What was reported in the end, as far as the forecasts reach."""
    truth, readers = study.settings.backtest.truth, study.series_readers
    until = max(each.days.max() for each in origins[-1].outlook.coming)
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
    return table_of(reports, origins[-1].joint.dynamics.strata.regions)
