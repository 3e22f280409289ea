"""The days, the regions and the groups that a study's settings and tables refer to."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.data.cells import names
from raysched.data.cells.names import Aliases
from raysched.data.files.table import Table
from raysched.data.options import TableOptions
from raysched.errors import InputError, listing, unknown
from raysched.model.strata import Axis, Strata, broadcast_index, split_place
from raysched.study.places.calendar import Calendar
from raysched.study.places.groups import Groups

T = TypeVar("T")
Options = TypeVar("Options", bound=TableOptions)
Keyed = Mapping[str, float | Mapping[str, float]]


@dataclass(frozen=True)
class Coordinates:
    """A study's days, regions and groups.

    Values may be one for all, or keyed by name. Without a `default`, no name may be missing.
    """

    calendar: Calendar
    strata: Strata
    left_out: list[str]  # regions of the user's files that the study does without
    groups: Groups | None = None
    aliases: Aliases = field(default_factory=Aliases)

    def with_aliases(self, table: Table) -> Table:
        """A table whose regions may go by any of their names."""
        return replace(table, aliases=self.aliases)

    def with_own_regions(self, options: Options) -> Options:
        """The options with the study's regions in place of `only: study`."""
        if options.only != ["study"] or "study" in self.strata.regions:
            return options
        return options.model_copy(update={"only": list(self.strata.regions)})

    def by_region(self, values: Keyed | float, default: float | None = None) -> Floats:
        if not isinstance(values, Mapping):
            return np.full(len(self.strata.regions), float(values))
        return np.array(in_order(_plain(values), self.strata.regions, default), float)

    def by_stratum(self, values: Keyed | float, default: float | None = None) -> Floats:
        """Values by stratum.

        The keys are regions or groups, and may lead to values that are keyed by the other.
        """
        if self.groups is None or not isinstance(values, Mapping):
            return self.by_region(values, default).repeat(len(self.strata.groups) or 1)
        is_region = np.array(names.positions(list(values), self.strata.regions)) >= 0
        if is_region.all() or (is_region.any() and not self.groups.cover(list(values)).any()):
            rows = in_order(values, self.strata.regions, default)
            return np.ravel([self._by_group(self.groups, row, default) for row in rows])
        by_key = {name: self.by_region(of_group, default) for name, of_group in values.items()}
        return _over_groups(self.groups, by_key, default).T.ravel()

    def _by_group(
        self, groups: Groups, values: Mapping[str, float] | float, default: float | None
    ) -> Floats:
        if not isinstance(values, Mapping):
            return np.full(len(groups.names), values)
        return _over_groups(groups, {name: np.array([x]) for name, x in values.items()}, default)[
            :, 0
        ]

    def in_region_order(self, values: Mapping[str, T]) -> list[T]:
        return in_order(values, self.strata.regions)

    def selected(self, labels: Sequence[str]) -> Bools:
        """The strata of these groups, regions or both, as in "North,80+". An age band may span several groups."""
        strata = self.strata
        found = np.array(names.positions(labels, strata.regions))
        chosen = np.isin(strata.positions(strata.region_axis), found)
        for label in itertools.compress(labels, found < 0):
            region, group = split_place(label.replace(", ", ","), strata.regions)
            if region in strata.regions and self.groups:
                chosen |= self.selected([region]) & self.selected([group])
                continue
            if self.groups is None:
                raise InputError(f"{unknown('region', label, strata.regions)} There are no groups.")
            cover = self.groups.cover([label])
            self.groups.require([label], cover)
            if split := list(itertools.compress(strata.groups, cover[0] % 1)):
                raise InputError(f"{label} is only a part of the group {listing(split)}.")
            chosen |= np.tile(cover[0] > 0, len(strata.regions))
        return chosen

    def axes(self, wanted: Sequence[str]) -> tuple[Axis, ...]:
        if "group" in wanted and self.groups is None:
            raise InputError("`by` has group, but the study has no groups; see regions.group.")
        return tuple(axis for axis in self.strata.axes if axis.name in wanted)

    def along(self, axes: Sequence[Axis], by_stratum: Floats) -> Floats | None:
        """The values over some of the axes, or None if they also differ along another."""
        index = broadcast_index(axes, self.strata.axes)
        values = by_stratum[np.unique(index, return_index=True)[1]]
        return values if np.allclose(values[index], by_stratum, 1e-12, 0) else None


def _plain(values: Keyed) -> dict[str, float]:
    plain = {name: x for name, x in values.items() if not isinstance(x, Mapping)}
    for name in values.keys() - plain.keys():
        raise InputError(f"{name!r} takes one number here, and not one for each group.")
    return plain


def _over_groups(groups: Groups, values: Mapping[str, Floats], default: float | None) -> Floats:
    """Values by label as an array (groups, ...): the mean over each group's people."""
    labels = list(values)
    cover = groups.partition(labels)
    if groups.by_year is None or not cover.any():
        groups.require(labels, cover)
    groups.require(labels, cover + groups.reaches_beyond(labels)[:, None])
    if (cover % 1).any() and (regrouping := groups.describe_regrouping(labels, cover)):
        groups.note(f"in the study's values, {regrouping}, as averages by population")
    rest = (1 - cover.sum(axis=0)).round(9)
    for name in itertools.compress(groups.names, rest if default is None else ()):
        raise InputError(f"the group {name!r} is missing, in whole or in part.")
    weights = np.vstack([cover, rest])[..., None]
    given = np.array([*values.values(), np.full_like(values[labels[0]], default or 0, float)])
    return (weights * np.where(weights > 0, given[:, None], 0)).sum(axis=0)


def in_order(values: Mapping[str, T], regions: Sequence[str], default: T | None = None) -> list[T]:
    found: dict[int, T] = {}
    for name, index in zip(values, names.positions(list(values), regions), strict=True):
        if index < 0:
            raise InputError(unknown("region", name, regions))
        if index in found:
            raise InputError(f"the region {regions[index]!r} is given twice.")
        found[index] = values[name]
    ordered = []
    for index, region in enumerate(regions):
        if (value := found.get(index, default)) is None:
            raise InputError(f"the region {region!r} is missing.")
        ordered.append(value)
    return ordered
