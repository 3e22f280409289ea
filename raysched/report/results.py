"""A run folder, read back."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.model.strata import ALL_REGIONS
from raysched.planning.hindsight import WEEKLY
from raysched.runs.tables import parquet_columns, read_parquet
from raysched.tables import Columns, Summary, where


@dataclass(frozen=True)
class Results:
    """A folder with its summary. A worker cannot read the folder, and so is given its tables."""

    folder: Path
    summary: Summary
    contents: dict[Path, bytes] | None = None

    def to_send(self) -> "Results":
        return replace(self, contents={x: x.read_bytes() for x in self.folder.glob("*.parquet")})

    def table(self, name: str) -> Columns:
        """The columns of NAME.parquet as arrays; none if the run has no such table."""
        path = self.folder / f"{name}.parquet"
        if self.contents is None:
            return read_parquet(path)
        return parquet_columns(self.contents[path], path) if path in self.contents else {}

    def by_place(self, name: str) -> Columns:
        """As `table`, with any group joined to the `region`."""
        table = self.table(name)
        if "group" not in table:
            return table
        region, group = (table[key].astype(str) for key in ("region", "group"))
        joined = np.where(
            region == ALL_REGIONS, group, np.char.add(np.char.add(region, ", "), group)
        )
        return table | {"region": np.where(group == ALL_REGIONS, region, joined)}

    @property
    def reference(self) -> str:
        """The policy that the page is about."""
        return WEEKLY if "replay" in self.summary else self.summary["comparison"]["reference"]

    @cached_property
    def policies(self) -> Columns:
        return self.table("policies")

    def doses(self, policy: str, axis: str) -> Floats:
        """A policy's doses by day, and by `region` or by `group`."""
        own = where(self.policies, policy=policy)
        days, day = np.unique(own["day"], return_inverse=True)
        index = {name: at for at, name in enumerate(self.summary["study"][f"{axis}s"])}
        doses = np.zeros((len(days), len(index)))
        np.add.at(doses, (day, np.array([index[name] for name in own[axis]])), own["doses"])
        return doses

    @cached_property
    def plan_days(self) -> Ints:
        return np.unique((self.table("levers") or self.policies)["day"])

    @property
    def has_doses(self) -> bool:
        return bool(len(self.policies["day"]))


def day_label(results: Results) -> str:
    start = results.summary["study"]["start"]
    return f"days since {start}" if start else "day"
