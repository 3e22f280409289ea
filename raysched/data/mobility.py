"""Who meets whom: a matrix or an edge list, joined to the regions by name."""

from collections.abc import Sequence

import numpy as np

from raysched.arrays import Floats, Ints, first_true
from raysched.data import names
from raysched.data.options import MobilityOptions, Note
from raysched.data.table import Table, read_table
from raysched.data.totals import is_named_total
from raysched.errors import listing, unknown


def read_mobility(
    options: MobilityOptions,
    regions: Sequence[str],
    population: Floats,
    left_out: Sequence[str],
    note: Note,
) -> Floats:
    """mobility[r, k], the weight of region r in what region k meets. The file may also hold the
    regions `left_out`."""
    edges = [options.origin, options.destination, options.value]
    table = read_table(options, list(filter(None, edges)), note)
    whole = options.kind == "commuters"
    is_matrix = len(table.header) != 3 or -1 not in names.positions(table.header[1:], regions)
    if any(edges) or not is_matrix:
        if any(edges) and not all(edges):
            raise table.error("an edge list needs `origin`, `destination` and `value`.")
        if not any(edges):
            table.note(f"read the columns {listing(table.header)} as origin, destination and value")
        origin, destination, value = (table.find(x or table.header[i]) for i, x in enumerate(edges))
        home, away = (
            _index(table, *table.labels(c), regions, left_out) for c in (origin, destination)
        )
        values = table.numbers([value], whole)[:, 0]
        rows = np.arange(len(table))
        seen = [np.union1d(home, away)]
    else:
        columns = [index for index, name in enumerate(table.header) if name and index]
        titles = [table.header[column] for column in columns]
        homes = _index(table, *table.labels(0), regions, left_out)
        aways = _index(table, titles, np.arange(len(titles)), regions, left_out)
        values = table.numbers(columns, whole).ravel()
        home = np.repeat(homes, len(aways))
        away = np.tile(aways, len(homes))
        rows = np.repeat(np.arange(len(table)), len(aways))
        seen = [homes, aways]
    if absent := [name for k, name in enumerate(regions) if any(k not in side for side in seen)]:
        raise table.error(f"the region {listing(absent)} is missing.")

    keep = (home >= 0) & (away >= 0) & ~(whole & (home == away))
    home, away, values, rows = home[keep], away[keep], values[keep], rows[keep]
    repeated = np.ones(len(home), bool)
    repeated[np.unique(home * len(regions) + away, return_index=True)[1]] = False
    for bad, problem in ((~(values >= 0), "is missing or negative"), (repeated, "is given twice")):
        if (at := first_true(bad)) is not None:
            raise table.error(f"{regions[home[at]]} to {regions[away[at]]} {problem}.", rows[at])
    matrix = np.zeros((len(regions), len(regions)))
    matrix[home, away] = values
    if not whole:
        return matrix.T
    if (k := first_true(matrix.sum(axis=1) > population)) is not None:
        raise table.error(
            f"{matrix[k].sum():,.0f} people commute out of {regions[k]}, "
            f"which has only {population[k]:,.0f} residents."
        )
    return from_commuters(matrix, population)


def from_commuters(commuters: Floats, population: Floats) -> Floats:
    """Mobility from commuters[home, work]; whoever does not leave a region mixes within it."""
    shares = commuters / population[:, None]
    np.fill_diagonal(shares, 0)
    np.fill_diagonal(shares, 1 - shares.sum(axis=1))
    return (shares * population[:, None] / population).T


def _index(
    table: Table, labels: list[str], codes: Ints, regions: Sequence[str], left_out: Sequence[str]
) -> Ints:
    found = names.positions(labels, regions)
    for label, index, ignored in zip(labels, found, names.positions(labels, left_out), strict=True):
        if index < 0 and ignored < 0 and not is_named_total(label):
            raise table.error(unknown("region", label, regions))
    return np.array(found)[codes]
