"""Values by date and region, from a long or a wide table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.data import ages, names, totals
from raysched.data.dates import is_date, iso, parse_dates
from raysched.data.numbers import CellError
from raysched.data.options import CountOptions, TableOptions
from raysched.data.sums import Entries, add_up
from raysched.data.table import Table, read_table
from raysched.errors import InputError, listing, unknown
from raysched.progress import Note


@dataclass(frozen=True)
class Series:
    """One entry for each time and region, and for each group if there are `groups`. Without
    regions, `regions` is [""]; without dates or times, `time` is 0. A missing value is NaN."""

    path: str
    regions: list[str]
    region: Ints
    time: Floats  # day ordinals if `dated`, else days since the start
    value: Floats
    dated: bool
    weekly: bool
    note: Note
    # A censored count, such as <5, lies from `value` to `value + slack`.
    slack: Floats | None = None
    groups: tuple[str, ...] = ()
    group: Ints | None = None

    @property
    def regional(self) -> bool:
        return self.regions != [""]

    @property
    def line(self) -> Ints:
        """Each entry's index among all combinations of a region and a group."""
        return self.region if self.group is None else self.region * len(self.groups) + self.group

    def as_lines(self) -> "Series":
        """With each combination of a region and a group as a region of its own."""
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

    def on(
        self,
        regions: list[str],
        others: str = "ignore",
        complete: bool = True,
        expected: Sequence[str] = (),
    ) -> "Series":
        """The entries of `regions`, joined by name. `others` says whether to "ignore" or to
        "refuse" further regions, beyond those `expected`."""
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
            raise InputError(
                f"{self.path}: there are no rows for {listing(absent)}. {hint}".strip()
            )
        if strangers:
            self.note(f"left out {listing(strangers)}, which the study does not have")
        moved = replace(self, regions=regions, region=found[self.region])
        return moved.rows(moved.region >= 0)


def read_series(
    options: TableOptions, note: Note, whole: bool = False, timed: bool = True
) -> Series:
    """Read, filter and sum a table. `whole` says that it counts people; `timed`, that it has dates."""
    return series_of(read_table(options, columns_named(options), note), options, whole, timed)


def columns_named(options: TableOptions) -> list[str]:
    named = [*options.date, options.time, options.region, options.group, options.value]
    return list(filter(None, named))


def series_of(table: Table, options: TableOptions, whole: bool, timed: bool) -> Series:
    if len(options.date) > 2 or (options.date and options.time):
        raise table.error("give `date` as one column, or as [year, week], or else give `time`.")
    when = [table.find(name) for name in filter(None, [*options.date, options.time])]
    where = [table.find(options.region)] if options.region else []
    who = [table.find(options.group)] if options.group else []
    table = without_unnamed_rows(table, when, where + who, options.skip_unlabelled)
    if who and not options.keep_totals:
        table = _without_all_groups(table, who[0])
    across = _value_columns(table, options, when + where + who, timed)
    if isinstance(options.sum, list) and any(table.find(name) in across for name in options.sum):
        raise table.error("`sum` takes columns that tell rows apart, such as age; not the values.")
    shape = (len(table), len(across))

    weekly = False
    time: Floats = np.zeros(1)
    if options.time:
        time = table.complete_numbers(when)
    elif when:
        days, weekly = table.dates(when, options.weeks)
        time = days[:, None].astype(float)
    elif timed:
        time, weekly = _header_dates(table, options, across)

    regions = [""]
    region: Ints = np.zeros(1, np.int32)
    if where:
        regions, codes = table.labels(where[0])
        region = codes[:, None]
    elif when and not options.value:
        regions = [table.header[column] for column in across]
        region = np.arange(len(across))

    value, slack = _values(table, across, options, whole)
    series = Series(
        path=options.path,
        regions=regions,
        region=np.broadcast_to(region, shape).ravel(),
        time=np.broadcast_to(time, shape).ravel(),
        value=value,
        dated=not options.time and (timed or bool(when)),
        weekly=weekly,
        note=table.note,
        slack=slack,
    )
    if who:
        groups, codes = table.labels(who[0])
        group = np.broadcast_to(codes[:, None], shape).ravel()
        series = replace(series, groups=tuple(ages.restored(groups, table.note)), group=group)
    _note_unused(series, options)
    series = _renamed(series, table, options.rename)
    series, keep = _chosen_regions(series, table, options)
    rows = np.flatnonzero(keep) // len(across)
    return _merged(series, table, options, rows, when + where + who + across)


def _without_all_groups(table: Table, column: int) -> Table:
    """Without the rows of a group such as Total or 00+, if there are others."""
    labels, codes = table.labels(column)
    is_total = np.array([totals.is_named_total(label) for label in labels])
    is_total |= [band == (0, ages.YEARS) for band in ages.bands_of(labels)]
    if is_total.all() or not is_total.any():
        return table
    table.note(f"left out the group {labels[is_total.argmax()]!r}, which is the total")
    return table.rows(~is_total[codes])


def _values(
    table: Table, across: list[int], options: TableOptions, whole: bool
) -> tuple[Floats, Floats | None]:
    """The values, and the slack of the censored ones if there are any."""
    if not isinstance(options, CountOptions) or options.per:
        return table.numbers(across, whole).ravel(), None
    texts, most = table.upper_bounds(across)
    if not texts:
        return table.numbers(across, whole).ravel(), None
    as_missing = table.options.model_copy(update={"missing": [*table.options.missing, *texts]})
    values = replace(table, options=as_missing).numbers(across, whole).ravel()
    is_censored = ~np.isnan(most.ravel())
    found = f"{is_censored.sum():,} value(s) such as {texts[0]}"
    if options.cumulative:
        table.note(f"{found} are taken as missing, so the next rise covers them")
        return values, None
    table.note(f"{found} are censored; a fit takes each for any count from 0 to its limit")
    return np.where(is_censored, 0, values), np.nan_to_num(most.ravel())


