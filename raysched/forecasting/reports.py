"""A series with the rhythm of its reports, which a forecast carries on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.inference.posterior.observations import ALL, ObservedSeries
from raysched.model.strata import ALL_REGIONS, split_place
from raysched.tables import Columns, stacked


@dataclass(frozen=True)
class Reports:
    series: ObservedSeries
    period: float  # days from one report to the next
    shift: float  # days from a report's date to the end of what it covers
    places: int  # that it is for, also if some have no count yet; 0 if it is for their sum
    month_ends: Floats | None = None  # in days, if each report is for a calendar month

    def after(self, days: Floats | Ints | float, periods: Floats | Ints | float) -> Floats:
        """The days that lie so many periods after the dates of reports."""
        if (ends := self.month_ends) is None:
            return np.asarray(days + self.period * periods).round(9)
        at = np.searchsorted(ends, days) + np.asarray(periods).astype(int)
        return ends[np.clip(at, 0, len(ends) - 1)]

    def count(self, since: Floats | float, days: Floats) -> Ints:
        """How many reports fall after the day `since`, up to those of `days`."""
        if (ends := self.month_ends) is None:
            return np.ceil((days - since) / self.period - 1e-9).astype(int)
        return np.searchsorted(ends, days, "right") - np.searchsorted(ends, since, "right")

    @property
    def regions(self) -> Ints:
        return np.arange(self.places) if self.places else np.array([ALL])

    @property
    def days(self) -> Floats:
        """The day that each report is dated."""
        return (self.series.end - self.shift).round(9)

    @property
    def first_unknown_day(self) -> int:
        """The first day that no report covers. A prevalence is that of the day that it begins."""
        end = self.series.end.max()
        return math.floor(end) + 1 if self.series.begin is None else math.ceil(end)

    def following(self, last: float | None, periods: int) -> "Reports":
        """The reports to come, region by region and with values of 0: `periods` of them after the day
        `last`, and before those any that are overdue."""
        series, latest = self.series, self.days.max()
        overdue = 0 if last is None else math.floor((last - latest) / self.period + 1e-9)
        if last is not None and self.month_ends is not None:
            overdue = int(self.count(latest, np.array(last)))
        days = self.after(latest, np.arange(1, overdue + periods + 1))
        region, day = self.regions.repeat(len(days)), np.tile(days, len(self.regions))
        end = (day + self.shift).round(9)
        coming = replace(
            series,
            region=region,
            begin=None if series.begin is None else (self.after(day, -1) + self.shift).round(9),
            end=end,
            value=np.zeros(end.size),
            complete=None,
            slack=None,
        )
        return replace(self, series=coming)

    def grid(self) -> tuple[Floats, Floats]:
        """The days, and the values (regions, days) that are exact and cover one period; else NaN."""
        series = self.series
        is_plain = np.ones(len(series.value), bool) if series.slack is None else series.slack == 0
        if series.begin is not None:
            is_plain &= np.isclose(series.end - series.begin, self.days - self.after(self.days, -1))
        days, at = np.unique(self.days, return_inverse=True)
        values = np.full((len(self.regions), len(days)), np.nan)
        values[series.region[is_plain], at[is_plain]] = series.value[is_plain]
        return days, values

    def completed(self) -> "Reports":
        """These reports as they are expected to be in the end, once what is still to come has come."""
        series = self.series
        if series.complete is None:
            return self
        value = series.value / series.complete
        return replace(self, series=replace(series, value=value, complete=None))

    def whole_regions(self, regions: Sequence[str]) -> tuple[list[str], Floats]:
        """The regions that its places lie in, and their total; with 1 for each one's places."""
        labels = self.series.labels(regions) if self.places else [ALL_REGIONS]
        region_of = np.array([split_place(label, regions)[0] for label in labels])
        names = [*(name for name in regions if name in region_of), ALL_REGIONS]
        return names, np.array(
            [(region_of == name) | (name == ALL_REGIONS) for name in names], float
        )

    def with_total(self, values: Floats, regions: Sequence[str]) -> tuple[list[str], Floats]:
        """Values (..., regions, days) with their sum as a last region, and the names of those."""
        if not self.places:
            return [ALL_REGIONS], values
        total = values.sum(axis=-2, keepdims=True)
        return [*self.series.labels(regions), ALL_REGIONS], np.concatenate([values, total], axis=-2)


def table_of(reports: Sequence[Reports], regions: Sequence[str]) -> Columns:
    """What was reported, by `series`, `region` and `day`."""
    tables = {}
    for each in reports:
        days, values = each.grid()
        labels, values = each.with_total(values, regions)
        region, at = np.nonzero(~np.isnan(values))
        table = {
            "region": np.array(labels)[region],
            "day": days[at],
            "observed": values[region, at],
        }
        tables[each.series.name] = table
    return stacked(tables, "series")


def scored_tasks(tasks: Columns, outcome: str = "observed") -> Bools:
    """Which tasks count toward a score: those with a known `outcome`, but for the total of a series that has
    regions, which would count twice."""
    is_total = tasks["region"] == ALL_REGIONS
    is_twice = is_total & np.isin(tasks["series"], tasks["series"][~is_total])
    return ~np.isnan(tasks[outcome]) & ~is_twice
