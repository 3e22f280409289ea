"""Tables as CSV and Parquet files."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from raysched.data.cells.names import as_text_cell
from raysched.errors import InputError
from raysched.study.places.calendar import Calendar
from raysched.tables import Columns

FORMAT = 1


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    return _written(
        header, ([as_text_cell(x) if isinstance(x, str) else x for x in row] for row in rows)
    )


def _written(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text_cell, header))
    writer.writerows(rows)
    return text.getvalue()


def csv_bytes(columns: Columns) -> bytes:
    return _written(list(columns), zip(*map(_cells, columns.values()), strict=True)).encode()


def _cells(column: np.ndarray) -> list[object]:
    """A column's values as the cells of a CSV file.

    Text and dates repeat, so each is converted once.
    """
    values = np.asarray(column)
    if values.dtype.kind == "M":
        distinct, which = np.unique(values, return_inverse=True)
        return np.array([x and str(x) for x in distinct.tolist()], object)[which].tolist()
    cells = values.tolist()
    if values.dtype.kind not in "OU":
        return cells
    guarded = {x: as_text_cell(x) for x in set(cells) if isinstance(x, str)}
    return list(map(guarded.get, cells, cells))


def parquet_bytes(columns: Columns) -> bytes:
    buffer = pa.BufferOutputStream()
    pq.write_table(pa.table(dict(columns), metadata={"raysched.format": str(FORMAT)}), buffer)
    return buffer.getvalue().to_pybytes()


def read_parquet(path: Path) -> Columns:
    """One of our own tables, or no columns if the run has not written it."""
    return parquet_columns(path.read_bytes(), path) if path.exists() else {}


def parquet_columns(content: bytes, path: Path) -> Columns:
    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return {name: table[name].to_numpy() for name in table.column_names}


def dated(table: Columns, calendar: Calendar) -> Columns:
    """The table with a `date` for each `day`, if the study has dates."""
    if calendar.start is None or "day" not in table:
        return table
    return table | {"date": dates_of(table["day"], calendar)}


def dates_of(days: np.ndarray, calendar: Calendar) -> np.ndarray:
    return np.datetime64(calendar.date(0)) + np.asarray(days).astype("timedelta64[D]")
