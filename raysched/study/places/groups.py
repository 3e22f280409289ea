"""The groups within each region, and how other groups or age bands relate to them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.data.cells import ages, names
from raysched.data.series.series import Series
from raysched.errors import InputError, listing, unknown
from raysched.model.strata import ALL_REGIONS
from raysched.progress import Note
from raysched.study.config.schema import MAX_GROUPS


@dataclass(frozen=True)
class Groups:
    """The groups within each region.

    If they are age bands, `by_year` has all regions' people by single years of age.
    """

    names: tuple[str, ...]
    by_year: Floats | None
    note: Note

    def cover(self, labels: Sequence[str]) -> Floats:
        """A matrix (labels, groups): the share of each group's people that each label takes in."""
        found = np.array(names.positions(labels, self.names))
        cover = 1.0 * (found[:, None] == np.arange(len(self.names)))
        if self.by_year is None:
            return cover
        theirs, ours, by_step = self.on_one_scale(labels)
        people = ours * by_step
        by_age = theirs @ people.T / people.sum(axis=1)
        return np.where(found[:, None] < 0, by_age.round(12), cover)

    def on_one_scale(self, labels: Sequence[str]) -> tuple[Floats, Floats, Floats]:
        """The steps of age that each label holds; those that each group does; and the people in each."""
        assert self.by_year is not None
        scale = ages.Scale(theirs := ages.bands_of(labels), ours := ages.bands_of(self.names))
        return scale.membership(theirs), scale.membership(ours), scale.from_years(self.by_year)

    def partition(self, labels: Sequence[str]) -> Floats:
        """The `cover` of labels that must not overlap."""
        cover = self.cover(labels)
        for group in np.flatnonzero(cover.sum(axis=0) > 1 + 1e-9):
            overlapping = itertools.compress(labels, cover[:, group])
            raise InputError(f"the groups {listing(overlapping)} overlap.")
        return cover

    def reaches_beyond(self, labels: Sequence[str]) -> Bools:
        """Which labels also take in ages that the study does without."""
        if self.by_year is None:
            return np.zeros(len(labels), bool)
        theirs, ours, by_step = self.on_one_scale(labels)
        return theirs @ (by_step * (1 - ours.sum(axis=0))) > 0

    def require(self, labels: Sequence[str], cover: Floats) -> None:
        for label in itertools.compress(labels, cover.sum(axis=1) == 0):
            raise InputError(unknown("group", label, self.names))

    def leave_out(self, labels: Sequence[str], series: Series) -> None:
        """Note labels of a series that no group holds; but refuse one that may be an age which they do."""
        unread = [x for x in labels if ages.may_be_age(x) and not ages.band_of(x)]
        if unread and self.by_year is not None:
            raise InputError(
                f"{series.path}: {unread[0]!r} cannot be read as an age. {ages.HOW_TO_WRITE}; "
                "or pick the other rows with `where`."
            )
        series.note(f"left out {listing(labels)}, which the study's groups do not hold")

    def describe_regrouping(self, labels: Sequence[str], cover: Floats) -> str | None:
        """Names the labels that are not just one of the groups, if there are any."""
        differs = cover.any(axis=1) & ((cover.max(axis=1) < 1) | (cover.sum(axis=1) > 1))
        if not differs.any():
            return None
        return f"the ages {listing(itertools.compress(labels, differs), 4)} are regrouped"


def build_groups(
    labels: Sequence[str], people: Floats, wanted: Sequence[str], note: Note
) -> tuple[Groups, Floats]:
    """Regroup people (regions, labels) into the `wanted` groups, or else those labels, and their people.

    Age bands are put in order of age.
    """
    bands, chosen = ages.bands_of(labels), list(wanted or labels)
    is_band = np.array([band is not None for band in bands])
    if len(chosen) > MAX_GROUPS:
        raise InputError(f"a study may have {MAX_GROUPS} groups; this has {len(chosen):,}.")
    if len({names.key(name) for name in chosen} - {"", ALL_REGIONS}) < len(chosen):
        raise InputError("every group needs a name of its own, in more than case and spacing.")
    if not is_band.any() or not all(chosen_bands := ages.bands_of(chosen)):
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
        chosen = [name for _, name in sorted(zip(chosen_bands, chosen, strict=True))]
        _refuse_unread(labels, bands, people)
        scale = ages.Scale(bands, chosen_bands)
        by_step = scale.from_bands(bands, people)
        regrouped = (by_step @ scale.membership(ages.bands_of(chosen)).T).round(6)
        groups = Groups(tuple(chosen), scale.to_years(by_step.sum(axis=0)), note)
        for name in itertools.compress(chosen, regrouped.sum(axis=0) == 0):
            raise InputError(f"nobody in the populations is in the group {name}.")
        held = scale.membership(bands).sum(axis=0)
        if (
            len(gap := np.flatnonzero(held[: np.flatnonzero(held)[-1]] == 0))
            and gap[-1] > held.argmax()
        ):
            note(
                f"populations: no band holds the age {scale.edges[gap[-1]]:g}, so some people may be missing"
            )
        if regrouping := groups.describe_regrouping(labels, groups.cover(labels)):
            note(f"populations: {regrouping}; a band that is split is taken as evenly spread")
    if (left_out := people.sum() - regrouped.sum()) > 0.5:
        note(f"populations: {left_out:,.0f} people are in none of regions.groups, and are left out")
    return groups, regrouped


def _refuse_unread(
    labels: Sequence[str], bands: Sequence[ages.Band | None], people: Floats
) -> None:
    """Refuse an age band that cannot be read.

    People of unknown age can be left out, but not those of an age that we cannot read.
    """
    for label, band, count in zip(labels, bands, people.sum(axis=0), strict=True):
        if not band and ages.may_be_age(label):
            raise InputError(
                f"{label!r} cannot be read as an age band, so its {count:,.0f} people would be left out. "
                f"{ages.HOW_TO_WRITE}; or pick the other rows with `where`."
            )


def _refuse_overlap(labels: Sequence[str]) -> None:
    ranked = sorted((x, label) for x, label in zip(ages.bands_of(labels), labels, strict=True) if x)
    for (young, first), (old, second) in itertools.pairwise(ranked):
        if young.overlaps(old):
            raise InputError(f"the ages {first} and {second} overlap. Pick rows with `where`.")
