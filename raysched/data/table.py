"""The one reader that every table goes through."""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysched.arrays import Bools, Floats, Ints
from raysched.data import formats, names
from raysched.data.dates import parse_dates
from raysched.data.layout import find_table
from raysched.data.numbers import CellError, censored_limit, decimal_shown, parse_numbers
from raysched.data.options import FileOptions
from raysched.data.totals import is_named_total
from raysched.errors import InputError, unknown
from raysched.progress import Note

MAX_CELLS = 500_000_000


@dataclass(frozen=True)
class Table:
    """Columns of text, with the file and the lines that they came from."""

    options: FileOptions
    header: list[str]
    columns: list[pa.ChunkedArray]
    lines: Ints
    separator: str  # empty for formats that have none
    note: Note

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, problem: str, row: int | None = None) -> InputError:
        unit = "line" if self.separator else "row"
        place = "" if row is None else f", {unit} {self.lines[row]}"
        return InputError(f"{self.options.path}{place}: {problem}")

    def has(self, name: str) -> bool:
        return names.positions([name], self.header)[0] >= 0

    def others(self, used: Collection[int]) -> list[int]:
        return [column for column in range(len(self.header)) if column not in used]

    def find(self, name: str) -> int:
        (index,) = names.positions([name], self.header)
        if index < 0:
            raise self.error(unknown("column", name, filter(None, self.header)))
        twins = [other for other in self.header if names.key(other) == names.key(name)]
        if len(twins) > 1 and twins.count(name) != 1:
            raise self.error(f"{len(twins)} columns are called {name!r}.")
        return index

    def rows(self, keep: Bools) -> "Table":
        if keep.all():
            return self
        mask = pa.array(keep)
        return replace(self, columns=[c.filter(mask) for c in self.columns], lines=self.lines[keep])

    def without_totals(self, columns: Iterable[int]) -> "Table":
        """The rows that none of these columns calls a total."""
        total = np.zeros(len(self), bool)
        for labels, codes in map(self.labels, columns):
            named = np.array(list(map(is_named_total, labels)))
            total |= named[codes] & ~named.all()
        if total.any():
            self.note(f"left out the row of totals on line {self.lines[total][0]}")
        return self.rows(~total)

    def has_figures(self, column: int) -> bool:
        return any(label[:1].isdigit() for label in self.labels(column)[0])

    def labels(self, column: int) -> tuple[list[str], Ints]:
        """A column's distinct names, and each row's index into them. Spellings that differ in
        case or spacing are one name, in its most frequent form."""
        texts, codes = _distinct(self.columns[column])
        spellings = [names.tidy(text) for text in texts.to_pylist()]
        keys = [names.key(spelling) for spelling in spellings]
        by_frequency = np.argsort(np.bincount(codes, minlength=len(keys))[::-1], kind="stable")
        usual = {keys[-1 - index]: spellings[-1 - index] for index in by_frequency}
        position = {key: index for index, key in enumerate(dict.fromkeys(keys))}
        merged = np.array([position[key] for key in keys], np.int32)
        return [usual[key] for key in position], merged[codes]

    def numbers(self, columns: Sequence[int], whole: bool = False) -> Floats:
        """(rows, columns), NaN where missing. `whole` says that these are counts of people."""
        chunks = [chunk for column in columns for chunk in self.columns[column].chunks]
        texts, codes = _distinct(pa.chunked_array(chunks, pa.string()))

        def settle(mark: str, always_marked: bool) -> str | None:
            others = [column[:1000].combine_chunks() for column in self.columns[:200]]
            shown = decimal_shown(pa.concat_arrays(others))
            if len(shown) == 1:
                return shown.pop()
            if whole and mark == "point":  # who marks thousands so seldom parts cells by commas
                return None if self.separator == "," else "comma"
            if whole:
                return "point"
            if mark == "point":
                return "point" if always_marked and self.separator != ";" else None
            return "point" if self.separator == "," else None

        with self._locating(columns, texts, codes):
            options = self.options
            values = parse_numbers(texts, options.decimal, options.missing, settle, self.note)
        return values[codes].reshape(len(columns), len(self)).T

    def upper_bounds(self, columns: Sequence[int]) -> tuple[list[str], Floats]:
        """The texts such as <5 that `missing` does not list; and by row and column the highest
        count that each allows, or NaN."""
        chunks = [chunk for column in columns for chunk in self.columns[column].chunks]
        texts, codes = _distinct(pa.chunked_array(chunks, pa.string()))
        most, found = np.full(len(texts), np.nan), []
        listed = [text.strip() for text in self.options.missing]
        for index in pc.indices_nonzero(pc.match_substring_regex(texts, "[<≤]")).to_pylist():
            text = texts[index].as_py().strip()
            if (limit := censored_limit(text)) is not None and text not in listed:
                most[index] = limit
                found.append(text)
        return found, most[codes].reshape(len(columns), len(self)).T

    def complete_numbers(self, columns: Sequence[int], whole: bool = False) -> Floats:
        values = self.numbers(columns, whole)
        for row, column in np.argwhere(np.isnan(values))[:1]:
            raise self.error(f"{self.header[columns[column]]!r} has no value.", row)
        return values

    def dates(self, columns: Sequence[int], weeks: str | None = None) -> tuple[Ints, bool]:
        """Day ordinals, from one column or from a year and a week, and whether they are weeks."""
        parts = [pc.utf8_trim_whitespace(self.columns[column]) for column in columns]
        texts, codes = _distinct(pc.binary_join_element_wise(*parts, " week "))
        title = " ".join(self.header[column] for column in columns).lower()
        weeks = weeks or next((name for name in ("mmwr", "iso") if name in title), None)
        with self._locating(columns[-1:], texts, codes):
            tidied = [names.tidy(text) for text in texts.to_pylist()]
            days, weekly = parse_dates(tidied, self.options.day_first, weeks, self.note)
        return days[codes], weekly

    @contextmanager
    def _locating(self, columns: Sequence[int], texts: pa.Array, codes: Ints) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            column, row = divmod(int(np.argmax(codes == error.index)), len(self))
            text = texts[error.index].as_py()[:60]
            name = self.header[columns[column]]
            raise self.error(f"{text!r} in column {name!r} {error}", row) from None


