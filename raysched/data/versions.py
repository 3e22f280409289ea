"""Counts that were published again and again, with a column that dates each version."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from raysched.arrays import Floats
from raysched.data import line_lists
from raysched.data.counts import increments, period_of
from raysched.data.names import Aliases
from raysched.data.options import CountOptions
from raysched.data.reading import read_table
from raysched.data.series import Series
from raysched.data.series_tables import columns_named, series_of, without_unnamed_rows
from raysched.data.table import Table
from raysched.progress import Note, drop

_SETTLED_AFTER = 21  # days, after which a count is taken as final
_WEEK, _MONTH = 7, 31  # days by which a count may be published before its period ends
_VERSIONS = 12  # earlier ones, that the shares still to come are learned from
_CREDIBILITY = 4  # the number of versions at which a region's own record counts for half
_TOO_EARLY = "every version of the counts is dated after the day to start from."


class CountFile:
    """A file of counts, which is read once and can then be seen as it stood on any day."""

    def __init__(
        self,
        options: CountOptions,
        note: Note,
        whole: bool,
        timed: bool = True,
        aliases: Aliases | None = None,
    ) -> None:
        self._options, self._whole, self._timed = options, whole, timed
        if options.count:
            line_lists.check_options(options)
        table = read_table(options, columns_named(options), note)
        table = self._table = replace(table, aliases=aliases or Aliases())
        self._versions = np.zeros(0, int)
        # Each day of a backtest looks at much the same earlier versions.
        self._quietly = lru_cache(2 * _VERSIONS)(partial(self.as_of, quiet=True))
        if options.as_of:
            column = table.find(options.as_of)
            table = without_unnamed_rows(table, [column], [], options.skip_unlabelled)
            self._versions = table.dates([column])[0]
            if options.date:
                when = list(map(table.find, options.date))
                dated = without_unnamed_rows(replace(table, note=drop), when, [], skip=True)
                dates, unit = dated.dates(when, options.weeks)
                early = _MONTH if unit == "month" else _WEEK
                if np.mean(dated.dates([column])[0] < dates - early) > 0.5:
                    raise table.error(
                        "most versions are dated before their counts. Are `date` and `as_of` swapped?"
                    )
            if options.count:
                table.note(
                    f"took each row for a case of its own, known from its {options.as_of} on"
                )
            summed = options.sum if isinstance(options.sum, list) else []
            self._count = np.zeros(len(table), int)  # which count a row is a version of
            keys = [*options.date, options.time, options.region, options.group, *summed]
            for name in filter(None, keys):
                labels, codes = table.labels(table.find(name))
                self._count = np.unique(self._count * len(labels) + codes, return_inverse=True)[1]
            self._table = _without(table, column)

    def as_of(self, day: float = math.inf, quiet: bool = False) -> Series:
        """The latest version of each count up to the day with this ordinal."""
        table = replace(self._table, note=lambda _: None) if quiet else self._table
        if self._options.count:
            return self._tally(series_of(table, self._options, self._whole, self._timed), day)
        if len(self._versions):
            known = np.where(self._versions <= day, self._versions, -1)
            latest = np.full(self._count.max() + 1, 0)
            np.maximum.at(latest, self._count, known)
            table = table.rows(known == latest[self._count])
            if not len(table):
                raise table.error(_TOO_EARLY)
        return series_of(table, self._options, self._whole, self._timed)

    def _tally(self, cases: Series, day: float) -> Series:
        """Of the cases that were known on that day. It has the regions of the whole file."""
        if len(self._versions):
            day = self._versions.max() if day == math.inf else day
            cases = cases.rows(np.isin(cases.value, self._table.lines[self._versions <= day]))
            if not len(cases.value):
                raise self._table.error(_TOO_EARLY)
        return line_lists.tally(cases, self._options, day)

    def completeness(self, day: float, on_places: Callable[[Series], Series]) -> dict[str, Floats]:
        """For each region, the share of a count that had come in while it was the latest, the one
        before the latest, and so on. This is the chain-ladder method on the versions up to `day`,
        with each region's shares drawn toward those of all. `on_places` gives a version the study's
        regions and groups."""
        earlier = np.unique(self._versions[self._versions <= day])[:-1]
        if not len(earlier):
            return {}
        final = self._counts(day, on_places)
        period = period_of(final, self._options)
        ages = max(math.ceil(_SETTLED_AFTER / period), 2)
        final = final.rows(final.time <= final.time.max() - ages * period)
        settled = {
            (final.regions[k], time): value
            for k, time, value in zip(final.region, final.time, final.value, strict=True)
        }
        # What had come in, what came in the end, and the number of such pairs.
        sums = {name: np.zeros((3, ages)) for name in final.regions}
        useful = earlier[earlier <= earlier[-1] - (ages - 1) * period]
        for version in useful[-_VERSIONS:]:
            then = self._counts(version, on_places)
            if not len(then.time):
                continue
            age = ((then.time.max() - then.time) / period).round().astype(int)
            for row in np.flatnonzero(age < ages):
                name = then.regions[then.region[row]]
                if (name, then.time[row]) in settled:
                    sums[name][:, age[row]] += then.value[row], settled[name, then.time[row]], 1
        early, late, _ = np.sum(list(sums.values()), axis=0)
        if not late.any():
            return {}
        usual, shares = _ratio(early, late, 1), dict[str, Floats]()
        for name, (own_early, own_late, pairs) in sums.items():
            trust = pairs / (pairs + _CREDIBILITY)
            shares[name] = trust * _ratio(own_early, own_late, usual) + (1 - trust) * usual
        return shares

    def _counts(self, day: float, on_places: Callable[[Series], Series]) -> Series:
        series = on_places(self._quietly(day))
        if self._options.cumulative:
            series = increments(series)[0]
        return series.rows(series.value >= 0)


def _ratio(early: Floats, late: Floats, usual: Floats | float) -> Floats:
    """Twenty counts at the usual ratio are added, so that a handful decide nothing."""
    return np.clip((early + 20 * usual) / (late + 20), 0.01, 2)


def _without(table: Table, column: int) -> Table:
    others = table.others([column])
    header, columns = [table.header[c] for c in others], [table.columns[c] for c in others]
    return replace(table, header=header, columns=columns)
