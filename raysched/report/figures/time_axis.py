"""An axis of days, labelled with dates, on which the end of the data and the first doses are marked."""

import datetime
import functools
import math
from dataclasses import dataclass

from raysched.phrases import date_of

_DAY_STEPS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000)
_DATE_STEPS, _MONTH_STEPS = (1, 2, 7, 14, 21), (1, 2, 3, 4, 6, 12, 24, 60)


@dataclass(frozen=True)
class TimeAxis:
    start: str | None  # the date of day 0
    data_end: float | None = None
    first_dose: float | None = None

    @property
    def title(self) -> str:
        return "" if self.start else "day"

    def marks(self, low: float, high: float) -> list[tuple[float, str]]:
        """The marks that lie after `low` and up to `high`, in order."""
        marks = [(self.data_end, "data end"), (self.first_dose, "doses begin")]
        if self.data_end == self.first_dose:
            marks = [(self.data_end, "data end, doses begin")]
        return sorted((day, text) for day, text in marks if day is not None and low < day <= high)

    def ticks(self, low: float, high: float, most: int) -> list[tuple[int, str]]:
        return _ticks(self.start, math.ceil(low), math.floor(high), most)


@functools.lru_cache(64)
def _ticks(start: str | None, low: int, high: int, most: int) -> list[tuple[int, str]]:
    """At most so many days, with their labels. The first of each year names that on a second line."""
    days = range(low, high + 1)
    if not start:
        steps = ([day for day in days if day % step == 0] for step in _DAY_STEPS)
        return [(day, f"{day:,}") for day in next((x for x in steps if len(x) <= most), [])]
    dates = {day: date_of(start, day) for day in days}
    firsts = {day: 12 * x.year + x.month - 1 for day, x in dates.items() if x.day == 1}
    # Ordinal 1 is a Monday.
    choices = [[day for day, x in dates.items() if x.toordinal() % n == 1 % n] for n in _DATE_STEPS]
    choices += [[day for day, month in firsts.items() if month % n == 0] for n in _MONTH_STEPS]
    chosen = next((each for each in choices if len(each) <= most), [])
    ticks, year = [], datetime.MINYEAR
    for day in chosen:
        date = dates[day]
        ticks.append(
            (day, f"{date.day} {date:%b}" + (f"\n{date.year}" if date.year > year else ""))
        )
        year = date.year
    return ticks
