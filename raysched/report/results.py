"""A run folder, read back."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from raysched.runs.tables import read_parquet

Table = dict[str, Any]


def where(table: Table, **wanted: Any) -> Table:
    rows = np.logical_and.reduce([table[name] == value for name, value in wanted.items()])
    return {name: column[rows] for name, column in table.items()}


@dataclass(frozen=True)
class Results:
    """A folder with its summary."""

    folder: Path
    summary: Mapping[str, Any]

    def table(self, name: str) -> Table:
        """The columns of NAME.parquet as arrays; none if the run has no such table."""
        return read_parquet(self.folder / f"{name}.parquet")


def day_label(results: Results) -> str:
    start = results.summary["study"]["start"]
    return f"days since {start}" if start else "day"
