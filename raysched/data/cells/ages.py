"""Age bands as people write them, and as spreadsheets rewrite them."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats
from raysched.data.cells import names
from raysched.data.cells.dates import month_named, readings
from raysched.progress import Note

YEARS = 131  # of age, at which an open band ends
HOW_TO_WRITE = "Write it as in 5-14, 6-11 months or 80+"
_FILLER = re.compile(
    r"years?( old| of age)?|yrs?|jahren?|a[nñ]os?|anni|ans?\b|aged?s?|alter|\bd[eai]\b|^t_|^[ay]_?(?=\d|[lg][te])"
    r"|(?<=-)[ay]|(?<=[\d +])y/?o?$|(?<=\d)y(?=[ +-])"
)
# Units below a year, and how many of each a year has.
_UNITS = {
    r"months?( old)?|mo?n?ths?|mos?|mois|m[eê]s(?:es|i|e)?|monate?n?|(?<=\d)m": 12,
    r"weeks?|wks?|semaines?|semanas?|wochen?": 365.25 / 7,
    r"days?|jours?|d[ií]as?|tagen?": 365.25,
}
_IN_YEARS = re.compile(r"\d ?(y|jahr|a[nñ])")
_AND_OVER = (
    r"\+|-|plus|p|(?:and|or|&) (?:over|older|above|more|up)|(?:und|oder) (?:älter|mehr)|(?:et|ou) (?:plus|\+)"
    r"|[yo] m[aá]s|(?:e|ou) mais|e (?:oltre|più)"
)
_TO = r"-|_|to|bis|à|a|\.\."
# Each form, and what to add to its number(s) to get the first age in the band and the first after.
_FORMS = {
    rf"(\d+) ?(?:{_TO}) ?(\d+)": (0, 1),
    rf"(\d+) ?(?:{_TO}) ?(?:<|under|unter|moins) ?(\d+)": (0, 0),
    r"\[(\d+), ?(?:(\d+)|inf)\)": (0, 0),
    r"\[(\d+), ?(?:(\d+)|inf)\]": (0, 1),
    r"\((\d+), ?(?:(\d+)|inf)\]": (1, 1),
    r"(?:<|lt|under|unter|below|less than|moins(?: d')?|menos|meno|menor(?:es)?) ?()(\d+)": (0, 0),
    r"(?:<=|≤|up to|bis|fino a|até|hasta|jusqu'à) ?()(\d+)": (0, 1),
    r"()(\d+) (?:and|or) (?:under|younger|less)": (0, 1),
    rf"(\d+) ?(?:{_AND_OVER})()": (0, 0),
    r"(?:>=|≥|ge|ab) ?(\d+)()": (0, 0),
    r"(?:>|gt|over|über|above|plus|m[aá]s|mais|oltre|ma[iy]or(?:es)?) ?(\d+)()": (1, 0),
    r"(?=(\d{1,3})$)(\d+)": (0, 1),
}


class Band(NamedTuple):
    """The ages in years from `low` up to, but without, `high`."""

    low: float
    high: float

    def overlaps(self, other: "Band") -> bool:
        return self.low < other.high and other.low < self.high


ALL = Band(0, YEARS)


def band_of(label: str) -> Band | None:
    """The band of one label, without regard to any others."""
    return _band_and_unit(label)[0]


def may_be_age(label: str) -> bool:
    """Whether a label has a number that is no code for an unknown age, as 999 and -1 are."""
    return bool(re.search(r"\d", label)) and not re.fullmatch(r"-\d+|\d{3,}", label.strip())


def _band_and_unit(label: str) -> tuple[Band | None, float]:
    """A label's band, and how many of the units of its last number a year has."""
    text, units = _without_units(names.key(label)[:64])
    text = " ".join(_FILLER.sub("", text).split()).strip(" _")
    for form, (to_low, to_high) in _FORMS.items():
        if len(text) < 32 and (match := re.fullmatch(form, text)):
            low = _in_years(int(match[1] or 0) + to_low, units[0])
            high = _in_years(int(match[2]) + to_high, units[-1]) if match[2] else YEARS
            band = Band(low, high if high > 1000 else min(high, YEARS))
            return (band if band.low < band.high <= YEARS else None), units[-1]
    return None, 1


def _without_units(text: str) -> tuple[str, list[float]]:
    """The text without any unit below a year, and the unit of each number.

    In "6-59 months" the first has that of the second.
    """
    parts, units = re.split(r"(?<!\d)(?=\d)", text), [1.0]
    for at in range(len(parts) - 1, 0, -1):
        units.insert(0, 1.0 if _IN_YEARS.search(parts[at]) else units[0])
        for form, in_a_year in _UNITS.items():
            parts[at], count = re.subn(rf"(?<![^\W\d])(?:{form})(?![^\W\d])", "", parts[at])
            units[0] = in_a_year if count else units[0]
    return "".join(parts), units[:-1] or units


