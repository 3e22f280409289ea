"""Days and dates. Day 0 is the study's start."""

import datetime
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.data.cells import dates, months
from raysched.data.series.series import Series
from raysched.errors import InputError


def ordinal(text: str) -> int:
    day_first, month_first = dates.readings(text)
    if day_first is None or day_first != month_first:
        raise InputError(f"{text!r} is not a date in the form 2021-03-08.")
    return day_first


@dataclass(frozen=True)
class Calendar:
    start: int | None  # the ordinal of day 0

    def day(self, when: int | str) -> int:
        if isinstance(when, int) or when.lstrip("-").isdecimal():
            return int(when)
        return ordinal(when) - self._origin(when)

    def days(self, series: Series) -> Floats:
        return series.time - self.origin_of(series)

    def days_of(self, ordinals: Ints, path: str) -> Ints:
        return ordinals - self._origin(f"the dates in {path}")

    def origin_of(self, series: Series) -> int:
        """The series' own time for day 0."""
        return self._origin(f"the dates in {series.path}") if series.dated else 0

    def date(self, day: int) -> datetime.date | None:
        return None if self.start is None else datetime.date.fromordinal(self.start + day)

    @property
    def start_text(self) -> str | None:
        """The date of day 0, as summary.json has it."""
        return None if self.start is None else str(self.date(0))

    @property
    def month_ends(self) -> Floats:
        """The last day of each month, from a year before day 0 to a century after it."""
        start = self._origin("months")
        return months.last_days(months.numbers(np.array([start]))[0] + np.arange(-12, 1200)) - start

    def name(self, day: int) -> str:
        return f"day {day}" + ("" if self.start is None else f" ({self.date(day)})")

    def _origin(self, what: str) -> int:
        if self.start is None:
            raise InputError(f"to use {what}, set `start`, the date of day 0.")
        return self.start
