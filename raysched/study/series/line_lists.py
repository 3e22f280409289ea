"""Counts in which no row means no case, as those of a line list, on a study's regions and groups."""

import re
from dataclasses import replace

import numpy as np

from raysched.arrays import Ints
from raysched.data.cells import ages, names
from raysched.data.options import CountOptions
from raysched.data.series.series import Series
from raysched.errors import InputError, listing
from raysched.study.places.coordinates import Coordinates
from raysched.study.places.groups import Groups
from raysched.study.places.regrouping import groups_of

_MOST_CLASSES = 20  # a number up to this may be that of a class, and no age


def with_places_without_cases(
    tally: Series, options: CountOptions, coordinates: Coordinates
) -> Series:
    """The counts with an entry for each time, each of the study's regions, and each group."""
    times, at = np.unique(tally.time, return_inverse=True)
    regions, region = tally.regions, tally.region
    if tally.regional:
        regions = list(coordinates.strata.regions)
        region = regions_of(tally, options, coordinates)[region]
    groups, group = tally.groups, np.zeros(len(at), int) if tally.group is None else tally.group
    if groups and (found := _groups(tally, study := groups_of(tally, coordinates))) is not None:
        groups, group = study.names, found[group]
    counts = np.zeros((len(times), len(regions), len(groups) or 1))
    kept = (region >= 0) & (group >= 0)
    np.add.at(counts, (at[kept], region[kept], group[kept]), tally.value[kept])
    at, region, group = np.indices(counts.shape).reshape(3, -1)
    full = replace(tally, regions=regions, region=region, time=times[at], value=counts.ravel())
    return replace(full, groups=groups, group=group if groups else None)


def regions_of(tally: Series, options: CountOptions, coordinates: Coordinates) -> Ints:
    """The index of each of the file's regions among the study's, or -1.

    A region without a row had no cases, unless it may have been left out or called otherwise.
    """
    regions = list(coordinates.strata.regions)
    found = np.array(names.positions(tally.regions, regions))
    absent = [name for index, name in enumerate(regions) if index not in found]
    known = names.positions(tally.regions, [*regions, *coordinates.left_out])
    strangers = [name for name, index in zip(tally.regions, known, strict=True) if index < 0]
    is_picked = names.positions([options.region or ""], list(options.where))[0] >= 0
    if absent and (is_picked or max(names.positions(absent, tally.unwanted)) >= 0):
        raise InputError(
            f"{tally.path}: `only`, `exclude` or `where` leaves no row for {listing(absent)}. To do "
            "without a region, list it under regions.exclude."
        )
    if absent and strangers:
        raise InputError(
            f"{tally.path}: there are no rows for {listing(absent)}, but some for {listing(strangers)}. "
            "If those are other names for them, list them under regions.aliases. If not, set `only` "
            "to study, and a region without a row has no cases."
        )
    if absent:
        tally.note(f"no row is for {listing(absent)}, so there were no cases there")
    if strangers:
        tally.note(f"left out {listing(strangers)}, which the study does not have")
    return found


def _without_fraction(label: str) -> str:
    """An age such as 3.0 as 3, and one such as 0.5 in whole months."""
    if not re.fullmatch(r"\d{0,3}[.,]\d+", label):
        return label
    years = float(label.replace(",", "."))
    return str(int(years)) if years.is_integer() else f"{int(years * 12 + 0.05)} months"


def _groups(tally: Series, study: Groups) -> Ints | None:
    """The study's group that holds each of the file's, or -1. None if they do not nest so."""
    labels = [x if x in study.names else _without_fraction(x) for x in tally.groups]
    numbers = [x for x in labels if x.isdecimal() and x not in study.names and int(x) < ages.YEARS]
    # Numbers such as 0, 10, 20 begin bands. Any others are years of age.
    bands = dict(zip(numbers, ages.bands_of(numbers), strict=True))
    years = {x: f"{band.low}-{band.high - 1}" if band else f"{x}-{x}" for x, band in bands.items()}
    labels = [years.get(label, label) for label in labels]
    cover = np.vstack([study.cover([label]) for label in labels]) > 0
    is_held = cover.sum(axis=1) > 0
    if cover.sum(axis=1).max() != 1 or study.reaches_beyond(labels)[is_held].any():
        return None
    if (
        numbers
        and not any(x.endswith("months") for x in labels)
        and max(map(int, numbers)) <= _MOST_CLASSES
        and cover.any(axis=0).sum() == 1 < len(study.names)
    ):
        raise InputError(
            f"{tally.path}: the groups {listing(numbers, 4)} may be ages or the numbers of classes. "
            "Write them as bands, such as 20-39, or as in `3 years`."
        )
    if numbers:
        are_years = not (band := bands[numbers[0]]) or band.high - band.low == 1
        tally.note(
            f"took groups such as {numbers[0]} for {'ages in years' if are_years else 'the first ages of bands'}"
        )
    if not is_held.all():
        study.leave_out([x for x, held in zip(labels, is_held, strict=True) if not held], tally)
    return np.where(is_held, cover.argmax(axis=1), -1)
