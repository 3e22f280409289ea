"""The season in which a peak is looked for, with what has been reported of it."""

from collections.abc import Sequence

import numpy as np

from raysched.arrays import Floats
from raysched.forecasting.peaks import SeasonSoFar
from raysched.study.reader import StudyReader

_BETWEEN_SEASONS = 45  # days


def days_of_season(offered: Sequence[int], reference: float) -> Floats | None:
    """Of a hub's days for a peak, which may be those of several seasons, the run that the reference day is in
    or near; None if they are all of other seasons."""
    days = np.array(sorted(offered), float)
    runs = np.split(days, np.flatnonzero(np.diff(days) > _BETWEEN_SEASONS) + 1)
    return next((run for run in runs if np.abs(run - reference).min() <= _BETWEEN_SEASONS), None)


def read_season(study: StudyReader, series: str, days: Floats | None) -> SeasonSoFar:
    """A series on some days, or else from `start` to `days`. A count that is missing is interpolated."""
    at = [each.series.name for each in study.reports].index(series)
    reports, history, name = study.reports[at], study.histories[at], study.coordinates.calendar.name
    latest = reports.days.max()
    if days is None:
        first, last = (
            int(reports.count(latest, np.array(x)))
            for x in (reports.days.min(), study.settings.days)
        )
        days = reports.after(latest, np.arange(first, max(last, 0) + 1))
    begun = history.days[~np.isnan(history.values).all(axis=0)][0]
    is_past = (days <= latest) & (days >= begun - history.period / 2)
    values = np.full((len(history.values), len(days)), np.nan)
    for filled, row in zip(values, history.values, strict=True):
        if (is_known := ~np.isnan(row)).any():
            filled[is_past] = np.interp(days[is_past], history.days[is_known], row[is_known])
    if gaps := int(np.isnan(history.values[:, history.days >= max(days[0], begun)]).sum()):
        study.note(f"{series}: for the peak, {gaps:,} missing value(s) are interpolated")
    if days[0] < begun - history.period / 2:
        study.note(
            f"the hub's season begins before the counts do, so no peak is put before {name(int(begun))}"
        )
    values = values.round() if history.is_count else values
    return SeasonSoFar(
        series, days, reports.with_total(values, study.observed_dynamics.strata.regions)[1]
    )
