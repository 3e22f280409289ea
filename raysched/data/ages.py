"""Age bands as people write them, and as spreadsheets rewrite them."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats
from raysched.data import names
from raysched.data.dates import month_named, readings
from raysched.progress import Note

YEARS = 131  # of age, at which an open band ends
_FILLER = re.compile(
    r"years?( old| of age)?|yrs?|jahren?|ans|anni|aged?s?|alter|^[ay]_?|(?<=-)[ay]|(?<=[\d +])y/?o?$"
)
_AND_OVER = r"\+|-|plus|p|(?:and|or|&) (?:over|older|above|more|up)|und älter|et plus"
# Each form, and what to add to its number(s) to get the first age in the band and the first after.
_FORMS = {
    r"(\d+) ?(?:-|_|to|bis|à|\.\.) ?(\d+)": (0, 1),
    r"\[(\d+), ?(?:(\d+)|inf)\)": (0, 0),
    r"\[(\d+), ?(?:(\d+)|inf)\]": (0, 1),
    r"\((\d+), ?(?:(\d+)|inf)\]": (1, 1),
    r"(?:<|lt|under|unter|below|less than) ?()(\d+)": (0, 0),
    r"(?:<=|≤|up to) ?()(\d+)": (0, 1),
    r"()(\d+) (?:and|or) (?:under|younger|less)": (0, 1),
    rf"(\d+) ?(?:{_AND_OVER})()": (0, 0),
    r"(?:>=|≥|ge|ab) ?(\d+)()": (0, 0),
    r"(?:>|gt|over|über|above) ?(\d+)()": (1, 0),
}


class Band(NamedTuple):
    """The ages from `low` up to, but without, `high`."""

    low: int
    high: int

    def overlaps(self, other: "Band") -> bool:
        return self.low < other.high and other.low < self.high


def _band(label: str) -> Band | None:
    text = " ".join(_FILLER.sub("", names.key(label)).split()).strip(" _")
    found = Band(int(text), int(text) + 1) if re.fullmatch(r"[0-9]{1,3}", text) else None
    for form, (to_low, to_high) in _FORMS.items():
        if len(text) < 32 and (match := re.fullmatch(form, text)):
            high = int(match[2]) + to_high if match[2] else YEARS
            found = Band(int(match[1] or 0) + to_low, high if high > 1000 else min(high, YEARS))
    return found if found and found.low < found.high <= YEARS else None


def bands_of(labels: Sequence[str]) -> list[Band | None]:
    """Each label's band, or None. Where neighbours share an age, as in 0-5 and 5-10, or leave one
    out, as in 70-79 and over 80, it goes to the older."""
    bands = list(map(_band, labels))
    if all(band and label.strip().isdecimal() for band, label in zip(bands, labels, strict=True)):
        lows = sorted(band.low for band in bands if band)
        if len(lows) > 4 and lows[0] == 0 and set(np.diff(lows[2:])) in ({5}, {10}):
            highs = dict(itertools.pairwise([*lows, YEARS]))  # each number begins a band
            return [band and Band(band.low, highs[band.low]) for band in bands]
        if len(lows) < 20:
            return [None] * len(labels)  # a few plain numbers are classes, and not ages
    ranked = sorted((band, at) for at, band in enumerate(bands) if band)
    for (young, below), (old, above) in itertools.pairwise(ranked):
        if young.high == old.low + 1 and young.low < old.low and old.high > young.high:
            bands[below] = Band((bands[below] or young).low, old.low)
        elif old == (young.high + 1, YEARS) and not re.search(_AND_OVER, labels[above]):
            bands[above] = Band(young.high, YEARS)
    return bands


def membership(bands: Sequence[Band | None]) -> Floats:
    """(bands, years of age): 1 where the band holds that age."""
    ends = np.array([band or (0, 0) for band in bands]).reshape(-1, 2)
    return 1.0 * ((ends[:, :1] <= np.arange(YEARS)) & (np.arange(YEARS) < ends[:, 1:]))


def by_year(bands: Sequence[Band | None], people: Floats) -> Floats:
    """People (..., bands) by single years of age. Within a band they are spread evenly, but thin
    out from about 70 on, to half at 85."""
    spread = membership(bands) / (1 + np.exp((np.arange(YEARS) - 85) / 6))
    return people @ (spread / np.maximum(spread.sum(axis=1, keepdims=True), 1e-300))


def restored(labels: Sequence[str], note: Note) -> list[str]:
    """With any band that a spreadsheet has turned into a date, as 5-14 into May-14, put right."""
    mended, taken = list(labels), [x for x in map(_band, labels) if x and x != (0, YEARS)]
    dated = {at: _meanings(label) for at, label in enumerate(labels) if not _band(label)}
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
        mended[at] = f"{band.low}-{band.high - 1}"
        note(f"read {labels[at]!r} as the ages {mended[at]}, which a spreadsheet took for a date")
        taken.append(band)
        del dated[at]
    return mended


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
