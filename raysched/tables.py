"""Tidy tables in memory: a mapping from each column's name to its values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Columns = dict[str, np.ndarray]
Summary = dict[str, Any]  # a part of summary.json


def long_table(values: Mapping[str, np.ndarray], **axes: Sequence[object] | np.ndarray) -> Columns:
    """Arrays with the same labelled axes as one table, with a row for each element."""
    labels = np.meshgrid(*map(np.asarray, axes.values()), indexing="ij")
    return {name: np.ravel(x) for name, x in [*zip(axes, labels, strict=True), *values.items()]}


def stacked(tables: Mapping[Any, Columns], label: str) -> Columns:
    """Tables with the same columns, one below another, told apart by the column `label`."""
    columns = list(next(iter(tables.values())))
    lengths = [len(table[columns[0]]) for table in tables.values()]
    joined = {name: np.concatenate([table[name] for table in tables.values()]) for name in columns}
    return {label: np.repeat(list(tables), lengths), **joined}


def where(table: Columns, **wanted: object) -> Columns:
    """The rows that have the wanted value in each named column."""
    return rows_of(table, np.logical_and.reduce([table[name] == x for name, x in wanted.items()]))


def split_by(table: Columns, name: str) -> dict[Any, Columns]:
    """The rows with each value of a column, in the order in which the values first appear."""
    rows: dict[Any, list[int]] = {}
    for row, value in enumerate(table[name].tolist()):
        rows.setdefault(value, []).append(row)
    return {value: rows_of(table, np.array(indices)) for value, indices in rows.items()}


def rows_of(table: Columns, rows: np.ndarray) -> Columns:
    return {name: column[rows] for name, column in table.items()}


def records(table: Columns) -> list[Summary]:
    """The rows, as JSON would hold them."""
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in rows]


def matching_rows(table: Columns, other: Columns, keys: Sequence[str]) -> np.ndarray:
    """For each row of `table`, the row of `other` that has the same keys, or -1."""

    def rows(columns: Columns) -> list[tuple]:
        return list(zip(*(columns[key].tolist() for key in keys), strict=True))

    index = {key: row for row, key in enumerate(rows(other))}
    return np.array([index.get(key, -1) for key in rows(table)], int)
