"""Numbered weeks, in the ISO and the MMWR system. A week stands for its last day."""

import re
from collections.abc import Sequence

import numpy as np
from epiweeks import Week

from raysched.arrays import Ints
from raysched.data.cells.dates import plain
from raysched.data.cells.numbers import CellError
from raysched.progress import Note

_WEEK = re.compile(r"(?P<year>\d{4})[-/ _]?(?P<mark>w|kw|ew|week|s|sunw)? ?(?P<week>\d{1,2})")
_WEEK_FIRST = re.compile(r"(?P<mark>w|kw|ew|week) ?(?P<week>\d{1,2})[-/ ,]+(?P<year>\d{4})")
MONTH_OR_WEEK = (
    "may be a month or a week. Set `weeks` to iso or mmwr if it is a week. If it is a month, set "
    "`period` to month."
)


def match_week(text: str) -> re.Match[str] | None:
    return _WEEK.fullmatch(plain(text)) or _WEEK_FIRST.fullmatch(plain(text))


def parse_weeks(texts: Sequence[str], system: str | None, may_be_months: bool, note: Note) -> Ints:
    found = []
    for index, text in enumerate(texts):
        if (week := match_week(text)) is None:
            raise CellError(index, "is not a week. Write it as 2021-W09.")
        found.append(week)
    ends = {name: [_week_end(week, name) for week in found] for name in ("iso", "mmwr")}
    if system is None and found[0]["mark"] == "sunw":  # DHIS2's weeks from Sunday
        system = "mmwr"
    elif system is None:
        # Only one of the two systems has a 53rd week in some years.
        possible = [name for name in ends if None not in ends[name]]
        if len(possible) == 1:
            system = possible[0]
        elif not possible or found[0]["mark"] in ("w", "kw", "s"):
            system = "iso"
        elif may_be_months:
            raise CellError(0, MONTH_OR_WEEK)
        else:
            raise CellError(0, "may be an ISO or an MMWR week. Set `weeks` to iso or mmwr.")
    if None in ends[system]:
        raise CellError(ends[system].index(None), f"is not an {system.upper()} week.")
    last = "Sunday" if system == "iso" else "Saturday"
    note(f"read {system.upper()} weeks, each dated by its last day, a {last}; `weeks` changes that")
    return np.array(ends[system], np.int64)


def _week_end(week: re.Match[str], system: str) -> int | None:
    try:
        number = Week(int(week["year"]), int(week["week"]), "iso" if system == "iso" else "cdc")
        return int(number.enddate().toordinal())
    except (ValueError, OverflowError):
        return None
