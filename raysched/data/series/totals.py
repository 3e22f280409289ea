"""Spotting a total that stands among its own parts."""

import re
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.data.cells import names

_NAMED = re.compile(
    r"(grand )?total[es]?|all|sum|overall|gesamt|insgesamt|summe|ensemble|persons|both sexes|t_tl"
    r"|(total|all) (regions|areas|states|ages|persons|population)"
)
_UNLISTED = 0.15  # the share of a total that may be of unknown age or region


class Total(NamedTuple):
    label: str
    sure: bool


def may_be_total(name: str, advice: str) -> str:
    return f"{name} is about as large as the others together. Is it their total? {advice}"


def is_named_total(label: str) -> bool:
    return bool(_NAMED.fullmatch(names.key(label).rstrip(":")))


def find_total(labels: list[str], codes: Ints, group: Ints, values: Floats) -> Total | None:
    """The label that is called a total, or whose value is the sum of others in most groups."""
    present = np.unique(codes)
    named = [labels[code] for code in present if is_named_total(labels[code])]
    if named and len(present) > 1:
        return Total(named[0], True)
    values = np.nan_to_num(values)
    sums = np.bincount(codes, values).astype(float)
    if (subtotal := _subtotal(sums)) is not None:
        return Total(labels[subtotal], True)
    largest = int(np.argmax(sums))
    of_largest = np.bincount(group, values * (codes == largest))
    rest = np.bincount(group, values * (codes != largest))
    both = (of_largest > 0) & (rest > 0)
    if len(present) < 3 or not both.any():
        return None
    gaps = 1 - rest[both] / of_largest[both]
    # Totals and parts are often revised apart, and a total may leave out a territory.
    slack = 0.03 if len(present) > 6 or both.sum() > 5 else 1e-6
    for sure, most in ((True, slack), (False, _UNLISTED)):
        if np.average((gaps >= -slack) & (gaps <= most), weights=of_largest[both]) > 0.8:
            return Total(labels[largest], sure)
    return None


def total_among(regions: list[str], population: Floats) -> Total | None:
    """The region that seems to be a total of others, by its name or by its population."""
    if named := next(filter(is_named_total, regions), None):
        return Total(named, True)
    if (subtotal := _subtotal(population)) is not None:
        return Total(regions[subtotal], True)
    largest = int(np.argmax(population))
    # A total and its parts add up to twice the total. Among few regions, that must be nearly exact.
    gap = abs(population.sum() / population[largest] - 2)
    if len(regions) < 3 or gap > (0.03 if len(regions) > 6 else 0.002):
        return None
    # Among three round numbers, one is often the sum of the others by chance.
    sure = len(regions) > 3 or (gap == 0 and population[largest] % 1000 > 0)
    return Total(regions[largest], sure)


def _subtotal(values: Floats) -> int | None:
    """The entry that is exactly the sum of some just before or after it, where chance is unlikely."""
    if values.min() < 0 or np.median(values) < 200 * len(values):
        return None
    edges, at = np.r_[0, values.cumsum()], np.arange(len(values))
    for target, near in ((edges[1:] + values, at + 1), (edges[:-1] - values, at)):
        far = np.minimum(np.searchsorted(edges, target), len(values))
        found = (edges[far] == target) & (np.abs(far - near) > 1) & (values % 100 > 0)
        if found.any():
            return int(found.argmax())
    return None
