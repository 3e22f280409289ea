"""Calendar months. A month stands for its last day."""

import datetime
import re

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.data.cells.dates import full_year, month_named, plain

MEAN_DAYS = 365.25 / 12
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_FORMS = (
    r"(?P<year>\d{4})(?:[-/._ ]| ?-?m|) ?(?P<month>\d\d?|[a-z]+)[-.]?",
    r"(?P<month>\d\d?|[a-z]+)[-/., ]+(?:de )?(?P<year>\d{4})",
    r"(?P<month>[a-z]+)\.?-(?P<year>\d\d)",  # what a spreadsheet makes of 2024-01
)


def month_end(text: str) -> int | None:
    """The ordinal of the last day of a month such as 2024-01, 2024M01 or Jan 2024."""
    found = next(filter(None, (re.fullmatch(form, plain(text)) for form in _FORMS)), None)
    if not found or re.fullmatch(r"\d{5}", found[0]):
        return None
    month = int(found["month"]) if found["month"].isdigit() else month_named(found["month"])
    year = full_year(found["year"])
    if not month or month > 12 or not 1500 < year < 9999:
        return None
    return int(last_days(numbers(np.array([datetime.date(year, month, 1).toordinal()])))[0])


def numbers(days: Floats | Ints) -> Ints:
    """The months of these day ordinals, counted from January 1970."""
    return (days - _EPOCH).astype(int).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def last_days(months: Ints) -> Floats:
    following = (months + 1).astype("datetime64[M]").astype("datetime64[D]")
    return following.astype(float) + _EPOCH - 1


def lengths(days: Floats | Ints) -> Floats:
    """The lengths of the months that hold these days."""
    return last_days(numbers(days)) - last_days(numbers(days) - 1)
