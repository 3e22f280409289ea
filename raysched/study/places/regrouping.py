"""Tables whose rows are for regions, for groups or for both, in bands that need not be the study's."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints
from raysched.data.options import CountOptions
from raysched.data.series.counts import as_counts
from raysched.data.series.series import Series
from raysched.errors import InputError, listing
from raysched.model.strata import ALL_REGIONS, Places
from raysched.study.places.coordinates import Coordinates
from raysched.study.places.groups import Groups


def groups_of(series: Series, coordinates: Coordinates) -> Groups:
    if coordinates.groups is None:
        raise InputError(
            f"{series.path}: the study has no groups. Set regions.group; or leave out `group`, and "
            "add up its rows with `sum`."
        )
    return coordinates.groups


def _cover(series: Series, coordinates: Coordinates) -> Floats:
    """The share of each group's people that each band holds: (the series' groups, the study's), with one of
    either standing for all."""
    if series.group is None:
        return np.ones((1, len(coordinates.strata.groups) or 1))
    groups = groups_of(series, coordinates)
    try:
        cover = groups.partition(series.groups)
        if not cover.any():
            groups.require(series.groups, cover)
    except InputError as error:
        raise InputError(f"{series.path}: {error}") from None
    if strangers := list(itertools.compress(series.groups, cover.sum(axis=1) == 0)):
        groups.leave_out(strangers, series)
    return cover


def _weights(series: Series, coordinates: Coordinates, cover: Floats) -> sparse.csr_array:
    """The weights (combinations of the series' regions with the rows of `cover`, strata)."""
    count = len(coordinates.strata.regions)
    regions = sparse.eye_array(count) if series.regional else sparse.csr_array(np.ones((1, count)))
    return sparse.kron(regions, sparse.csr_array(cover), "csr")


def in_strata(
    series: Series, rows: Ints, count: int, coordinates: Coordinates, people: Floats | None = None
) -> Floats:
    """A series that is on the study's regions, or has none, as (count, strata).

    Each entry goes to its place in `rows`, and a stratum that no entry is for has NaN.

    Values are averaged over a stratum's people. But if they are amounts, they are added up, and
    shared among strata in proportion to `people`.
    """
    cover = _cover(series, coordinates)
    weights = spread = _weights(series, coordinates, cover)
    values = np.full((count, weights.shape[0]), np.nan)
    values[rows, series.line] = series.value
    covered = ~np.isnan(values) @ weights
    regrouping = coordinates.groups and series.groups
    if regrouping and (
        text := groups_of(series, coordinates).describe_regrouping(series.groups, cover)
    ):
        series.note(f"{text}, as {'averages' if people is None else 'amounts'} by population")
    if people is None:
        return np.where(covered > 1 - 1e-9, np.nan_to_num(values) @ weights, np.nan)
    if not series.groups and coordinates.groups:
        series.note("it has no `group`, so each amount is shared among the groups by population")
    spread = weights @ sparse.diags_array(people)
    spread = sparse.diags_array(1 / np.maximum(spread.sum(axis=1), 1e-300)) @ spread
    return np.where(covered > 0, (np.nan_to_num(values) @ spread).round(9), np.nan)


def by_place(
    series: Series, options: CountOptions, coordinates: Coordinates
) -> tuple[Series, Places]:
    """Counts by group, with places as their regions.

    Bands that lie within one of the study's groups are added up; any other is compared with the parts of
    the groups that it holds.
    """
    groups, strata = groups_of(series, coordinates), coordinates.strata
    cover = _cover(series, coordinates)
    if (is_beyond := groups.reaches_beyond(series.groups) & cover.any(axis=1)).any():
        beyond = listing(itertools.compress(series.groups, is_beyond))
        series.note(f"left out {beyond}, since the study does without some of those ages")
        cover[is_beyond] = 0
    if regrouping := groups.describe_regrouping(series.groups, cover):
        series.note(
            f"{regrouping}: finer bands are added up, and the model is added up to the others"
        )
    lines = as_counts(
        series.as_lines(), options, _weights(series, coordinates, cover) @ strata.population
    )
    holds = [tuple(np.flatnonzero(row)) for row in cover]
    keys = [(held, at if len(held) > 1 else -1) for at, held in enumerate(holds)]
    bands = sorted({key for key in keys if key[0]})
    merged = np.array([[key == band for key in keys] for band in bands], bool).reshape(
        -1, len(keys)
    )
    titles = [
        groups.names[held[0]]
        if len(held) == 1 and cover[parts].sum() > 1 - 1e-9
        else " and ".join(itertools.compress(series.groups, parts))
        for (held, _), parts in zip(bands, merged, strict=True)
    ]
    labels = [f"{region or ALL_REGIONS},{name}" for region in series.regions for name in titles]
    lines = lines.rows(merged.sum(axis=0)[lines.region % len(keys)] > 0)
    region, group = np.divmod(lines.region, len(keys))
    band = merged.argmax(axis=0)[group] if bands else group
    keyed = np.column_stack([lines.time, region * len(bands) + band])
    cells, first, cell = np.unique(keyed, axis=0, return_index=True, return_inverse=True)
    is_whole = np.bincount(cell.ravel()) == merged.sum(axis=1)[band[first]]
    summed = replace(
        lines,
        regions=labels,
        region=cells[:, 1].astype(int),
        time=cells[:, 0],
        value=np.where(is_whole, np.bincount(cell.ravel(), lines.value), np.nan),
        slack=None if lines.slack is None else np.bincount(cell.ravel(), lines.slack) * 1.0,
    )
    weights = sparse.vstack(
        [_weights(series, coordinates, merged @ cover), strata.members([])], "csr"
    )
    return summed, Places((*labels, ALL_REGIONS), weights)
