"""Who meets whom: a matrix or an edge list, joined to the regions by name."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints, first_true
from raysched.data.cells import names
from raysched.data.cells.names import Aliases
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.data.matrices import bare_matrix, with_labels
from raysched.data.options import MobilityOptions
from raysched.data.series.sums import refuse_totals
from raysched.data.series.totals import is_named_total
from raysched.errors import listing, unknown
from raysched.progress import Note

# What an edge list's columns are usually called.
_TITLES = {
    "origin": ("origin", "from", "home", "source", "residence", "wohnort"),
    "destination": ("destination", "to", "work", "target", "workplace", "arbeitsort"),
    "value": ("value", "commuters", "people", "count", "flow", "weight"),
}
_MOST_IN_A_ROW_OF_WEIGHTS = 101  # as percentages, or as contacts a day
Locate = Callable[[list[str]], Ints]


class _Links(NamedTuple):
    """The entries of a table of mobility.

    Regions are indices, and -1 for those that the study does without.
    """

    home: Ints
    away: Ints
    value: Floats
    row: Ints


def read_mobility(
    options: MobilityOptions,
    regions: Sequence[str],
    population: Floats,
    left_out: Sequence[str],
    aliases: Aliases,
    note: Note,
) -> Floats:
    """mobility[r, k], the weight of region r in what region k meets.

    The file may also hold the regions `left_out`.
    """
    given = [options.origin, options.destination, options.value]
    wanted = list(filter(None, given)) or [*_TITLES["origin"], *_TITLES["destination"]]
    is_region = partial(_is_region, options=options, regions=regions, aliases=aliases)
    table = _labelled(read_table(options, wanted, note), options, regions, is_region)
    table = replace(table, aliases=aliases).without_totals([0])
    ignored = aliases.resolve([*left_out, *options.exclude])
    locate = partial(_locate, table, options, regions, ignored)
    people = options.kind != "weights"
    titled = [column for column, title in enumerate(table.header) if is_region(title)]
    # A matrix has figures under a region's name; an edge list has more names.
    across = [column for column in titled if not all(map(is_region, table.labels(column)[0]))]
    if titled == [0, 1] and len(table.header) == 3 and table.header[-1][:1].isdigit():
        raise table.error("the first row is a link. Add the header `origin,destination,value`.")
    if across and not any(given):
        links, columns = _matrix(table, across, is_region, locate, options), []
        sides = [links.home, links.away]
    else:
        columns = _edge_columns(table, given, options.rows)
        home, away = (locate(labels)[codes] for labels, codes in map(table.labels, columns[:2]))
        links = _Links(home, away, table.numbers(columns[2:], people)[:, 0], np.arange(len(table)))
        sides = [np.r_[home, away]]
    if absent := [name for k, name in enumerate(regions) if any(k not in side for side in sides)]:
        raise table.error(f"the region {listing(absent)} is missing.")

    inside, is_within = (links.home >= 0) & (links.away >= 0), links.home == links.away
    # Those who stay at home are the rest, so a table of commuters may leave them blank.
    used = inside & ~(people & is_within & np.isnan(links.value))
    links = _Links(*(part[used] for part in links))
    _check_links(table, links, regions, columns, options.sum)
    if options.sum and not options.keep_totals:
        pairs = links.home * len(regions) + links.away
        if len(np.unique(pairs)) < len(pairs):
            refuse_totals(table, table.others(columns or across), links.row, pairs, links.value)
    matrix = np.zeros((len(regions), len(regions)))
    np.add.at(matrix, (links.home, links.away), links.value)
    if not people:
        if lacking := sorted(set(range(len(regions))) - set(links.home[is_within[used]])):
            raise table.error(no_own_weight(regions[lacking[0]]))
        if np.allclose(matrix.sum(axis=1), 100, rtol=0.02):
            table.note("read the weights as percentages, since each region's add up to 100")
            matrix /= 100
        return matrix.T
    if options.kind is None and _looks_like_weights(matrix, population):
        raise table.error(
            "these values are too small to be numbers of commuters. Set `kind` to weights if they "
            "are shares or contacts, or else to commuters."
        )
    if problem := too_many_commuters(matrix, regions, population):
        raise table.error(problem)
    return from_commuters(matrix, population, options.mixing)


def _labelled(
    table: Table, options: MobilityOptions, regions: Sequence[str], is_region: Callable[[str], bool]
) -> Table:
    is_labelled = all(map(is_region, table.header[1:]))
    if is_labelled or not (bare := bare_matrix(table)):
        if options.labels:
            table.note("`labels` has no effect, since this table has its own")
        return table
    if not options.labels and any(map(is_region, table.header)):
        return table
    if not options.labels:
        raise table.error(
            "this matrix has no labels. Name its rows in order under `labels`; the study's order "
            f"is [{listing(regions)}]."
        )
    return with_labels(bare, options.labels)


def too_many_commuters(commuters: Floats, regions: Sequence[str], population: Floats) -> str | None:
    leaving = commuters.sum(axis=1) - commuters.diagonal()
    if (k := first_true(leaving > population)) is None:
        return None
    return (
        f"{leaving[k]:,.0f} people commute out of {regions[k]}, "
        f"which has only {population[k]:,.0f} residents."
    )


def no_own_weight(region: str) -> str:
    return f"there is no weight from {region} to {region}, so nothing would spread within it."


def from_commuters(commuters: Floats, population: Floats, mixing: str = "one_way") -> Floats:
    """Mobility from commuters[home, work]; whoever does not leave a region stays in it.

    With `one_way` mixing, people meet the residents of the place where they are. With `two_way`,
    they meet all who are there, so commuters also infect.
    """
    spent = commuters / population[:, None]  # the share of a region's people who are in each place
    np.fill_diagonal(spent, 0)
    np.fill_diagonal(spent, 1 - spent.sum(axis=1))
    met = spent  # the share of a region's contacts who live in each region
    if mixing == "two_way":
        present = spent * population[:, None]
        met = spent @ (present / np.maximum(present.sum(axis=0), 1e-300)).T
    return (met * population[:, None] / population).T


def _is_region(
    label: str, options: MobilityOptions, regions: Sequence[str], aliases: Aliases
) -> bool:
    return (
        max(names.positions([label, *aliases.resolve([label])], [*regions, *options.rename])) >= 0
    )


def _locate(
    table: Table,
    options: MobilityOptions,
    regions: Sequence[str],
    ignored: Sequence[str],
    labels: list[str],
) -> Ints:
    labels = table.aliases.resolve(names.renamed(labels, options.rename))
    found = names.positions(labels, regions)
    for label, index, skip in zip(labels, found, names.positions(labels, ignored), strict=True):
        if index < 0 and skip < 0 and not is_named_total(label):
            raise table.error(
                f"{unknown('region', label, regions)} `rename`, `exclude` or regions.aliases settles it."
            )
    return np.array(found)


def _matrix(
    table: Table,
    across: list[int],
    is_region: Callable[[str], bool],
    locate: Locate,
    options: MobilityOptions,
) -> _Links:
    labelling = [c for c in table.others(across) if any(map(is_region, table.labels(c)[0]))]
    first = labelling[0] if labelling else 0
    columns = [
        column
        for column in table.others([first])
        if column in across or (table.header[column] and table.has_figures(column))
    ]
    corner = table.header[first]
    if options.rows is None and _roles(corner)[:1] == ["destination"]:
        raise table.error(
            f"the corner says {corner!r}. Set `rows` to origin if each row is a home, or to "
            "destination if each column is."
        )
    labels, codes = table.labels(first)
    down, along = locate(labels)[codes], locate([table.header[column] for column in columns])
    row, column = np.indices((len(down), len(along))).reshape(2, -1)
    sides = (down[row], along[column])
    home, away = sides[::-1] if options.rows == "destination" else sides
    return _Links(home, away, table.numbers(columns, options.kind != "weights").ravel(), row)


def _roles(title: str) -> list[str]:
    """What the words of a title name, in their order."""
    words = re.findall(r"[^\W\d_]+", names.key(title))
    return [role for word in words for role, titles in _TITLES.items() if word in titles]


def _edge_columns(table: Table, given: list[str | None], rows: str | None) -> list[int]:
    """The origin, the destination and the value: as given, by their titles, or else in order.

    `rows` set to destination swaps the first two, as it would for the matrix that they list.
    """

    def titled(role: str) -> str | None:
        loosely = [title for title in table.header if set(_roles(title)) == {role}]
        return next(filter(table.has, _TITLES[role]), loosely[0] if len(loosely) == 1 else None)

    named = [name or titled(role) for name, role in zip(given, _TITLES, strict=True)]
    found = [None if name is None else table.find(name) for name in named]
    rest = [column for column, title in enumerate(table.header) if title and column not in found]
    if None in found and found.count(None) != len(rest):
        raise table.error(
            "no region heads a column, as in a matrix. For an edge list, set `origin`, "
            f"`destination` and `value` to three of {listing(table.header)}."
        )
    columns = [rest.pop(0) if column is None else column for column in found]
    if rows and any(given[:2]):
        table.note("`rows` has no effect, since `origin` or `destination` names its column")
    elif rows == "destination":
        columns[:2] = columns[1], columns[0]
    if not all(given):
        titles = listing(table.header[column] for column in columns)
        table.note(f"read the columns {titles} as origin, destination and value")
    return columns


def _check_links(
    table: Table, links: _Links, regions: Sequence[str], columns: list[int], summed: bool
) -> None:
    def refuse(at: int, problem: str) -> Exception:
        link = f"{regions[links.home[at]]} to {regions[links.away[at]]}"
        return table.error(f"{link} {problem}", links.row[at])

    if (at := first_true(~(links.value >= 0))) is not None:
        raise refuse(at, "is missing or negative.")
    pairs = links.home * len(regions) + links.away
    _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
    if not summed and (at := first_true(firsts[which] != np.arange(len(pairs)))) is not None:
        a, b = int(links.row[firsts[which[at]]]), int(links.row[at])
        apart = [c for c in table.others(columns) if table.columns[c][a] != table.columns[c][b]]
        hint = f", for two values of {table.header[apart[0]]!r}" if apart and columns else ""
        raise refuse(at, f"is given twice{hint}. Pick rows with `where`, or set `sum`.")


def _looks_like_weights(matrix: Floats, population: Floats) -> bool:
    small = matrix.sum(axis=1).max() <= min(_MOST_IN_A_ROW_OF_WEIGHTS, population.min() / 10)
    return bool(small and (matrix.diagonal().any() or (matrix % 1).any()))