def _distinct(column: pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    encoded = column.dictionary_encode().combine_chunks()
    return encoded.dictionary, encoded.indices.to_numpy()


def read_table(
    options: FileOptions, wanted: Collection[str], note: Note, header: Sequence[str] = ()
) -> Table:
    """The rows that pass `options.where`. The names in `wanted` help to find the header, unless a
    `header` is given for a file that has none."""
    content = formats.read_bytes(options.path)
    wanted = [*wanted, *options.where]

    def note_on_file(text: str) -> None:
        note(f"{Path(options.path).name}: {text}")

    try:
        if content.startswith(b"PAR1"):
            _note_unused(options, ("sheet", "encoding", "separator"), "Parquet", note_on_file)
            table = from_arrow(_read_parquet(content), options, note_on_file)
        else:
            if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                _note_unused(options, ("encoding", "separator"), "a workbook", note_on_file)
                rows = formats.sheet_rows(content, options.sheet, wanted, note_on_file)
                separator = ""
            else:
                _note_unused(options, ("sheet",), "text", note_on_file)
                rows, separator = formats.text_rows(content, options, wanted, note_on_file)
            if header:
                rows, wanted = itertools.chain([(0, header)], rows), header
            table = Table(options, *find_table(rows, wanted, note_on_file), separator, note_on_file)
    except InputError as error:
        raise InputError(f"{options.path}: {error}") from None
    if not len(table):
        raise table.error("there are no rows below the header.")
    for name in options.fill:
        table = _filled_down(table, table.find(name))
    for name, allowed in options.where.items():
        table = _where(table, name, allowed)
    return table


def _note_unused(options: FileOptions, unused: Sequence[str], kind: str, note: Note) -> None:
    for name in options.changed(unused):
        note(f"`{name}` has no effect, since this file is {kind}")


def _filled_down(table: Table, column: int) -> Table:
    labels, codes = table.labels(column)
    filled = np.array(list(map(bool, labels)))[codes]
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
