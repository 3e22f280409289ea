"""A run folder, read back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.model.strata import ALL_REGIONS
from raysched.planning.compare.hindsight import WEEKLY
from raysched.planning.response.search import FIXED, THRESHOLD
from raysched.report.figures.time_axis import TimeAxis
from raysched.runs.outputs.tables import parquet_columns, read_parquet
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

    def place(self, axis: str, name: str) -> str:
        """What `by_place` calls a whole region or group. The two may have the same name."""
        return (
            f"group {name}"
            if axis == "group" and name in self.summary["study"]["regions"]
            else name
        )

    def by_place(self, name: str) -> Columns:
        """A table, with any group joined to the `region`."""
        table = self.table(name)
        if "group" not in table:
            return table
        region, group = (table[key].astype(str) for key in ("region", "group"))
        groups, which = np.unique(group, return_inverse=True)
        alone = np.array([self.place("group", name) for name in groups.tolist()], str)[which]
        joined = np.where(
            region == ALL_REGIONS, alone, np.char.add(np.char.add(region, ", "), group)
        )
        return table | {"region": np.where(group == ALL_REGIONS, region, joined)}

    def with_sums(self, name: str) -> Columns:
        """A table as `by_place` gives it, followed by any rows of NAME_sums.parquet."""
        table, sums = self.by_place(name), self.by_place(f"{name}_sums")
        shared = [key for key in table if key in sums]
        return {key: np.r_[table[key], sums[key]] for key in shared} if sums else table

    def in_days(self, table: Columns) -> Columns:
        """A table with its `day` and any `origin` as days since the start, where it has dates."""
        if "date" not in table or "day" in table:
            return table
        start = np.datetime64(self.summary["study"]["start"])
        dated = {"day": table["date"]} | {name: x for name, x in table.items() if name == "origin"}
        return table | {name: (x - start) / np.timedelta64(1, "D") for name, x in dated.items()}

    @cached_property
    def time_axis(self) -> TimeAxis:
        summary = self.summary
        ends = [summary.get(part, {}).get("data_until") for part in ("forecast", "scenarios")]
        first_dose = None
        if ("policies" in summary or "replay" in summary) and not self.is_response:
            first_dose = summary.get("shipments", {}).get("first", int(self.plan_days[0]))
        return TimeAxis(summary["study"]["start"], next(filter(None, ends), None), first_dose)

    @property
    def reference(self) -> str:
        """The policy that the page is about."""
        return WEEKLY if "replay" in self.summary else self.summary["comparison"]["reference"]

    @property
    def is_response(self) -> bool:
        """Whether the decision is campaigns, and so has no table of daily doses."""
        return "response" in self.summary or "campaigns" in self.summary.get("replay", {})

    @property
    def rival(self) -> str:
        """The simple policy that the page shows beside its own."""
        if not self.is_response:
            return "pro_rata"
        return THRESHOLD if self.reference != THRESHOLD else FIXED

    @cached_property
    def policies(self) -> Columns:
        return self.table("policies")

    def doses(self, policy: str, axis: str) -> Floats:
        """A policy's doses by day, and by `region` or by `group`."""
        rows = where(self.policies, policy=policy)
        days, day = np.unique(rows["day"], return_inverse=True)
        index = {name: at for at, name in enumerate(self.summary["study"][f"{axis}s"])}
        doses = np.zeros((len(days), len(index)))
        np.add.at(doses, (day, np.array([index[name] for name in rows[axis]])), rows["doses"])
        return doses

    def outcome_range(self, policy: str, shares: Sequence[float] = (0.05, 0.95)) -> Floats:
        """Quantiles of a policy's outcome over the test scenarios."""
        rows = where(self.outcomes, policy=policy)
        return np.quantile(rows["outcome"], shares, weights=rows["weight"], method="inverted_cdf")

    @cached_property
    def outcomes(self) -> Columns:
        return self.table("outcomes")

    @cached_property
    def plan_days(self) -> Ints:
        return np.unique((self.table("levers") or self.policies)["day"])

    @property
    def has_doses(self) -> bool:
        return bool(len(self.policies.get("day", ())))
