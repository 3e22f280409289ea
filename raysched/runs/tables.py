"""Results as tidy tables, in CSV and Parquet."""

import csv
import datetime
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from raysched.arrays import Floats
from raysched.data.names import as_text_cell
from raysched.errors import InputError
from raysched.study.calendar import Calendar

FORMAT = 1
Columns = Mapping[str, Any]


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text_cell, header))
    writer.writerows(
        [as_text_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def csv_bytes(columns: Columns) -> bytes:
    return csv_text(
        list(columns), zip(*(np.asarray(x).tolist() for x in columns.values()), strict=True)
    ).encode()


def parquet_bytes(columns: Columns) -> bytes:
    buffer = pa.BufferOutputStream()
    pq.write_table(pa.table(dict(columns), metadata={"raysched.format": str(FORMAT)}), buffer)
    return buffer.getvalue().to_pybytes()


def read_parquet(path: Path) -> dict[str, Any]:
    """One of our own tables, or no columns if the run has not written it."""
    if not path.exists():
        return {}
    try:
        table = pq.read_table(pa.BufferReader(path.read_bytes()))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return {name: table[name].to_numpy() for name in table.column_names}


def grid(values: Mapping[str, Floats], **axes: Sequence[Any] | np.ndarray) -> dict[str, Any]:
    """Arrays with the same labelled axes as one long table."""
    labels = np.meshgrid(*map(np.asarray, axes.values()), indexing="ij")
    return {name: np.ravel(x) for name, x in [*zip(axes, labels, strict=True), *values.items()]}


def dated(table: dict[str, Any], calendar: Calendar) -> dict[str, Any]:
    """The table with a `date` for each `day`, if the study has dates."""
    if calendar.start is None or "day" not in table:
        return table
    origin = np.datetime64(datetime.date.fromordinal(calendar.start))
    return table | {"date": origin + np.asarray(table["day"]).astype("timedelta64[D]")}


def plan_table(
    plan: Floats, first_dose: int, regions: Sequence[str], calendar: Calendar
) -> dict[str, Any]:
    days = first_dose + np.arange(len(plan))
    return dated(grid({"doses": plan.astype(np.int64)}, day=days, region=regions), calendar)


def stacked(tables: Mapping[str, Columns], label: str) -> dict[str, Any]:
    """Tables with the same columns, one below another, told apart by the column `label`."""
    first = next(iter(tables.values()))
    names = np.repeat(list(tables), [len(next(iter(table.values()))) for table in tables.values()])
    return {label: names} | {
        name: np.concatenate([table[name] for table in tables.values()]) for name in first
    }
