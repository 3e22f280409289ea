"""A series from a long or a wide table."""

import itertools
import re
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.data.cells import ages, months, names
from raysched.data.cells.date_columns import Unit, date_titles, parse_dates
from raysched.data.cells.numbers import MISSING, CellError
from raysched.data.files.table import Table
from raysched.data.options import CountOptions, TableOptions
from raysched.data.series import totals
from raysched.data.series.age_columns import (
    is_read_by_age,
    with_ages_down,
    without_all_groups,
    without_coded_total,
)
from raysched.data.series.series import Series
from raysched.data.series.sums import Entries, add_up
from raysched.errors import listing, unknown
from raysched.phrases import joined


def columns_named(options: TableOptions) -> list[str]:
    named = [*options.date, options.time, options.region, options.group, options.value]
    return list(filter(None, named))


def series_of(table: Table, options: TableOptions, whole: bool, timed: bool) -> Series:
    """Filter and sum a table.

    `whole` says that it counts people; `timed`, that it has dates. A line list is not summed: each case is
    an entry, whose value is its line in the file.
    """
    table, options = with_ages_down(table, _with_stacked_column(table, options))
    if len(options.date) > 2 or (options.date and options.time):
        raise table.error("give `date` as one column, or as [year, week], or else give `time`.")
    when = [table.find(name) for name in filter(None, [*options.date, options.time])]
    where = [table.find(options.region)] if options.region else []
    who = [table.find(options.group)] if options.group else []
    is_line_list = isinstance(options, CountOptions) and options.count
    table = without_unnamed_rows(table, when, where + who, options.skip_unlabelled or is_line_list)
    if who and not options.keep_totals:
        table = without_all_groups(table, who[0])
    across = [] if is_line_list else _value_columns(table, options, when + where + who, timed)
    if isinstance(options.sum, list) and any(table.find(name) in across for name in options.sum):
        raise table.error("`sum` takes columns that tell rows apart, such as age; not the values.")
    shape = (len(table), len(across) or 1)

    unit: Unit = "day"
    time: Floats = np.zeros(1)
    if options.time:
        time = table.complete_numbers(when)
    elif when:
        days, unit = table.dates(when, options.weeks)
        time = days[:, None].astype(float)
    elif timed:
        time, unit = _header_dates(table, options, across)
    dated = not options.time and (timed or bool(when))
    if isinstance(options, CountOptions) and not is_line_list:
        time, unit = _as_months(table, options, time, unit, dated)

    regions = [""]
    region: Ints = np.zeros(1, np.int32)
    if where:
        regions, codes = table.labels(where[0])
        region = codes[:, None]
    elif when and across and not options.value:
        regions = [table.header[column] for column in across]
        region = np.arange(len(across))

    value, slack = _values(table, across, options, whole) if across else (1.0 * table.lines, None)
    series = Series(
        path=options.path,
        regions=regions,
        region=np.broadcast_to(region, shape).ravel(),
        time=np.broadcast_to(time, shape).ravel(),
        value=value,
        dated=dated,
        unit=unit,
        note=table.note,
        slack=slack,
    )
    if who:
        groups, codes = table.labels(who[0])
        group = np.broadcast_to(codes[:, None], shape).ravel()
        series = replace(series, groups=tuple(ages.restored(groups, table.note)), group=group)
    _note_unused(series, options)
    series = _renamed(series, table, options.rename)
    if isinstance(options, CountOptions) and options.absent == "zero" and not is_line_list:
        series = replace(series, all_times=np.unique(series.time))
    is_wide = bool(when and not where and not options.value)  # whose columns are picked already
    series, keep = _chosen_regions(series, table, options, is_line_list, is_wide)
    if is_line_list:
        return series
    rows = np.flatnonzero(keep) // len(across)
    series = _merged(series, table, options, rows, when + where + who + across)
    return series if options.keep_totals else without_coded_total(series)


def _with_stacked_column(table: Table, options: TableOptions) -> TableOptions:
    """The options, with a role for the column that a header of two rows gave.

    The column that a header of two rows gave has the role of its name, unless it is given another.
    """
    role, summed = table.stacked, options.sum if isinstance(options.sum, list) else []
    is_free = role in ("date", "region") and not getattr(options, role)
    if not is_free or role in (*columns_named(options), *summed, *options.where):
        return options
    return options.model_copy(update={str(role): [role] if role == "date" else role})