def _note_unused(series: Series, options: TableOptions) -> None:
    if options.day_first is not None and not series.dated:
        series.note("`day_first` has no effect, since no dates are read")
    if options.weeks and not series.weekly:
        series.note("`weeks` has no effect, since no numbered weeks are read")
    if isinstance(options, CountOptions):
        if options.dated == "start" and series.weekly:
            series.note("`dated` has no effect, since each count is for a numbered week")
    elif options.changed(["absent"]) and not isinstance(options.sum, list):
        series.note("`absent` has no effect here, unless `sum` names columns")


def without_unnamed_rows(table: Table, when: list[int], where: list[int], skip: bool) -> Table:
    for column in [*when[:1], *where]:
        labels, codes = table.labels(column)
        title = table.header[column]
        unnamed = np.array([not x or (column in when and totals.is_named_total(x)) for x in labels])
        if unnamed.all():
            raise table.error(f"the column {title!r} is empty.")
        blank = np.array([not label for label in labels])[codes]
        if not skip and _stands_for_the_cell_above(table, codes, blank, column in when):
            raise table.error(
                f"{title!r} is empty here, and in {blank.sum():,} row(s) in all. If that means the "
                "same as above, list the column under `fill`; else set `skip_unlabelled`.",
                int(blank.argmax()),
            )
        if count := int(unnamed[codes].sum()):
            table.note(f"left out {count} row(s) with no {title}")
            table = table.rows(~unnamed[codes])
    return table


def _stands_for_the_cell_above(table: Table, codes: Ints, blank: Bools, dates: bool) -> bool:
    """Whether blanks may be the lower rows of merged cells, rather than strays or a last total."""
    if blank[0] or not blank[:-1].any() or (np.diff(codes) == 0)[~blank[1:]].any():
        return False
    holds_figures = any(map(table.rows(blank).has_figures, range(len(table.header))))
    return holds_figures and (dates or blank.mean() >= 0.2)


def _value_columns(table: Table, options: TableOptions, used: list[int], timed: bool) -> list[int]:
    has_time = bool(options.date or options.time)
    dates = [index for index, name in enumerate(table.header) if is_date(name)]
    if timed and not has_time:
        if not dates or options.value:
            raise table.error(f"give `date`, the column of dates. It has {listing(table.header)}.")
        table.note(f"read as a wide table, with {len(dates)} dates across")
        return dates
    if options.value:
        if len(dates) > 2 and not table.has(options.value):
            raise table.error("the dates run across this table: leave out `date` and `value`.")
        return [table.find(options.value)]
    used = [*used, *map(table.find, options.where)]
    used += [table.find(name) for name in options.sum] if isinstance(options.sum, list) else []
    rest = [index for index, name in enumerate(table.header) if name and index not in used]
    if options.region or not has_time or not rest:
        raise table.error(f"give `value`, the column of values. It has {listing(table.header)}.")
    chosen = names.positions([table.header[index] for index in rest], options.only)
    table.note("read as a wide table, with a column for each region")
    rest = [index for index, at in zip(rest, chosen, strict=True) if at >= 0] or rest
    return [table.find(table.header[index]) for index in rest]


def _header_dates(table: Table, options: TableOptions, across: list[int]) -> tuple[Floats, bool]:
    texts = [table.header[column] for column in across]
    try:
        days, weekly = parse_dates(texts, options.day_first, options.weeks, table.note)
    except CellError as error:
        raise table.error(f"the header {texts[error.index]!r} {error}") from None
    return days.astype(float), weekly


def _renamed(series: Series, table: Table, rename: dict[str, str]) -> Series:
    regions = list(series.regions)
    for old, index in zip(rename, names.positions(list(rename), series.regions), strict=True):
        if index < 0:
            raise table.error(f"`rename`: {unknown('region', old, series.regions)}")
        regions[index] = rename[old]
    distinct = list(dict.fromkeys(regions))
    return replace(
        series, regions=distinct, region=np.array(names.positions(regions, distinct))[series.region]
    )


def _chosen_regions(series: Series, table: Table, options: TableOptions) -> tuple[Series, Bools]:
    chosen = np.full(len(series.regions), not options.only)
    for listed, wanted in ((options.only, True), (options.exclude, False)):
        for name, index in zip(listed, names.positions(listed, series.regions), strict=True):
            if index < 0:
                raise table.error(unknown("region", name, series.regions))
            chosen[index] = wanted
    if not chosen.any():
        raise table.error("`only` and `exclude` leave no region.")
    keep = chosen[series.region]
    regions = [name for name, kept in zip(series.regions, chosen, strict=True) if kept]
    renumbered = replace(series, regions=regions, region=(np.cumsum(chosen) - 1)[series.region])
    return renumbered.rows(keep), keep


def _merged(
    series: Series, table: Table, options: TableOptions, rows: Ints, used: list[int]
) -> Series:
    """One entry for each time and region, in that order. `rows` is each entry's row in `table`."""
    order = np.lexsort((series.line, series.time))
    series, rows = series.rows(order), rows[order]
    fresh = np.r_[True, (np.diff(series.time) != 0) | (np.diff(series.line) != 0)]
    if fresh.all():
        return series
    entries = Entries(rows, np.cumsum(fresh) - 1, series.line, series.value, series.place)
    slack = None if series.slack is None else np.bincount(entries.group, series.slack).astype(float)
    sums = add_up(table, options, entries, table.others(used))
    return replace(series.rows(fresh), value=sums, slack=slack)
