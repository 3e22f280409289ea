"""Mobility without a table of trips: the gravity model, from populations and coordinates."""

from collections.abc import Sequence

import numpy as np

from raysched.arrays import Floats, first_true
from raysched.data.cells import names
from raysched.data.cells.names import Aliases
from raysched.data.files.reading import read_table
from raysched.errors import InputError, listing
from raysched.progress import Note
from raysched.study.config.schema import GravitySettings, RegionSettings
from raysched.study.places.coordinates import in_order

_EARTH = 6371.0  # its radius, in km
_NEAREST = 1.0  # km; regions that share a centre are taken to lie this far apart
_LIMITS = {"latitude": 90, "longitude": 360}


def read_centres(
    settings: RegionSettings, regions: Sequence[str], aliases: Aliases, note: Note
) -> Floats:
    """The regions' centres (regions, 2): each one's latitude and longitude, in degrees."""
    centres = np.empty((len(regions), 2))
    for degrees, (name, limit) in zip(centres.T, _LIMITS.items(), strict=True):
        given = getattr(settings, name) or name
        if isinstance(given, dict):
            degrees[:] = in_order(given, regions)
        elif settings.path:
            degrees[:] = _column(settings, name, given, regions, aliases, note)
        else:
            raise InputError(f"mobility.gravity needs the `{name}` of each region.")
        if (index := first_true(np.abs(degrees) > limit)) is not None:
            raise InputError(
                f"the {name} of {regions[index]} is {degrees[index]:,.10g}. It must be in decimal "
                "degrees, and not in metres; or are the two columns swapped?"
            )
    return centres


def _column(
    settings: RegionSettings,
    name: str,
    title: str,
    regions: Sequence[str],
    aliases: Aliases,
    note: Note,
) -> Floats:
    """One coordinate of each region.

    A region with a row for each of its groups has the mean of those.
    """
    table = read_table(settings, [settings.region or "region", title], note)
    if not table.has(title):
        raise table.error(
            f"mobility.gravity needs a column {title!r}. Set regions.{name} to one of "
            f"{listing(table.header)}."
        )
    labels, codes = table.labels(table.find(settings.region or "region"))
    region = np.array(
        names.positions(aliases.resolve(names.renamed(labels, settings.rename)), regions)
    )[codes]
    values = table.rows(region >= 0).numbers([table.find(title)])[:, 0]
    region, values = region[region >= 0][~np.isnan(values)], values[~np.isnan(values)]
    rows = np.bincount(region, minlength=len(regions))
    if (index := first_true(rows == 0)) is not None:
        raise table.error(f"{regions[index]} has no {name}.")
    return np.bincount(region, values) / rows


def gravity_trips(settings: GravitySettings, centres: Floats, population: Floats) -> Floats:
    """Travellers [home, destination].

    The same share of each region's people is away, and they are spread over the other regions in proportion
    to population / distance ^ power.
    """
    if len(population) == 1:
        return np.zeros((1, 1))
    pull = population / np.maximum(distances(centres), _NEAREST) ** settings.power
    np.fill_diagonal(pull, 0)
    return settings.share * population[:, None] * pull / pull.sum(axis=1, keepdims=True)


def distances(centres: Floats) -> Floats:
    """Along great circles, in km, by the haversine formula."""
    latitude, longitude = np.radians(centres).T
    north, east = (np.sin((x - x[:, None]) / 2) ** 2 for x in (latitude, longitude))
    haversine = north + np.cos(latitude) * np.cos(latitude)[:, None] * east
    return 2 * _EARTH * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