def _as_months(
    table: Table, options: CountOptions, days: Floats, unit: Unit, dated: bool
) -> tuple[Floats, Unit]:
    """The dates as months, where they are meant so.

    Dates stand for their months if `period` says so, or if each is the last day of one.
    """
    if options.period == "month" and (unit == "week" or not dated):
        raise table.error("`period` is month, so this needs dates or months.")
    if unit == "month" and isinstance(options.period, int):
        raise table.error("these are months, so leave out `period`.")
    if unit != "day" or not dated or options.period not in ("month", None):
        return days, unit
    ends, distinct = months.last_days(months.numbers(days)), np.unique(months.numbers(days))
    if options.period == "month" and len(np.unique(days)) > 2 * len(distinct):
        raise table.error("its dates are less than a month apart, so leave out `period`.")
    are_in_a_row = len(distinct) > 2 and np.median(np.diff(distinct)) == 1
    if options.period == "month" or (
        are_in_a_row and (ends == days).all() and options.dated == "end"
    ):
        return ends, "month"
    return days, unit


def _values(
    table: Table, across: list[int], options: TableOptions, whole: bool
) -> tuple[Floats, Floats | None]:
    """The values, and the slack of the censored ones if there are any."""
    texts: list[str] = []
    most: Floats = np.zeros(0)
    if isinstance(options, CountOptions) and not options.per:
        texts, most = table.upper_bounds(across)
    as_missing = table.options.model_copy(update={"missing": [*table.options.missing, *texts]})
    values = (
        replace(table, options=as_missing).numbers(across, whole and options.scale == 1).ravel()
    )
    if options.scale != 1:
        values, most = values * options.scale, np.ceil((most + 1) * options.scale) - 1
        values = np.where(np.isclose(values, values.round(), 1e-12, 0), values.round(), values)
    if not (texts and isinstance(options, CountOptions)):
        return values, None
    is_censored = ~np.isnan(most.ravel())
    found = f"{is_censored.sum():,} value(s) such as {texts[0]}"
    if options.cumulative:
        table.note(f"{found} are taken as missing, so the next rise covers them")
        return values, None
    table.note(f"{found} are censored; a fit takes each for any count from 0 to its limit")
    return np.where(is_censored, 0, values), np.nan_to_num(most.ravel())


def _note_unused(series: Series, options: TableOptions) -> None:
    for name in [] if series.dated else options.changed(["day_first", "timezone"]):
        series.note(f"`{name}` has no effect, since no dates are read")
    if options.weeks and series.unit != "week":
        series.note("`weeks` has no effect, since no numbered weeks are read")
    if isinstance(options, CountOptions):
        if options.dated == "start" and series.unit != "day":
            series.note(f"`dated` has no effect, since each count is for a whole {series.unit}")
    elif options.changed(["absent"]) and not isinstance(options.sum, list):
        series.note("`absent` has no effect here, unless `sum` names columns")


def without_unnamed_rows(table: Table, when: list[int], where: list[int], skip: bool) -> Table:
    for column in [*when, *where]:
        labels, codes = table.labels(column)
        title = table.header[column]
        blanks = np.array([table.is_no_date(x) if column in when else not x for x in labels])
        unnamed = blanks | [column in when and totals.is_named_total(x) for x in labels]
        if unnamed.all():
            raise table.error(f"the column {title!r} is empty.")
        blank = blanks[codes]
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


def value_columns(table: Table, options: TableOptions) -> list[int]:
    """The columns that `series_of` takes the values of a dated table from."""
    labels = [*options.date, options.time, options.region, options.group]
    used = [table.find(title) for title in labels if title and table.has(title)]
    if is_read_by_age(table, options):
        return [column for column in table.others(used) if table.has_figures(column)]
    return _value_columns(table, _with_stacked_column(table, options), used, timed=True)


