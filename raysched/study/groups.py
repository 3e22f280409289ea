"""The groups within each region, and how other groups or age bands relate to them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.data import ages, names
from raysched.errors import InputError, listing, unknown
from raysched.model.strata import ALL_REGIONS
from raysched.progress import Note
from raysched.study.schema import MAX_GROUPS


@dataclass(frozen=True)
class Groups:
    """If they are age bands, `by_year` has all regions' people by single years of age."""

    names: tuple[str, ...]
    by_year: Floats | None
    note: Note

    def cover(self, labels: Sequence[str]) -> Floats:
        """(labels, groups): the share of each group's people that each label takes in."""
        found = np.array(names.positions(labels, self.names))
        cover = 1.0 * (found[:, None] == np.arange(len(self.names)))
        if self.by_year is None:
            return cover
        people = ages.membership(ages.bands_of(self.names)) * self.by_year
        by_age = ages.membership(ages.bands_of(labels)) @ people.T / people.sum(axis=1)
        return np.where(found[:, None] < 0, by_age.round(12), cover)

    def partition(self, labels: Sequence[str]) -> Floats:
        """As `cover`, for labels that must not overlap."""
        cover = self.cover(labels)
        for group in np.flatnonzero(cover.sum(axis=0) > 1 + 1e-9):
            overlapping = itertools.compress(labels, cover[:, group])
            raise InputError(f"the groups {listing(overlapping)} overlap.")
        return cover

    def reaches_beyond(self, labels: Sequence[str]) -> Bools:
        """Which labels also take in ages that the study does without."""
        if self.by_year is None:
            return np.zeros(len(labels), bool)
        outside = self.by_year * (1 - ages.membership(ages.bands_of(self.names)).sum(axis=0))
        return ages.membership(ages.bands_of(labels)) @ outside > 0

    def require(self, labels: Sequence[str], cover: Floats) -> None:
        for label in itertools.compress(labels, cover.sum(axis=1) == 0):
            raise InputError(unknown("group", label, self.names))

    def describe_regrouping(self, labels: Sequence[str], cover: Floats) -> str | None:
        """Names the labels that are not just one of the groups, if there are any."""
        differs = cover.any(axis=1) & ((cover.max(axis=1) < 1) | (cover.sum(axis=1) > 1))
        if not differs.any():
            return None
        return f"the ages {listing(itertools.compress(labels, differs), 4)} are regrouped"


def build_groups(
    labels: Sequence[str], people: Floats, wanted: Sequence[str], note: Note
) -> tuple[Groups, Floats]:
    """From people (regions, labels): the `wanted` groups, or else those labels, and their people.
    Age bands are put in order of age."""
    bands, chosen = ages.bands_of(labels), list(wanted or labels)
    is_band = np.array([band is not None for band in bands])
    if len(chosen) > MAX_GROUPS:
        raise InputError(f"a study may have {MAX_GROUPS} groups; this has {len(chosen):,}.")
    if len({names.key(name) for name in chosen} - {"", ALL_REGIONS}) < len(chosen):
        raise InputError("every group needs a name of its own, in more than case and spacing.")
    if not is_band.any() or not all(own := ages.bands_of(chosen)):
        groups = Groups(tuple(chosen), None, note)
        Groups(tuple(labels), None, note).require(chosen, groups.cover(labels).T)
        if is_band.sum() > len(labels) / 2 and not wanted:
            note(
                f"{labels[int(is_band.argmin())]!r} is no age band, so the groups are matched by name "
                "alone; regions.groups chooses among them"
            )
        regrouped = people @ groups.cover(labels)
    else:
        for each in (labels, chosen):
            _refuse_overlap(each)
        chosen = [name for _, name in sorted(zip(own, chosen, strict=True))]
        by_year = ages.by_year(bands, people)
        regrouped = (by_year @ ages.membership(ages.bands_of(chosen)).T).round(6)
        groups = Groups(tuple(chosen), by_year.sum(axis=0), note)
        for name in itertools.compress(chosen, regrouped.sum(axis=0) == 0):
            raise InputError(f"nobody in the populations is in the group {name}.")
        held = ages.membership(bands).sum(axis=0)
        if (
            len(gap := np.flatnonzero(held[: np.flatnonzero(held)[-1]] == 0))
            and gap[-1] > held.argmax()
        ):
            note(f"populations: no band holds the age {gap[-1]}, so some people may be missing")
        if regrouping := groups.describe_regrouping(labels, groups.cover(labels)):
            note(f"populations: {regrouping}; a band that is split is taken as evenly spread")
    if (left_out := people.sum() - regrouped.sum()) > 0.5:
        note(f"populations: {left_out:,.0f} people are in none of regions.groups, and are left out")
    return groups, regrouped


def _refuse_overlap(labels: Sequence[str]) -> None:
    ranked = sorted((x, label) for x, label in zip(ages.bands_of(labels), labels, strict=True) if x)
    for (young, first), (old, second) in itertools.pairwise(ranked):
        if young.overlaps(old):
            raise InputError(f"the ages {first} and {second} overlap. Pick rows with `where`.")
