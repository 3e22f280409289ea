"""A column of days, weeks or months, each of which is dated by its last day."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from raysched.arrays import Ints
from raysched.data.cells import clocks, months
from raysched.data.cells.dates import parse_days, plain, readings
from raysched.data.cells.numbers import CellError
from raysched.data.cells.weeks import MONTH_OR_WEEK, match_week, parse_weeks
from raysched.data.options import FileOptions
from raysched.progress import Note

Unit = Literal["day", "week", "month"]
ROLLING = "Rolling totals count a case several times; keep only rows that do not overlap."
_SAYS_WEEK = re.compile(r"week|woche|semaine|settimana|semana|mmwr|wk\b|\b(kw|ew)\b")
_SAYS_MONTH = re.compile(r"month|monat|\b(mois|mese|m[eê]s)\b")
_SAYS_QUARTER = re.compile(r"quarter|quartal|trimest|\bqtr\b")
_SAYS_SYSTEM = re.compile(r"mmwr|\biso(?!l)|iso(?=\b|week|year)")
# What may stand between the first and the last day of a range; the least doubtful comes first.
_RANGES = (
    re.compile(r"(.*\d.*?) ?(?:[~〜～]|\.\.+| (?:to|bis|au|al?|-|–|—) ) ?(.+)"),
    re.compile(r"(\d{4}-\d\d-\d\d)[-/_–—](\d{4}-.+)"),
    re.compile(r"([^-–—]*\d[^-–—]*)[-–—]([^-–—]+)"),
)


def is_date(text: str) -> bool:
    is_month = months.month_end(text) and not text.strip().replace(".", "").isdigit()
    return _is_day_or_week(text) or bool(is_month)


def _is_day_or_week(text: str) -> bool:
    week = match_week(text)
    return any(readings(_ends(text)[1])) or bool(week and week["mark"])


def heads_a_date(title: str) -> bool:
    """Whether a column of a wide table is for a date. Beside 2024-12, 2024-13 is one too."""
    return is_date(title) or bool(re.fullmatch(r"\d{4}[-/_]\d\d?", title))


def date_titles(header: Sequence[str]) -> list[int]:
    """The columns of a wide table that are for dates. A month or a season among days is a subtotal."""
    dates = [column for column, title in enumerate(header) if heads_a_date(title)]
    finer = [column for column in dates if _is_day_or_week(header[column])]
    return finer if len(finer) > len(dates) / 2 else dates


def is_of_months(title: str, options: FileOptions) -> bool:
    """Whether a column's title or the options say so."""
    title = title.lower().replace("_", " ")
    is_said = _SAYS_MONTH.search(title) or getattr(options, "period", None) == "month"
    return bool(is_said) and not _SAYS_WEEK.search(title)


def parse_dates(
    texts: Sequence[str], title: str, options: FileOptions, note: Note, weeks: str | None = None
) -> tuple[Ints, Unit]:
    """The distinct texts of a column as day ordinals, and what each of them is."""
    if not texts:
        return np.zeros(0, np.int64), "day"
    title = title.lower().replace("_", " ")
    texts = clocks.from_epochs(texts, note)
    firsts, lasts = zip(*map(_ends, texts), strict=True)
    if not any(any(readings(text)) for text in lasts):
        weeks = weeks or next(iter(_SAYS_SYSTEM.findall(title)), None)
        if _SAYS_QUARTER.search(title):
            raise CellError(
                0, "seems to be a quarter. Give its last day, and set `period` to gaps."
            )
        if is_of_months(title, options) and months.month_end(texts[0]):
            return _parse_months(texts, note), "month"
        if not (weeks or _SAYS_WEEK.search(title)) and _are_months(texts):
            return _parse_months(texts, note), "month"
        if match_week(texts[0]):
            may_be_months = not _SAYS_WEEK.search(title) and all(
                week and int(week["week"]) <= 12 for week in map(match_week, texts)
            )
            return parse_weeks(texts, weeks, may_be_months, note), "week"
    days = parse_days(lasts, options.day_first, note)
    days = clocks.local_days(days, lasts, options.timezone, note)
    if ranges := list(itertools.compress(texts, firsts)):
        note(f"dated each range, such as {ranges[0]}, by its last day")
    if (unit := _unit_of_ranges(firsts, days)) == "day":
        _check_ranges(firsts, days, note)
    return days, unit


def _check_ranges(firsts: Sequence[str], lasts: Ints, note: Note) -> None:
    """Refuse ranges of dates that overlap, and note gaps between them.

    Such ranges are taken to reach back to the one before, so each should begin there.
    """
    ends = np.unique(lasts)
    for index, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        begins = [day for day in readings(first) if day and day <= last] if first else []
        if not begins or last == ends[0]:
            continue
        before = ends[np.searchsorted(ends, last) - 1]
        if max(begins) < before:
            raise CellError(index, f"overlaps the range before it. {ROLLING}")
        if min(begins) > before + 1:
            note(
                "some ranges leave days out between them; set `period` to the days that one covers"
            )
            return


def _ends(text: str) -> tuple[str, str]:
    """The first and the last day of a range; or nothing, and the text itself."""
    found = next(filter(None, (form.fullmatch(text[:80]) for form in _RANGES)), None)
    if found and not any(readings(text)) and any(readings(found[2])):
        return found[1], found[2]
    return "", text


def _unit_of_ranges(firsts: Sequence[str], lasts: Ints) -> Unit:
    """Whether some ranges are weeks, months or neither.

    A range's first day often lacks its month or year, so only its day of the month is checked.
    """

    def begin(lengths: Ints) -> bool:
        days = [datetime.date.fromordinal(day).day for day in lasts - lengths + 1]
        numbers = [map(int, re.findall(r"\d+", first)) for first in firsts]
        return all(day in written for day, written in zip(days, numbers, strict=True))

    if not all(firsts):
        return "day"
    if begin(np.full(len(lasts), 7)):
        return "week"
    are_month_ends = (months.last_days(months.numbers(lasts)) == lasts).all()
    return "month" if are_month_ends and begin(months.lengths(lasts).astype(int)) else "day"


def _are_months(texts: Sequence[str]) -> bool:
    """Whether a column's texts are months.

    2024-01 is a month in ISO 8601, unless the column has such as 2024-13. But 202401 is as often a week, so
    that is a month only where January follows December.
    """
    weeks = [match_week(text) for text in texts]
    if not months.month_end(texts[0]) or any(x and int(x["week"]) > 12 for x in weeks):
        return False
    if re.fullmatch(r"[a-z]+\.?-\d\d", plain(texts[0])):  # Jan-24 may be a day without its year
        ends = np.unique(list(filter(None, map(months.month_end, texts))))
        return len(ends) > 1 and bool(np.mean(np.diff(ends) <= 31) > 0.7)
    if not texts[0].isdigit():
        return True
    numbers = {int(text) for text in texts if text.isdecimal()}
    if any(number % 100 == 12 and number + 89 in numbers for number in numbers):
        return True
    raise CellError(0, MONTH_OR_WEEK)


def _parse_months(texts: Sequence[str], note: Note) -> Ints:
    ends = list(map(months.month_end, texts))
    if None in ends:
        raise CellError(ends.index(None), "is not a month. Write it as 2021-03.")
    other = "; if they are weeks, set `weeks`" if match_week(texts[0]) else ""
    note(f"read dates such as {texts[0]} as months, each dated by its last day{other}")
    return np.array(ends, np.int64)
