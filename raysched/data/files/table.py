"""A table of text, whose columns can be taken as names, numbers or dates."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysched.arrays import Bools, Floats, Ints
from raysched.data.cells import names
from raysched.data.cells.date_columns import Unit, is_of_months, parse_dates
from raysched.data.cells.names import Aliases
from raysched.data.cells.numbers import (
    MISSING,
    CellError,
    censored_limit,
    decimal_shown,
    parse_numbers,
)
from raysched.data.files.layout import MAX_CELLS
from raysched.data.options import FileOptions
from raysched.data.series.totals import is_named_total
from raysched.errors import InputError, unknown
from raysched.progress import Note


@dataclass(frozen=True)
class Table:
    """Columns of text, with the file and the lines that they came from."""

    options: FileOptions
    header: list[str]
    columns: list[pa.ChunkedArray]
    lines: Ints
    separator: str  # empty for formats that have none
    note: Note
    aliases: Aliases = field(default_factory=Aliases)
    stacked: str | None = None  # the column that was made from one row of a header of two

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

    def without(self, column: int) -> "Table":
        others = self.others([column])
        return replace(
            self, header=[self.header[c] for c in others], columns=[self.columns[c] for c in others]
        )

    def in_blocks(
        self, blocks: Mapping[tuple[str, ...], Mapping[str, int]], names: Sequence[str]
    ) -> "Table":
        """Blocks of columns one below the other.

        Each has its columns by title, and its labels, which go into new columns with these `names`.
        """
        others = self.others([column for block in blocks.values() for column in block.values()])
        titles = list(dict.fromkeys(title for block in blocks.values() for title in block))
        header = [*(self.header[column] for column in others), *titles, *names]
        if len(header) * len(blocks) * len(self) > MAX_CELLS:
            raise InputError(f"a table may have {MAX_CELLS:,} cells.")

        def filled(text: str) -> pa.ChunkedArray:
            return pa.chunked_array([pa.repeat(text, len(self))])

        parts = [
            [
                *(self.columns[column] for column in others),
                *(self.columns[block[title]] if title in block else filled("") for title in titles),
                *map(filled, labels),
            ]
            for labels, block in blocks.items()
        ]
        columns = [
            pa.chunked_array([chunk for part in column for chunk in part.chunks], pa.string())
            for column in zip(*parts, strict=True)
        ]
        return replace(self, header=header, columns=columns, lines=np.tile(self.lines, len(blocks)))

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
        """A column's distinct names, and each row's index into them.

        Spellings that differ in case or spacing are one name, in its most frequent form.
        """
        texts, codes = _distinct(self.columns[column])
        spellings = [names.tidy(text) for text in texts.to_pylist()]
        keys = [names.key(spelling) for spelling in spellings]
        by_frequency = np.argsort(np.bincount(codes, minlength=len(keys))[::-1], kind="stable")
        usual = {keys[-1 - index]: spellings[-1 - index] for index in by_frequency}
        position = {key: index for index, key in enumerate(dict.fromkeys(keys))}
        merged = np.array([position[key] for key in keys], np.int32)
        return [usual[key] for key in position], merged[codes]

    def cells(self, column: int) -> np.ndarray:
        """Each row's name in a column, as `labels` spells it."""
        labels, codes = self.labels(column)
        return np.array(labels)[codes]

    def numbers(self, columns: Sequence[int], whole: bool = False) -> Floats:
        """Some columns as numbers (rows, columns), NaN where missing.

        `whole` says that these are counts of people.
        """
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
        """The texts such as <5 that `missing` does not list; and by row and column the highest count that
        each allows, or NaN."""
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

    def is_no_date(self, label: str) -> bool:
        """Whether a cell in a column of dates is empty, or says that it has none."""
        return label.lower() in (*MISSING, "nat", *map(str.lower, self.options.missing))

    def dates(self, columns: Sequence[int], weeks: str | None = None) -> tuple[Ints, Unit]:
        """Day ordinals, from one column or from a year and its week or month; and their unit."""
        parts = [pc.utf8_trim_whitespace(self.columns[column]) for column in columns]
        title = " ".join(self.header[column] for column in columns)
        joint = " " if is_of_months(title, self.options) else " week "
        texts, codes = _distinct(pc.binary_join_element_wise(*parts, joint))
        with self._locating(columns[-1:], texts, codes):
            tidied = [names.tidy(text) for text in texts.to_pylist()]
            days, unit = parse_dates(tidied, title, self.options, self.note, weeks)
        return days[codes], unit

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
