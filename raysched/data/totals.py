"""Spotting a total that stands among its own parts."""

import re

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.data import names

_NAMED = re.compile(
    r"(grand )?total[es]?|all|sum|overall|gesamt|insgesamt|summe"
    r"|(total|all) (regions|areas|states|ages|population)"
)


def is_named_total(label: str) -> bool:
    return bool(_NAMED.fullmatch(names.key(label).rstrip(":")))


def find_total(labels: list[str], codes: Ints, group: Ints, values: Floats) -> str | None:
    """The label that is called a total, or whose value is the others' sum in most groups."""
    present = np.unique(codes)
    named = [labels[code] for code in present if is_named_total(labels[code])]
    if named and len(present) > 1:
        return named[0]
    values = np.nan_to_num(values)
    largest = int(np.argmax(np.bincount(codes, values)))
    own = np.bincount(group, values * (codes == largest))
    rest = np.bincount(group, values * (codes != largest))
    both = (own > 0) & (rest > 0)
    if len(present) < 3 or not both.any():
        return None
    # Totals and parts are often revised apart, and a total may leave out a territory.
    slack = 0.03 if len(present) > 6 or both.sum() > 5 else 1e-6
    close = np.abs(own - rest)[both] <= slack * own[both]
    return labels[largest] if np.average(close, weights=own[both]) > 0.8 else None


def total_among(regions: list[str], population: Floats) -> tuple[str, bool] | None:
    """The region whose population may be that of the others together, and whether it surely is."""
    if named := next(filter(is_named_total, regions), None):
        return named, True
    largest = int(np.argmax(population))
    gap = abs(population.sum() / population[largest] - 2)
    if len(regions) < 3 or gap > (0.03 if len(regions) > 6 else 0.002):
        return None
    # Among three round numbers, one is often the sum of the others by chance.
    return regions[largest], len(regions) > 3 or (gap == 0 and population[largest] % 1000 > 0)
