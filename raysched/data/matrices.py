"""Contact matrices in the forms in which they are published, with labels or without."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from raysched.arrays import Floats
from raysched.data.cells import ages, names
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.data.options import ContactOptions
from raysched.errors import listing
from raysched.progress import Note

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.I)
_AUTOMATIC = re.compile(r"(?:[vx]|col(?:umn)?[ _]?)?(\d+)", re.I)  # a title that R or pandas gives


class Contacts(NamedTuple):
    """Row g has the daily contacts of one member of g. A bare matrix has no `labels`."""

    labels: list[str]
    matrix: Floats


def bare_matrix(table: Table) -> Table | None:
    """The numbers alone, if this is a square of them that has no labels but automatic ones."""
    header, size = table.header, len(table.header)
    numeric = [bool(_NUMBER.fullmatch(text)) for text in (*header, *table.labels(0)[0])]
    if (
        len(table) == size - 1
        and np.mean(numeric[:size]) > 0.5
        and all(numeric[size:])
        and not _counts_up(header[1:])
    ):
        titles = [f"column {number}" for number in range(1, size + 1)]
        bare = read_table(table.options, [], lambda _: None, titles)
        return replace(bare.rows(np.arange(len(bare)) >= len(bare) - size), note=table.note)
    if not _counts_up(header[-len(table) :]) or size - len(table) not in (0, 1):
        return None
    return _with_columns(table, range(size - len(table), size))


def _counts_up(titles: list[str]) -> bool:
    numbers = [int(found[1]) if (found := _AUTOMATIC.fullmatch(x)) else -1 for x in titles]
    return numbers in (list(range(len(titles))), list(range(1, len(titles) + 1)))


def _with_columns(table: Table, columns: Sequence[int]) -> Table:
    header = [table.header[column] for column in columns]
    return replace(table, header=header, columns=[table.columns[column] for column in columns])


def with_labels(bare: Table, labels: Sequence[str]) -> Table:
    if len(labels) != len(bare):
        raise bare.error(f"this matrix has {len(bare)} rows, but there are {len(labels)} `labels`.")
    first = pa.chunked_array([list(labels)], pa.string())
    return replace(bare, header=["", *labels], columns=[first, *bare.columns])


def read_contacts(options: ContactOptions, groups: Sequence[str], note: Note) -> Contacts:
    """Read contacts from a matrix, or from a list with a row for each pair of groups.

    `groups` are the study's.
    """
    named = [options.origin, options.destination, options.value]
    table = read_table(options, list(filter(None, named)), note)
    filled = [at for at, title in enumerate(table.header) if title or any(table.labels(at)[0])]
    table = _with_columns(table, filled)
    is_labelled = min(names.positions(groups, table.header)) >= 0
    if not (any(named) or is_labelled) and (bare := bare_matrix(table)):
        labels = with_labels(bare, options.labels).header[1:] if options.labels else []
        matrix = bare.complete_numbers(range(len(bare)))
    else:
        if options.labels:
            table.note("`labels` has no effect, since this matrix has its own")
        table = table.without_totals([0])
        is_list = any(named) or (len(table.header) == 3 and len(table) > 3)
        labels, matrix = _from_list(table, named) if is_list else _from_matrix(table)
    if (matrix < 0).any() or not matrix.any():
        raise table.error("contacts cannot be negative, nor all be 0.")
    return Contacts(labels, matrix.T if options.rows == "destination" else matrix)


def _from_matrix(table: Table) -> tuple[list[str], Floats]:
    if len(table.header) == len(table):  # only the columns have labels
        if not any(map(_NUMBER.fullmatch, table.labels(0)[0])):
            raise table.error(f"this matrix has {len(table)} rows, but a column fewer.")
        return ages.restored(table.header, table.note), table.complete_numbers(range(len(table)))
    is_text = [not any(map(_NUMBER.fullmatch, table.labels(at)[0])) for at in table.others([])]
    first = int(np.argmax(is_text))
    table = _with_columns(table, [first, *table.others([first])])
    down, codes = table.labels(0)
    if down == [str(row + 1) for row in range(len(table))] and table.header[1:] != down:  # R's
        return _from_matrix(_with_columns(table, table.others([0])))
    down, across = ages.restored(down, table.note), ages.restored(table.header[1:], table.note)
    if len(down) < len(table) or len(across) < len(down):
        raise table.error(
            f"a contact matrix is square, but this has {len(table)} rows and {len(across)} columns "
            "after the first. Pick rows with `where`; or for a list, set `origin`, `destination` "
            "and `value`."
        )
    columns = _matching(down, across, table) + 1
    return down, table.complete_numbers(columns.tolist())[np.argsort(codes)]


def _from_list(table: Table, named: list[str | None]) -> tuple[list[str], Floats]:
    if not all(named) and len(table.header) != 3:
        raise table.error(
            f"set `origin`, `destination` and `value` to three of {listing(table.header)}."
        )
    given = [table.find(name) for name in named if name]
    rest = iter(table.others(given))
    columns = [table.find(name) if name else next(rest) for name in named]
    (down, row), (across, column) = map(table.labels, columns[:2])
    down, across = ages.restored(down, table.note), ages.restored(across, table.note)
    size, cells = len(down), row * len(down) + _matching(across, down, table)[column]
    if len(cells) != size**2 or len(np.unique(cells)) != size**2:
        raise table.error(
            f"{size} groups make {size**2} pairs, which need a row each; there are {len(table)} "
            "rows. Pick them with `where`."
        )
    return down, table.complete_numbers(columns[2:])[np.argsort(cells)].reshape(size, size)


def _matching(labels: list[str], others: list[str], table: Table) -> np.ndarray:
    """Where each label stands among the others, by its name or by its ages."""
    found, bands = names.positions(labels, others), ages.bands_of(others)
    for at, band in enumerate(ages.bands_of(labels)):
        if found[at] < 0 and not (band and band in bands):
            raise table.error(
                f"{labels[at]!r} is only on one side. The other has {listing(others)}."
            )
        found[at] = found[at] if found[at] >= 0 else bands.index(band)
    return np.array(found)
