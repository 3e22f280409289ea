"""Single days, as people and spreadsheets write them."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from raysched.arrays import Ints
from raysched.data.cells.numbers import CellError
from raysched.progress import Note

# English, German, French, Italian and Spanish, without accents.
_MONTHS = (
    "january januar janvier gennaio enero",
    "february februar fevrier febbraio febrero",
    "march marz mrz mars marzo",
    "april avril aprile abril",
    "may mai maggio mayo",
    "june juni juin giugno junio",
    "july juli juillet luglio julio",
    "august aout agosto",
    "september septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember decembre dicembre diciembre",
)
CLOCK = re.compile(
    r"(?:t|,? )(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?"
    r"(?P<half>[ap]m)? ?(?P<offset>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_DAYS_WITHOUT_A_YEAR = re.compile(r"\d\d? ?[-~] ?\d\d? [a-z]+\.?|[a-z]+\.? \d\d? ?[-~] ?\d\d?")
_SPREADSHEET_ZERO = datetime.date(1899, 12, 30).toordinal()


def plain(text: str) -> str:
    """A date's text in lower-case ASCII, without a time of day or a weekday."""
    text = unicodedata.normalize("NFKD", re.sub("[–年月년월]", "-", text))
    text = text.encode("ascii", "ignore").decode().lower().strip(" '")[:64]
    return _WEEKDAY.sub("", CLOCK.sub("", text))


def full_year(year: str) -> int:
    return int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)


def _ordinal(year: str, month: str | int, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(str(month)) > 2:
        return None
    full = full_year(year)
    try:
        return datetime.date(full, int(month), int(day)).toordinal() if full > 1500 else None
    except ValueError:
        return None


def month_named(word: str) -> int | None:
    """The month whose name begins with this word, of three letters or more."""
    word = plain(word)
    months = [n for n, known in enumerate(_MONTHS, 1) if f" {word}" in f" {known}"]
    return months[0] if len(months) == 1 and len(word) > 2 else None


def readings(text: str) -> tuple[int | None, int | None]:
    """The day that `text` names if days come before months, and if they come after."""
    text = plain(text)
    if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return (_SPREADSHEET_ZERO + int(text[:5]),) * 2
    if re.fullmatch(r"\d{8}", text):
        return (_ordinal(text[:4], text[4:6], text[6:]),) * 2
    parts = [
        p
        for p in re.findall(r"\d+|[a-z]+", text)
        if p not in ("st", "nd", "rd", "th", "of", "de", "er")
    ]
    numbers = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(numbers) < 2 or _DAYS_WITHOUT_A_YEAR.fullmatch(text):
        return None, None
    if len(numbers) == 2:
        month = month_named(next(part for part in parts if not part.isdigit()))
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return (_ordinal(year, month, day) if month else None,) * 2
    a, b, c = numbers
    return (_ordinal(a, b, c),) * 2 if len(a) == 4 else (_ordinal(c, b, a), _ordinal(c, a, b))


def parse_days(texts: Sequence[str], day_first: bool | None, note: Note) -> Ints:
    """The distinct texts of a column as day ordinals."""
    if day_first is None and (by_year := _year_first(texts)) is not None:
        note(f"read dates such as {texts[0]} with the year first, which spaces them evenly")
        return by_year
    both = [readings(text) for text in texts]
    if (None, None) in both:
        problem = "is not a date that we can read. Write it as 2021-03-08."
        raise CellError(both.index((None, None)), problem)
    if day_first is None:
        day_first = _settle_order(texts, both, note)
    days = [pair[0 if day_first else 1] for pair in both]
    if None in days:
        order = "the day comes first" if day_first else "the month comes first"
        raise CellError(days.index(None), f"is not a date in a column where {order}.")
    if serial := next((text for text in texts if re.fullmatch(r"\d{5}(\.\d+)?", text)), None):
        note(f"read numbers such as {serial} as a spreadsheet's dates, counted from 1900")
    return np.array(days, np.int64)


def _year_first(texts: Sequence[str]) -> Ints | None:
    """Dates such as 24-03-01, if they are evenly spaced as year, month and day."""
    found = [re.fullmatch(r"(\d\d)[-./](\d\d?)[-./](\d\d?)", plain(text)) for text in texts]
    days = np.array([(_ordinal(*parts.groups()) or 0) if parts else 0 for parts in found], np.int64)
    return days if days.all() and _regular(np.unique(days)) else None


def _settle_order(
    texts: Sequence[str], both: list[tuple[int | None, int | None]], note: Note
) -> bool:
    readable = [sum(pair[side] is not None for pair in both) for side in (0, 1)]
    differing = [index for index, pair in enumerate(both) if pair[0] != pair[1]]
    if not differing or min(readable) < len(both):
        return readable[0] >= readable[1]
    days = [np.unique([pair[side] or 0 for pair in both]) for side in (0, 1)]
    regular = [_regular(reading) for reading in days]
    # 1/1, 1/2, 1/3 may as well be the first of each month as three days in a row.
    monthly = any(all(datetime.date.fromordinal(day).day == 1 for day in each) for each in days)
    if regular[0] == regular[1] or monthly:
        problem = "may have the day or the month first. Set `day_first` to true or false."
        raise CellError(differing[0], problem)
    order = "day" if regular[0] else "month"
    note(
        f"read dates such as {texts[differing[0]]} with the {order} first, which spaces them evenly"
    )
    return regular[0]


def _regular(days: Ints) -> bool:
    gaps = np.diff(days)
    return len(gaps) >= 2 and any(
        np.mean(gaps == step) >= 0.7 and gaps.max() <= 7 * step for step in (1, 7, 14)
    )


def iso(ordinal: float) -> str:
    return datetime.date.fromordinal(int(ordinal)).isoformat()
