"""Adding up the rows that share a date and a region, without counting one twice or missing one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.data.cells.clocks import from_epochs
from raysched.data.cells.date_columns import is_date
from raysched.data.files.table import Table
from raysched.data.options import TableOptions
from raysched.data.series import totals
from raysched.errors import listing
from raysched.progress import drop


class Entries(NamedTuple):
    """Values, with their rows in the table. Those of one `group` make one sum."""

    row: Ints
    group: Ints
    region: Ints
    value: Floats
    place: Callable[[int], str]  # an entry's date and region, in words


def add_up(table: Table, options: TableOptions, entries: Entries, others: list[int]) -> Floats:
    """Each group's sum. `others` are the columns that may tell its rows apart."""
    summed = [table.find(name) for name in options.sum] if isinstance(options.sum, list) else []
    if options.sum is not True:
        _refuse_repeats(table, entries, summed, others)
    if not options.keep_totals:
        refuse_totals(table, summed or others, entries.row, entries.group, entries.value)
    sums = np.bincount(entries.group, entries.value).astype(float)
    sizes = np.bincount(entries.group)
    uneven = f", from {sizes.min()} to {sizes.max()} each" * bool(np.ptp(sizes))
    table.note(f"added up {len(entries.row):,} values into {len(sums):,}{uneven}")
    if summed and options.absent == "missing":
        short = _incomplete(table, entries, summed)
        if short.any():
            first = entries.place(int(np.argmax(short[entries.group])))
            table.note(
                f"{short.sum():,} sum(s) lack a row that most have, as for {first}; they are "
                "missing, unless `absent` is zero"
            )
        sums[short] = np.nan
    return sums


def refuse_totals(
    table: Table, columns: list[int], rows: Ints, group: Ints, values: Floats
) -> None:
    """Refuse to add up rows if one of these columns marks some as the total of others."""
    for column in columns:
        labels, codes = table.labels(column)
        if total := totals.find_total(labels, codes[rows], group, values):
            name = f"{total.label!r} in column {table.header[column]!r}"
            advice = "Pick rows with `where`, or set `keep_totals`."
            if total.sure:
                raise table.error(
                    f"{name} is the total of other rows, so a sum would count them twice. {advice}"
                )
            table.note(totals.may_be_total(name, advice))


def _incomplete(table: Table, entries: Entries, summed: list[int]) -> Bools:
    """The groups without a part that most of their region's have or, if each region has only one group,
    that most regions have."""
    firsts = np.flatnonzero(np.diff(entries.group, prepend=-1))
    alone = len(np.unique(entries.region)) == len(firsts)
    part = family = np.zeros_like(entries.region) if alone else entries.region
    for column in summed:
        labels, codes = table.labels(column)
        pairs = part.astype(int) * len(labels) + codes[entries.row]
        part = np.unique(pairs, return_inverse=True)[1]
    usual = np.bincount(part)[part] > np.bincount(family[firsts])[family] / 2
    one_of_each = np.unique(part, return_index=True)[1]
    expected = np.bincount(family[one_of_each], usual[one_of_each])
    return np.bincount(entries.group, usual) < expected[family[firsts]]


def _refuse_repeats(table: Table, entries: Entries, summed: list[int], others: list[int]) -> None:
    rows, group = entries.row, entries.group
    keys = np.array([group, *(table.labels(column)[1][rows] for column in summed)])
    order = np.lexsort(keys)
    repeats = np.flatnonzero((np.diff(keys[:, order]) == 0).all(axis=0))
    if not len(repeats):
        return
    first, second = order[repeats[0]], order[repeats[0] + 1]
    a, b = int(rows[first]), int(rows[second])
    differing = [c for c in others if table.columns[c][a] != table.columns[c][b]]
    problem = f"repeats {entries.place(first)}, first given at {table.lines[a]}"
    if not differing:
        raise table.error(f"{problem}. Remove one, or set `sum` to true to add them up.", b)
    # A column that tells rows apart has few values; one that measures something has many.
    column = min(differing, key=lambda column: len(table.columns[column].unique()))
    column = next((c for c in differing if table.header[c] == table.stacked), column)
    name = table.header[column]
    values = listing(table.labels(column)[0], 4)
    advice = "pick rows with `where`, add them up with `sum`, or name it as `region` or `group`"
    if all(map(is_date, from_epochs(table.labels(column)[0][:20], drop))):
        advice = "if it dates versions of a count, name it as `as_of`; or pick rows with `where`"
    raise table.error(f"{problem}. The column {name!r} ({values}) tells them apart: {advice}.", b)