def _value_columns(table: Table, options: TableOptions, used: list[int], timed: bool) -> list[int]:
    has_time = bool(options.date or options.time)
    dates = date_titles(table.header)
    if timed and not has_time:
        if not dates or options.value:
            raise table.error(f"give `date`, the column of dates. It has {listing(table.header)}.")
        later = [table.header[c] for c in table.others([*used, *dates]) if c > dates[0]]
        without = f", and without {listing(filter(None, later))}" if any(later) else ""
        table.note(f"read as a wide table, with {len(dates)} dates across{without}")
        return dates
    if options.value:
        if len(dates) > 2 and not table.has(options.value):
            raise table.error("the dates run across this table: leave out `date` and `value`.")
        return [table.find(options.value)]
    used = [*used, *map(table.find, options.where)]
    used += [table.find(name) for name in options.sum] if isinstance(options.sum, list) else []
    rest = [index for index, name in enumerate(table.header) if name and index not in used]
    if options.region or not has_time or not rest:
        advice = (
            " If a row is one case, set `count` to true."
            if isinstance(options, CountOptions) and has_time
            else ""
        )
        raise table.error(
            f"give `value`, the column of values. It has {listing(table.header)}.{advice}"
        )
    table.note("read as a wide table, with a column for each region")
    titles = table.aliases.resolve(names.renamed([table.header[x] for x in rest], options.rename))
    only, exclude = (
        np.array(names.positions(titles, table.aliases.resolve(listed))) >= 0
        for listed in (options.only, options.exclude)
    )
    for name in options.exclude:
        if names.positions(table.aliases.resolve([name]), titles)[0] < 0:
            raise table.error(unknown("column", name, titles))
    if not (rest := list(itertools.compress(rest, (only | (not only.any())) & ~exclude))):
        raise table.error("`only` and `exclude` leave no region.")
    for column in rest:
        words = [
            x
            for x in table.labels(column)[0]
            if x.lower() not in MISSING and x not in options.missing
        ]
        if len(rest) > 1 and words and not any(re.match(r"\W{0,2}\d", x) for x in words):
            raise table.error(
                f"the column {table.header[column]!r} holds text, such as {words[0][:60]!r}. If it is no "
                "region, list it under `exclude`."
            )
    return [table.find(table.header[index]) for index in rest]


def _header_dates(table: Table, options: TableOptions, across: list[int]) -> tuple[Floats, Unit]:
    texts = [table.header[column] for column in across]
    try:
        days, unit = parse_dates(texts, "", options, table.note, options.weeks)
    except CellError as error:
        raise table.error(f"the header {texts[error.index]!r} {error}") from None
    return days.astype(float), unit


def _renamed(series: Series, table: Table, rename: dict[str, str]) -> Series:
    regions = list(series.regions)
    for old, index in zip(rename, names.positions(list(rename), series.regions), strict=True):
        if index >= 0:
            regions[index] = rename[old]
        elif not table.has(old):  # a column of a wide table may have been left out already
            raise table.error(f"`rename`: {unknown('region', old, series.regions)}")
    regions = table.aliases.resolve(regions)
    distinct = list(dict.fromkeys(regions))
    return replace(
        series, regions=distinct, region=np.array(names.positions(regions, distinct))[series.region]
    )


def _chosen_regions(
    series: Series, table: Table, options: TableOptions, is_line_list: bool, is_wide: bool
) -> tuple[Series, Bools]:
    """The series in the regions that `only` and `exclude` leave, and which entries those are.

    Where no row means zero, `only` may name a region that has none.
    """
    only = table.aliases.resolve(options.only)
    exclude = [] if is_wide else table.aliases.resolve(options.exclude)
    found = dict(zip(only + exclude, names.positions(only + exclude, series.regions), strict=True))
    may_lack_rows = only if (options.absent == "zero" or is_line_list) and series.regional else []
    for name in [name for name, at in found.items() if at < 0 and name not in may_lack_rows]:
        raise table.error(unknown("region", name, series.regions))
    if rowless := [name for name, at in found.items() if at < 0]:
        others = [name for name in series.regions if name not in only and not name.isdecimal()]
        near = [
            f"{x!r} for {name}" for name in rowless for x in get_close_matches(name, others, 1, 0.8)
        ]
        hint = f"; but if the file has {joined(near, 3)}, see regions.aliases" if near else ""
        table.note(f"there is no row for {joined(rowless)}, which is taken as zero{hint}")
    everywhere = [*series.regions, *rowless]
    chosen = (np.array(names.positions(everywhere, only)) >= 0) | (not only)
    chosen &= np.array(names.positions(everywhere, exclude)) < 0
    if not (keep := chosen[series.region]).any():
        raise table.error("`only` and `exclude` leave no region with a row.")
    renumbered = replace(
        series,
        regions=list(itertools.compress(everywhere, chosen)),
        region=(np.cumsum(chosen) - 1)[series.region],
        unwanted=tuple(itertools.compress(everywhere, ~chosen)),
    )
    return renumbered.rows(keep), keep


def _merged(
    series: Series, table: Table, options: TableOptions, rows: Ints, used: list[int]
) -> Series:
    """The series with one entry for each time and region, in that order.

    `rows` is each entry's row in `table`.
    """
    order = np.lexsort((series.line, series.time))
    series, rows = series.rows(order), rows[order]
    fresh = np.r_[True, (np.diff(series.time) != 0) | (np.diff(series.line) != 0)]
    if fresh.all():
        return series
    entries = Entries(rows, np.cumsum(fresh) - 1, series.line, series.value, series.place)
    slack = None if series.slack is None else np.bincount(entries.group, series.slack).astype(float)
    sums = add_up(table, options, entries, table.others(used))
    return replace(series.rows(fresh), value=sums, slack=slack)
