"""The one reader that every table goes through."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysched.data.cells import names
from raysched.data.cells.date_columns import heads_a_date, is_date
from raysched.data.files import formats
from raysched.data.files.archives import unpack
from raysched.data.files.layout import MAX_CELLS, find_table
from raysched.data.files.records import is_json, json_table
from raysched.data.files.table import Table
from raysched.data.options import FileOptions
from raysched.errors import InputError, listing, unknown
from raysched.progress import Note

# The options that only some formats take.
_OPTIONS = {
    "Parquet": (),
    "a workbook": ("sheet",),
    "JSON": ("encoding", "records"),
    "text": ("encoding", "separator"),
}


def read_table(
    options: FileOptions,
    wanted: Collection[str],
    note: Note,
    header: Sequence[str] = (),
    may_be_empty: bool = False,
) -> Table:
    """The rows that pass `options.where`.

    The names in `wanted` help to find the header, unless a `header` is given for a file that has none.
    """
    content = formats.read_bytes(options.path)
    wanted = [*wanted, *options.where]

    def note_on_file(text: str) -> None:
        note(f"{Path(options.path).name}: {text}")

    try:
        content = unpack(content, options.member, note_on_file)
        table = _parsed(content, options, wanted, note_on_file, header)
    except InputError as error:
        raise InputError(f"{options.path}: {error}") from None
    if not len(table):
        if may_be_empty:
            return table
        raise table.error("there are no rows below the header.")
    for name in options.fill:
        table = _filled_down(table, table.find(name))
    for name, allowed in options.where.items():
        table = _where(table, name, allowed)
    return table


def _parsed(
    content: bytes, options: FileOptions, wanted: Collection[str], note: Note, header: Sequence[str]
) -> Table:
    if content.startswith(b"PAR1"):
        _note_unused(options, "Parquet", note)
        return from_arrow(_read_parquet(content), options, note)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        _note_unused(options, "a workbook", note)
        rows, separator = formats.sheet_rows(content, options.sheet, wanted, note), ""
    else:
        encoding = formats.find_encoding(content, options.encoding, note)
        if is_json(content, encoding):
            _note_unused(options, "JSON", note)
            titles, columns = json_table(content, encoding, options.records, wanted, note)
            return Table(options, titles, columns, np.arange(1, len(columns[0]) + 1), "", note)
        _note_unused(options, "text", note)
        rows, separator = formats.text_rows(content, encoding, options.separator, wanted)
    if header:
        rows, wanted = itertools.chain([(0, header)], rows), header
    found, columns, lines = find_table(rows, wanted, note)
    table = Table(options, found.titles, columns, lines, separator, note)
    return _stacked(table, blocks) if (blocks := found.stacking(wanted)) else table


def _note_unused(options: FileOptions, kind: str, note: Note) -> None:
    for name in options.changed(dict.fromkeys(itertools.chain(*_OPTIONS.values()))):
        if name not in _OPTIONS[kind]:
            note(f"`{name}` has no effect, since this file is {kind}")


def _stacked(table: Table, blocks: dict[str, dict[str, int]]) -> Table:
    """Blocks of columns one below the other, with a new column that names each row's block."""
    stacked = [column for block in blocks.values() for column in block.values()]
    header = [table.header[column] for column in table.others(stacked)]
    header += [title for block in blocks.values() for title in block]
    # Anything but dates and regions may be such as "new" and "total", so the user must say.
    roles = ["date"] if all(map(heads_a_date, blocks)) else []
    if getattr(table.options, "region", None) in (None, "region"):
        roles.append("region")
    name = next((x for x in roles if names.positions([x], header)[0] < 0), "header")
    table.note(f"the header has two rows, so {listing(blocks, 3)} became a column called {name!r}")
    return replace(
        table.in_blocks({(x,): by_title for x, by_title in blocks.items()}, [name]), stacked=name
    )


def _filled_down(table: Table, column: int) -> Table:
    labels, codes = table.labels(column)
    has_dates = any(map(is_date, labels[:5]))
    filled = np.array([not (table.is_no_date(x) if has_dates else x == "") for x in labels])[codes]
    columns = list(table.columns)
    columns[column] = columns[column].take(np.maximum.accumulate(np.arange(len(table)) * filled))
    return replace(table, columns=columns)


def _where(table: Table, name: str, allowed: list[str]) -> Table:
    def plain(text: str) -> str:
        """A column of codes that has gaps is often saved as 0.0, 1.0."""
        return re.sub(r"^(\d+)\.0$", r"\1", names.key(text))

    labels, codes = table.labels(table.find(name))
    present, wanted = list(map(plain, labels)), list(map(plain, allowed))
    for text, key in zip(allowed, wanted, strict=True):
        if key not in present:
            raise table.error(f"`where`: {unknown(f'value of {name}', text, labels)}")
    if "" in present and "" not in wanted:
        count = np.sum(codes == present.index(""))
        table.note(f"left out {count:,} row(s) with no {name}; see `fill`")
    return table.rows(np.isin(present, wanted)[codes])


def _read_parquet(content: bytes) -> pa.Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"a table may have {MAX_CELLS:,} cells.")
        table = file.read()
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"cannot read this as Parquet: {error}") from None
    return table


def from_arrow(table: pa.Table, options: FileOptions, note: Note) -> Table:
    """Typed columns as text, which loses nothing and leaves one path for every format."""
    if not len(table):
        raise InputError("there are no rows.")
    columns = []
    for column in table.columns:
        if pa.types.is_floating(column.type) and not options.decimal:
            options = options.model_copy(update={"decimal": "point"})
        try:
            columns.append(pc.cast(column, pa.string()).fill_null(""))
        except pa.ArrowException:
            columns.append(pa.chunked_array([[f"<{column.type}>"] * len(table)], pa.string()))
    header = [names.tidy(name) for name in table.column_names]
    return Table(options, header, columns, np.arange(1, len(table) + 1), "", note)
