"""Tables with a column for each age band, or with totals and sexes among their bands."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from raysched.data.cells import ages, names
from raysched.data.cells.date_columns import date_titles
from raysched.data.files.table import Table
from raysched.data.options import TableOptions
from raysched.data.series import totals
from raysched.data.series.series import Series
from raysched.errors import listing
from raysched.progress import drop

AGE, _SEX = "age band", "sex of the band"  # the titles of the columns that are made
_BY_SEX = (
    re.compile(
        r"(?P<sex>[mf])_(?P<band>\d.*|tl)", re.I
    ),  # as in the UN's common operational datasets
    re.compile(r"(?P<band>.*\d.*?)[ _,]+(?P<sex>[mf]|(?:fe)?males?)", re.I),
)
_SHORT_NUMBER = re.compile(r"(?<![^\W_])\d{1,3}(?!\d)")


def has_ages_across(table: Table) -> bool:
    return len(_age_columns(table)) > 1


def is_read_by_age(table: Table, options: TableOptions) -> bool:
    """Whether age bands are columns, and the options name no other way to read the table."""
    lacks_values = not (options.value and table.has(options.value))
    has_dates_across = not (options.date or options.time) and date_titles(table.header)
    if options.group:
        is_meant = not table.has(options.group)
    else:
        is_meant = lacks_values and bool(options.region or options.value) and not has_dates_across
    return is_meant and not getattr(options, "count", False) and has_ages_across(table)


def with_ages_down(table: Table, options: TableOptions) -> tuple[Table, TableOptions]:
    """The table with a row for each age band, if the table `is_read_by_age`."""
    if not is_read_by_age(table, options):
        return table, options
    columns, group, value = _age_columns(table), options.group or AGE, "value by age"
    _refuse_unread(table, options, columns)
    ages.restored(table.header, table.note)
    table.note(f"read the columns {listing((table.header[x] for x in columns), 3)} as age bands")
    table = table.in_blocks({labels: {value: at} for at, labels in columns.items()}, [group, _SEX])
    update: dict[str, object] = {"group": group, "value": value}
    if any(sex for _, sex in columns.values()) and options.sum is not True:
        update["sum"] = [*(options.sum or []), _SEX]
    return table, options.model_copy(update=update)


def _age_columns(table: Table) -> dict[int, tuple[str, str]]:
    """The band and any sex of each. Those by sex count only if there are none for both."""
    plain = {at: (title, "") for at, title in enumerate(ages.restored(table.header, drop))}
    by_sex = {at: x for at, x in enumerate(map(_band_and_sex, table.header)) if x}
    for columns in ({at: x for at, x in plain.items() if at not in by_sex}, by_sex):
        known = {at: labels for at, labels in columns.items() if ages.band_of(labels[0])}
        bands = ages.bands_of([band for band, _ in known.values()])
        found = {at: known[at] for at, x in zip(known, bands, strict=True) if x and x != ages.ALL}
        if len(found) > 1:
            return found
    return {}


def _band_and_sex(title: str) -> tuple[str, str] | None:
    match = next(filter(None, (form.fullmatch(title) for form in _BY_SEX)), None)
    return (match["band"], match["sex"]) if match else None


def _refuse_unread(table: Table, options: TableOptions, columns: Collection[int]) -> None:
    """Refuse a column that seems to be an age band, but cannot be read as one.

    A column of figures beside the bands, whose title has a number, is most likely one of them.
    """
    named = [*options.date, *options.where, options.time or "", options.region or ""]
    for at in range(max(min(columns) - 1, 0), min(max(columns) + 2, len(table.header))):
        title = table.header[at]
        is_known = (
            ages.band_of(title) or _band_and_sex(title) or names.positions([title], named)[0] >= 0
        )
        if (
            at not in columns
            and not is_known
            and _SHORT_NUMBER.search(title)
            and table.has_figures(at)
        ):
            raise table.error(
                f"the column {title!r} cannot be read as an age band. {ages.HOW_TO_WRITE}."
            )


def without_all_groups(table: Table, column: int) -> Table:
    """The table without the rows of a group such as Total or 00+, if there are others; nor those by sex,
    beside those of both."""
    labels, codes = table.labels(column)
    is_total = np.array([totals.is_named_total(label) for label in labels])
    is_total |= [band == ages.ALL for band in ages.bands_of(labels)]
    if is_total.any() and not is_total.all():
        table.note(f"left out the group {labels[is_total.argmax()]!r}, which is the total")
        table = table.rows(~is_total[codes])
        labels, codes = table.labels(column)
    is_by_sex = np.array([bool(_band_and_sex(label)) for label in labels])
    if is_by_sex.any() and any(label.lower().startswith("t_") for label in labels):
        table.note(
            f"left out groups such as {labels[is_by_sex.argmax()]!r}, since others have both sexes"
        )
        table = table.rows(~is_by_sex[codes])
    return table


def without_coded_total(series: Series) -> Series:
    """The series without a group among age bands, such as 999 or 99, that holds about as many as all the
    others."""
    if series.group is None or sum(map(bool, map(ages.band_of, series.groups))) < 2:
        return series
    sums = np.bincount(series.group, np.nan_to_num(series.value), len(series.groups))
    label, rest = series.groups[at := int(sums.argmax())], sums.sum() - sums.max()
    is_code = not ages.band_of(label) or label == "99"
    if not (is_code and 0 < 0.97 * rest <= sums[at] <= 1.15 * rest):
        return series
    series.note(f"left out the group {label!r}, which is the total of the ages")
    groups = (*series.groups[:at], *series.groups[at + 1 :])
    return replace(series, groups=groups, group=series.group - (series.group > at)).rows(
        series.group != at
    )