def _in_years(number: int, in_a_year: float) -> float:
    return number if in_a_year == 1 else round(number / in_a_year, 9)


def bands_of(labels: Sequence[str]) -> list[Band | None]:
    """Each label's band, or None.

    Where neighbours share an age, as in 0-5 and 5-10, or leave one out, as in 70-79 and over 80, it goes to
    the older.
    """
    if any(re.search(r"\d ?f$", label, re.I) for label in labels):
        return [None] * len(labels)  # beside 15-24F, the M of 15-24M is no month
    parsed = list(map(_band_and_unit, labels))
    bands = [band for band, _ in parsed]
    if all(band and label.strip().isdecimal() for band, label in zip(bands, labels, strict=True)):
        lows = sorted(band.low for band in bands if band)
        if len(lows) > 4 and lows[0] == 0 and set(np.diff(lows[2:])) in ({5}, {10}):
            highs = dict(itertools.pairwise([*lows, YEARS]))  # each number begins a band
            return [band and Band(band.low, highs[band.low]) for band in bands]
        if len(lows) < 20:
            return [None] * len(labels)  # a few plain numbers are classes, and not ages
    ranked = sorted((band, at) for at, band in enumerate(bands) if band)
    for (young, below), (old, above) in itertools.pairwise(ranked):
        shared = (young.high - old.low) * parsed[below][1]  # in the younger band's units
        is_edge = 0 < shared < 1.001 or (-1.5 < shared < 0 and parsed[below][1] > 12)
        if is_edge and young.low < old.low and old.high > young.high:
            bands[below] = Band((bands[below] or young).low, old.low)
        elif old == (young.high + 1, YEARS) and not re.search(_AND_OVER, labels[above]):
            bands[above] = Band(young.high, YEARS)
    return bands


class Scale:
    """The ages, cut at every whole year and wherever one of some bands begins or ends."""

    def __init__(self, *bands: Sequence[Band | None]) -> None:
        ends = [age for grouping in bands for band in grouping if band for age in band]
        self.edges = np.union1d(np.arange(YEARS + 1.0), ends)
        self._year = self.edges[:-1].astype(int)

    def membership(self, bands: Sequence[Band | None]) -> Floats:
        """A matrix (bands, steps of the scale): 1 where the band holds those ages."""
        ends = np.array([band or (0, 0) for band in bands]).reshape(-1, 2)
        return 1.0 * ((ends[:, :1] <= self.edges[:-1]) & (self.edges[:-1] < ends[:, 1:]))

    def from_bands(self, bands: Sequence[Band | None], people: Floats) -> Floats:
        """People (..., bands) by step.

        Within a band they are spread evenly, but thin out from about 70 on, to half at 85.
        """
        spread = self.membership(bands) * np.diff(self.edges) / (1 + np.exp((self._year - 85) / 6))
        return people @ (spread / np.maximum(spread.sum(axis=1, keepdims=True), 1e-300))

    def from_years(self, by_year: Floats) -> Floats:
        return by_year[self._year] * np.diff(self.edges)

    def to_years(self, by_step: Floats) -> Floats:
        return 1.0 * np.bincount(self._year, by_step)


def restored(labels: Sequence[str], note: Note) -> list[str]:
    """The labels, with any band that a spreadsheet has turned into a date, as 5-14 into May-14, put right."""
    corrected, taken = list(labels), [x for x in map(band_of, labels) if x and x != ALL]
    dated = {at: _meanings(label) for at, label in enumerate(labels) if not band_of(label)}
    while taken:
        edges = {age for band in taken for age in band}
        fitting = [
            (len(edges & set(band)), at, band)
            for at, meanings in dated.items()
            for band in meanings
            if edges & set(band) and not any(map(band.overlaps, taken))
        ]
        if not fitting:
            break
        _, at, band = max(fitting, key=lambda each: (each[0], each[2].low - each[2].high))
        corrected[at] = f"{band.low}-{band.high - 1}"
        note(
            f"read {labels[at]!r} as the ages {corrected[at]}, which a spreadsheet took for a date"
        )
        taken.append(band)
        del dated[at]
    return corrected


def _meanings(label: str) -> list[Band]:
    """The bands that may have become this date: its day and its month, or its month and its year."""
    pairs = []
    for ordinal in filter(None, readings(label)):
        date = datetime.date.fromordinal(ordinal)
        pairs += [(date.day, date.month), (date.month, date.year % 100)]
    words, numbers = (re.findall(x, names.key(label)) for x in (r"[^\W\d]+", r"[0-9]{1,4}"))
    if len(words) == len(numbers) == 1 and (month := month_named(words[0])):
        pairs.append((month, int(numbers[0]) % 100))
    return [Band(min(pair), max(pair) + 1) for pair in pairs]
