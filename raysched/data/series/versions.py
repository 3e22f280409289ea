"""Counts that were published again and again, with a column that dates each version."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from raysched.arrays import Bools, Floats, Ints
from raysched.data.cells.clocks import from_epochs, times_of_day
from raysched.data.files.table import Table
from raysched.data.options import CountOptions
from raysched.data.series.age_columns import is_read_by_age
from raysched.data.series.series_tables import value_columns, without_unnamed_rows
from raysched.progress import drop

_WEEK, _MONTH = 7, 31  # days by which a count may be published before its period ends
_MOST_PARTS = 200  # of a sum
_KEPT, _DROPPED = 1, 2  # what becomes of a count that a version of the whole series lacks


class Versions:
    """The versions of a file's counts.

    `table` is the file without the column of versions, and `days` are their distinct ordinals.

    A version may hold only what changed, repeat the whole series, or with `increments` hold what is new.
    """

    def __init__(self, table: Table, options: CountOptions) -> None:
        self._options, column = options, table.find(options.as_of or "")
        table = without_unnamed_rows(table, [column], [], options.skip_unlabelled)
        self._day = table.dates([column])[0]  # of each row
        self.days, self.table = np.unique(self._day), table.without(column)
        time = self._times(self.table)
        if options.count:
            table.note(f"took each row for a case of its own, known from its {options.as_of} on")
            return
        summed = options.sum if isinstance(options.sum, list) else []
        group = None if is_read_by_age(self.table, options) else options.group
        self._line = _codes(self.table, [options.region, group, *summed])
        self._count = _codes(self.table, [*options.date, options.time], self._line)  # of each row
        if options.sum is True and options.value:
            self._tell_parts_apart()
        self._seconds = self._times_of_day(table, column)
        if not options.increments:
            time = time[self._keep_last_of_each_day()]
        # The version of a count that a row is, or is a part of.
        self._version = np.unique(self._on_each_day(self._count), return_inverse=True)[1]
        self._lacking = np.zeros((0, 3), int)  # a version's day, a count, and what becomes of it
        if options.increments:
            self._refuse_repeats()
        else:
            self._lacking = self._find_lacking(time)
        if options.increments is None and not options.cumulative:
            self._refuse_increments()

    def known_by(self, day: float) -> Bools:
        if not (is_known := self._day <= day).any():
            raise self.table.error(
                "every version of the counts is dated after the day to start from."
            )
        return is_known

    def as_of(self, table: Table, day: float, whole: bool) -> Table:
        """The rows of `self.table`, which `table` is, as they stood on that day: one for each count."""
        is_known = self.known_by(day)
        if self._options.increments:
            return self._added_up(table, is_known, whole)
        latest = np.zeros(self._count.max() + 1, int)
        np.maximum.at(latest, self._count[is_known], self._day[is_known])
        when, count, fate = self._lacking.T
        is_open = (when <= day) & (when > latest[count])
        dropped = np.unique(count[is_open & (fate == _DROPPED)])
        if len(dropped):
            table.note(
                f"{len(dropped):,} count(s) have no row in a later version that repeats the whole series, "
                f"so they are now {self._options.absent}"
            )
        if kept := len(np.setdiff1d(count[is_open], dropped)):
            table.note(
                f"{kept:,} count(s) lie outside the dates or the regions of a later version that repeats "
                "unchanged rows; they keep their last value"
            )
        latest[dropped] = -1
        return table.rows(self._day == latest[self._count])

    def _times(self, table: Table) -> Floats:
        """The date of each row's count; 0 where it has none."""
        options, times = self._options, np.zeros(len(table))
        if not (when := list(map(table.find, filter(None, [*options.date, options.time])))):
            return times
        dated = without_unnamed_rows(replace(table, note=drop), when, [], skip=True)
        has_date = np.isin(table.lines, dated.lines)
        if options.time:
            times[has_date] = dated.complete_numbers(when)[:, 0]
            return times
        times[has_date], unit = dated.dates(when, options.weeks)
        if np.mean((self._day < times - (_MONTH if unit == "month" else _WEEK))[has_date]) > 0.5:
            raise table.error(
                "most versions are dated before their counts. Are `date` and `as_of` swapped?"
            )
        return times

    def _times_of_day(self, table: Table, column: int) -> Ints:
        labels, codes = table.labels(column)
        days = np.zeros(len(labels), int)
        days[codes] = self._day
        return times_of_day(from_epochs(labels, drop), days, self._options.timezone)[codes]

    def _on_each_day(self, count: Ints) -> Ints:
        """A number for each row, which is the same where its `count` and its version's day are."""
        return count * len(self.days) + np.searchsorted(self.days, self._day)

    def _keep_last_of_each_day(self) -> Bools:
        """Keep the last version of a count that was published at several times of one day.

        Gives the rows that stay.
        """
        version = np.unique(self._on_each_day(self._count), return_inverse=True)[1]
        latest = np.zeros(version.max() + 1, int)
        np.maximum.at(latest, version, self._seconds)
        stays = self._seconds == latest[version]
        if stays.all():
            return stays
        earlier = f"{np.sum(~stays):,} row(s) have a later version on the same day"
        if self._options.sum is True:
            self.table.note(
                f"{earlier}, and `sum` adds the two up. If the later replaces the earlier, list the "
                "columns to add over under `sum`, or leave it out"
            )
            return np.ones_like(stays)
        self.table.note(f"{earlier}, which replaces them")
        self.table = self.table.rows(stays)
        self._day, self._seconds = self._day[stays], self._seconds[stays]
        self._line, self._count = self._line[stays], self._count[stays]
        return stays

    def _tell_parts_apart(self) -> None:
        """Find the columns that tell the parts of a sum apart.

        Where `sum` names no columns, a version may still change only some parts of a sum. The columns that
        tell those apart are the ones with few values that differ within one version.
        """

        def versions(count: Ints) -> int:
            return len(np.unique(self._on_each_day(count)))

        table = self.table
        sizes = {
            table.header[x]: len(table.labels(x)[0])
            for x in table.others(value_columns(table, self._options))
        }
        for title in sorted(
            (x for x in sizes if x and sizes[x] <= _MOST_PARTS), key=sizes.__getitem__
        ):
            if versions(finer := _codes(table, [title], self._count)) > versions(self._count):
                self._count, self._line = finer, _codes(table, [title], self._line)

    def _successive(self) -> tuple[Ints, Ints]:
        """The first row of each version of a count that has a later one, and the first row of that."""
        first = np.unique(self._version, return_index=True)[1]
        follows = np.diff(self._count[first]) == 0
        return first[:-1][follows], first[1:][follows]

    def _find_lacking(self, time: Floats) -> Ints:
        """The counts that a version lacks though it repeats the whole series, as it does if it has most of
        the known counts from its first date on, and some of them unchanged.

        Those of its dates and regions are dropped. Others may only lie outside what it publishes.
        """
        size, content = self._count.max() + 1, self._contents()
        date, line, last = np.zeros(size), np.zeros(size, int), np.zeros(size, int)
        date[self._count], line[self._count] = time, self._line
        is_known, is_named, found = np.zeros(size, bool), np.zeros(size, bool), [self._lacking]
        order = np.argsort(self._day, kind="stable")
        for day, rows in zip(
            self.days,
            np.split(order, np.searchsorted(self._day[order], self.days[1:])),
            strict=True,
        ):
            has, published = np.zeros(size, bool), np.zeros(size, int)
            has[self._count[rows]] = True
            np.add.at(published, self._count[rows], content[rows])
            is_covered = is_known & (date >= time[rows].min())
            has_line = np.bincount(self._line[rows], minlength=line.max() + 1) > 0
            if 2 * has_line[np.unique(line[is_covered])].sum() <= len(np.unique(line[is_covered])):
                is_covered &= has_line[line]  # regions may publish on days of their own
            if (has & is_known & (published == last)).any() and 2 * (
                has & is_covered
            ).sum() > is_covered.sum():
                lacking = np.flatnonzero(is_known & ~has & (is_covered | ~is_named))
                fate = np.where(is_covered[lacking], _DROPPED, _KEPT)
                found.append(np.column_stack([np.full(len(lacking), day), lacking, fate]))
                is_known[is_covered & ~has], is_named[lacking] = False, True
            is_known[has], is_named[has], last[has] = True, False, published[has]
        return np.vstack(found)

    def _contents(self) -> Ints:
        """A number for each row, which is the same for equal rows.

        A column that differs in every version, such as the days since the count, does not tell them apart.
        """
        table, value, (before, after) = self.table, self._options.value, self._successive()
        content, rng = np.zeros(len(table), int), np.random.default_rng(0)
        for column in range(len(table.header)):
            labels, codes = table.labels(column)
            if not value or column == table.find(value) or (codes[before] == codes[after]).any():
                content += rng.integers(1 << 40, size=len(labels))[codes]
        return content

    def _refuse_increments(self) -> None:
        """Refuse versions that look like increments.

        A count's last version is near its highest. The last of its increments is far below that.
        """
        table, (before, after) = replace(self.table, note=drop), self._successive()
        value = np.zeros(len(table))
        for column in value_columns(table, self._options):
            labels, codes = table.labels(column)
            value += np.array(
                [float(x) if x.replace(".", "", 1).isdecimal() else 0 for x in labels]
            )[codes]
        value[:] = np.bincount(self._version, value)[self._version]
        highest, final = np.zeros((2, self._count.max() + 1))
        np.maximum.at(highest, self._count[after], np.maximum(value[before], value[after]))
        final[self._count[after]] = value[after]
        falls = np.sum(final < highest)
        if falls >= max(3, np.sum(highest > 0) / 2) and final.sum() < 0.7 * highest.sum():
            raise table.error(
                f"{falls:,} of its {np.sum(highest > 0):,} revised counts fall in later versions. If a row "
                f"has only the cases that were newly reported on its day in {self._options.as_of!r}, set `increments` "
                "to true; if it has the whole count, set that to false."
            )

    def _refuse_repeats(self) -> None:
        order = np.lexsort([self._seconds, self._version])
        is_repeat = (np.diff(self._version[order]) == 0) & (np.diff(self._seconds[order]) == 0)
        if is_repeat.any() and self._options.sum is not True:
            first, second = order[is_repeat.argmax() :][:2]
            raise self.table.error(
                f"repeats the count and the {self._options.as_of} of line {self.table.lines[first]}. Pick "
                "rows with `where`, or add them up with `sum`.",
                second,
            )

    def _added_up(self, table: Table, is_known: Bools, whole: bool) -> Table:
        """A row for each count, with the sum of its increments."""
        table, across = (
            table.rows(is_known),
            value_columns(replace(table, note=drop), self._options),
        )
        for text in table.upper_bounds(across)[0][:1]:
            raise table.error(
                f"increments such as {text} cannot be added up; give each version's whole count."
            )
        _, first, count = np.unique(self._count[is_known], return_index=True, return_inverse=True)
        values = table.numbers(across, whole)
        columns = [column.take(first) for column in table.columns]
        for column, increments in zip(across, values.T, strict=True):
            sums = zip(
                np.bincount(count, np.nan_to_num(increments)),
                np.bincount(count, ~np.isnan(increments)),
                strict=True,
            )
            columns[column] = pa.chunked_array(
                [[f"{x:.15g}" if known else "" for x, known in sums]]
            )
        if empty := np.isnan(values).sum():
            table.note(f"{empty:,} increment(s) have no value, and add nothing to their count")
        table.note(f"added up each count's {len(table) / len(first):.1f} increments, on average")
        options = table.options.model_copy(update={"decimal": "point"})
        return replace(table, options=options, columns=columns, lines=table.lines[first])


def _codes(table: Table, titles: list[str | None], within: Ints | None = None) -> Ints:
    """A number for each row, which is the same where these columns are, and any numbers `within`."""
    found = np.zeros(len(table), int) if within is None else within
    for title in filter(None, titles):
        labels, codes = table.labels(table.find(title))
        found = np.unique(found * len(labels) + codes, return_inverse=True)[1]
    return found
