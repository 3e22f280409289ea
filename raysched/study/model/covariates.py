"""Covariates: parameters that are measured, such as rainfall, and so are unknown after the data end.

From then on, a covariate has several equally likely futures, and each scenario gets one of them. They
are made of what was known on the day, so a forecast, a plan, a backtest and a replay all see the same.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, Ints, first_true
from raysched.data.files.table import Table
from raysched.errors import InputError, Key, blame
from raysched.model.dynamics import FUTURE, Dynamics, Input
from raysched.phrases import counted
from raysched.progress import Note
from raysched.scenarios.sets import Grid
from raysched.study.config.schema import CovariateSettings, ForecastTable
from raysched.study.model.schedules import entries_in, read_dated_table
from raysched.study.places.coordinates import Coordinates

_YEAR = 365.25
_MOST_FUTURES = 16  # that are taken from the past
_RECENT = 56  # days


@dataclass(frozen=True)
class _Daily:
    """Values (days, strata) from the day `first` on, and the day by whose end each row was known."""

    first: int
    values: Floats
    dated: Ints

    @classmethod
    def of(cls, entries: dict[int, Floats], dated: dict[int, int]) -> "_Daily":
        """A value holds until the next, and the last as long as values usually do."""
        days = np.array(sorted(entries))
        rows = np.array([entries[day] for day in days])
        latest = np.maximum.accumulate(np.arange(len(rows))[:, None] * ~np.isnan(rows))
        gaps, dates = np.diff(days), np.array([dated[day] for day in days])
        usual = int(np.median(gaps)) if len(gaps) and dates[-1] == days[-1] else 1
        lengths = np.r_[gaps, dates[-1] - days[-1] + usual]
        values = np.take_along_axis(rows, latest, axis=0)
        return cls(int(days[0]), values.repeat(lengths, axis=0), dates.repeat(lengths))

    @property
    def stop(self) -> int:
        return self.first + len(self.values)

    def known_before(self, day: int) -> "_Daily":
        count = min(int(np.searchsorted(self.dated, day)), max(day - self.first, 0))
        return _Daily(self.first, self.values[:count], self.dated[:count])

    def on(self, days: Ints) -> Floats:
        """The values on some days: (*days.shape, strata), with NaN where there is no value."""
        padded = np.pad(self.values, [(0, 1), (0, 0)], constant_values=np.nan)
        return padded[np.where((self.first <= days) & (days < self.stop), days - self.first, -1)]


class Covariate:
    """A measured parameter, and its futures.

    `at_start` has its values on day 0. Where the table begins later, the parameter's `value` holds.
    """

    def __init__(
        self,
        settings: CovariateSettings,
        value: Floats | None,
        key: Key,
        coordinates: Coordinates,
        note: Note,
    ) -> None:
        self._settings, self._coordinates, self.key = settings, coordinates, key
        table = read_dated_table(settings, coordinates, note)
        self._measured = _Daily.of(*entries_in(table, settings, coordinates))
        (self.at_start,) = self._measured.on(np.zeros(1, int))
        self._otherwise = self.at_start * np.nan if value is None else value
        self.at_start = np.where(np.isnan(self.at_start), self._otherwise, self.at_start)
        if (index := first_true(np.isnan(self.at_start))) is not None:
            raise InputError(
                f"{settings.path} has nothing for {coordinates.strata.labels[index]} on "
                f"{coordinates.calendar.name(0)}. Give the parameter a `value` too, or set another `start`."
            )
        self._forecasts: Table | None = None
        if isinstance(future := settings.future, ForecastTable):
            with blame(*key, "future"):
                self._forecasts = read_dated_table(future, coordinates, note)
                for column in filter(None, (future.as_of, future.scenario)):
                    self._forecasts.find(column)

    @property
    def stop(self) -> int:
        """The first day after its table."""
        return self._measured.stop

    def as_known(self, end: int, today: int, until: int, is_past: bool) -> tuple[Input, str]:
        """The input up to the day `until`, for data that end before the day `end`; and in words what it
        assumes.

        `today` picks the forecast, which must be dated if that day `is_past`.
        """
        name, measured = self._coordinates.calendar.name, self._measured.known_before(end)
        first = max(measured.stop, 0)
        days = np.arange(first, max(until, end) + 1)
        futures, words = self._from_the_past(measured, days)
        if (forecasts := self._forecast(days, today, is_past)) is not None:
            futures, forecasts = _alike([futures, forecasts])
            futures = np.where(np.isnan(forecasts), futures, forecasts)
            words = f"a forecast from its `future` as far as that reaches, and otherwise {words}"
        past = measured.on(np.arange(first))
        known = np.vstack([np.where(np.isnan(past), self._otherwise, past), futures.mean(axis=0)])
        words = f"is taken as unknown from {name(end)} on, so each scenario gets {words}"
        if first < end:
            words += (
                f". It is not known from {name(first)} on either, and has their mean until then"
            )
        later = futures[:, end - first :]
        return Input(np.arange(len(known)), np.full(known.shape, ""), known, futures=later), words

    def _from_the_past(self, measured: _Daily, days: Ints) -> tuple[Floats, str]:
        """The futures that earlier values give, with words for them; they are (futures, days, strata).

        By default, earlier years are taken if there are two or more.
        """
        rule = self._settings.future
        back = np.arange(1, _MOST_FUTURES + 1)[:, None] + (days - days[0]) // 365
        years = measured.on(days - np.round(back * _YEAR).astype(int))
        years = years[~np.isnan(years).any(axis=(1, 2))]
        if rule == "season" and not len(years):
            raise InputError(
                "`season` needs the same days of an earlier year, which the table lacks. Give it a "
                "longer table, or set `future` to recent."
            )
        if rule == "season" or (rule != "recent" and len(years) > 1):
            return years, f"the same days of one of {counted(len(years), 'earlier year')}"
        recent = measured.values[-_RECENT:]
        recent = np.where(np.isnan(recent), self._otherwise, recent)
        if not len(recent := recent[~np.isnan(recent).any(axis=1)]):
            raise InputError("none of its values was known yet when the data end.")
        count = min(len(recent), _MOST_FUTURES)
        starts = np.arange(count)[:, None] * len(recent) // count
        words = f"the last {counted(len(recent), 'day')} over again, from a start of its own"
        return recent[(starts + days - days[0]) % len(recent)], words

    def _forecast(self, days: Ints, today: int, is_past: bool) -> Floats | None:
        """The values (its scenarios, days, strata) of the latest forecast by `today`, with NaN beyond its
        reach."""
        table, settings = self._forecasts, self._settings.future
        if table is None or not isinstance(settings, ForecastTable):
            return None
        if settings.as_of:
            column = table.find(settings.as_of)
            issued = self._coordinates.calendar.days_of(table.dates([column])[0], settings.path)
            if not (issued <= today).any():
                return None
            table = table.rows(issued == issued[issued <= today].max()).without(column)
        elif is_past:
            raise InputError(
                "a backtest or a replay must know when each forecast was issued. Name that column in "
                "`future.as_of`, or set `future` to season or recent."
            )
        parts = [table]
        if settings.scenario:
            labels, codes = table.labels(column := table.find(settings.scenario))
            parts = [table.rows(codes == code).without(column) for code in range(len(labels))]
        members = [_Daily.of(*entries_in(part, settings, self._coordinates)) for part in parts]
        return np.array([each.on(days) for each in members])


def _alike(futures: list[Floats]) -> list[Floats]:
    """Sets of futures with as many in each, for which the fewer are repeated."""
    most = max(map(len, futures))
    return [each[np.arange(most) % len(each)] for each in futures]


def with_futures(
    dynamics: Dynamics,
    covariates: Mapping[str, Covariate],
    days: tuple[int, int, int],
    is_past: bool,
) -> tuple[Dynamics, dict[str, str]]:
    """The dynamics with each covariate `as_known` for those `days`, and what each assumes.

    One scenario takes the same year, or the same stretch, of all of them.
    """
    inputs, words = {}, {}
    for name, covariate in covariates.items():
        with blame(*covariate.key):
            inputs[name], words[name] = covariate.as_known(*days, is_past)
    futures = _alike([each.futures for each in inputs.values() if each.futures is not None])
    inputs = {
        x: replace(inputs[x], futures=repeated) for x, repeated in zip(inputs, futures, strict=True)
    }
    return replace(dynamics, inputs={**dynamics.inputs, **inputs}), words


def future_grids(dynamics: Dynamics) -> list[Grid]:
    """The nominal scenario has the mean of the futures."""
    count = dynamics.futures
    return [Grid(FUTURE, (np.arange(1.0, count + 1),), np.zeros(1))] if count else []
