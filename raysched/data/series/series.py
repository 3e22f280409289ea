"""Values by date, region and group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.data.cells import ages, names
from raysched.data.cells.date_columns import Unit
from raysched.data.cells.dates import iso
from raysched.data.series import totals
from raysched.errors import InputError, listing, unknown
from raysched.phrases import joined
from raysched.progress import Note


@dataclass(frozen=True)
class Series:
    """A file's values by date, region and group.

    One entry for each time and region, and for each group if there are `groups`. Without regions, `regions`
    is [""]; without dates or times, `time` is 0. A missing value is NaN.
    """

    path: str
    regions: list[str]
    region: Ints
    time: Floats  # day ordinals if `dated`, else days since the start
    value: Floats
    dated: bool
    unit: Unit  # a week or a month is dated by its last day
    note: Note
    # A censored count, such as <5, lies from `value` to `value + slack`.
    slack: Floats | None = None
    groups: tuple[str, ...] = ()
    group: Ints | None = None
    all_times: Floats | None = None  # on which the file has any row, if no row means zero
    unwanted: tuple[str, ...] = ()  # regions whose rows `only` or `exclude` left out

    @property
    def regional(self) -> bool:
        return self.regions != [""]

    @property
    def line(self) -> Ints:
        """Each entry's index among all combinations of a region and a group."""
        return self.region if self.group is None else self.region * len(self.groups) + self.group

    @property
    def report_times(self) -> Floats:
        """The distinct times on which there was a report, also if it had a row only for other regions."""
        return np.unique(self.time) if self.all_times is None else self.all_times

    def during(self, is_wanted: Callable[[Floats], Bools]) -> "Series":
        """The series with only the times that are wanted."""
        times = None if self.all_times is None else self.all_times[is_wanted(self.all_times)]
        return replace(self.rows(is_wanted(self.time)), all_times=times)

    def as_lines(self) -> "Series":
        """The series with each combination of a region and a group as a region of its own."""
        if self.group is None:
            return self
        lines = [f"{x},{y}" if x else y for x in self.regions for y in self.groups]
        return replace(self, regions=lines, region=self.line, groups=(), group=None)

    def rows(self, keep: Bools | Ints) -> "Series":
        slack = None if self.slack is None else self.slack[keep]
        region, time, value = self.region[keep], self.time[keep], self.value[keep]
        group = None if self.group is None else self.group[keep]
        return replace(self, region=region, time=time, value=value, slack=slack, group=group)

    def place(self, row: int) -> str:
        """The time and region of an entry, in words."""
        when = ""
        if self.dated:
            when = iso(self.time[row])
        elif self.time.any():
            when = f"day {self.time[row]:g}"
        group = "" if self.group is None else self.groups[self.group[row]]
        return ", ".join(filter(None, [when, self.regions[self.region[row]], group])) or "one value"

    def named(self, regions: Ints) -> str:
        """Words that name regions, as in " in North and 2 more", for the indices of regions; the most
        frequent come first."""
        if not self.regional:
            return ""
        found, counts = np.unique(regions, return_counts=True)
        labels = [
            self.regions[k].removeprefix("(all),")
            for k in found[np.argsort(-counts, kind="stable")]
        ]
        return f" in {joined(labels, 3)}"

    def on(
        self,
        regions: list[str],
        others: str = "ignore",
        complete: bool = True,
        expected: Sequence[str] = (),
    ) -> "Series":
        """The entries of `regions`, joined by name.

        `others` says whether to "ignore" or to "refuse" further regions, beyond those `expected`.
        """
        if not self.regional:
            raise InputError(f"{self.path}: give `region`, the column of regions.")
        found = np.array(names.positions(self.regions, regions))
        known = names.positions(self.regions, [*regions, *expected])
        strangers = [name for name, index in zip(self.regions, known, strict=True) if index < 0]
        for name in strangers if others == "refuse" else []:
            if not totals.is_named_total(name):
                raise InputError(f"{self.path}: {unknown('region', name, regions)}")
        absent = [name for index, name in enumerate(regions) if index not in found]
        if absent and complete:
            hint = unknown("region", absent[0], strangers).partition(". ")[2]
            if strangers:
                hint += " If they have other names there, list those under regions.aliases."
            if strangers and all(ages.bands_of(strangers)):
                hint = f"If {listing(strangers, 3)} are columns of ages, set `group` to age."
            raise InputError(
                f"{self.path}: there are no rows for {listing(absent)}. {hint.strip()}".strip()
            )
        if strangers:
            self.note(f"left out {listing(strangers)}, which the study does not have")
        moved = replace(self, regions=regions, region=found[self.region])
        return moved.rows(moved.region >= 0)
