"""A file of counts, which is read once and can then be seen as it stood on any day."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from raysched.data.cells.names import Aliases
from raysched.data.files.reading import read_table
from raysched.data.options import Counting, CountOptions
from raysched.data.series import line_lists
from raysched.data.series.completeness import VERSIONS
from raysched.data.series.counts import usual_gap
from raysched.data.series.series import Series
from raysched.data.series.series_tables import columns_named, series_of
from raysched.data.series.versions import Versions
from raysched.errors import InputError
from raysched.progress import Note, drop


class CountFile:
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
        if options.increments and (options.cumulative or not options.as_of):
            raise InputError(
                "`increments` needs `as_of`, the day of each report, and no `cumulative`."
            )
        table = read_table(options, columns_named(options), note)
        self._table = replace(table, aliases=aliases or Aliases())
        self.versions = Versions(self._table, options) if options.as_of else None
        # Each day of a backtest looks at much the same earlier versions.
        self.quietly = lru_cache(3 * VERSIONS)(partial(self.as_of, quiet=True))

    def as_of(self, day: float = math.inf, quiet: bool = False) -> Series:
        """The counts as they stood at the end of the day with this ordinal."""
        options, table = self._options, self.versions.table if self.versions else self._table
        table = replace(table, note=drop) if quiet else table
        if not options.count:
            table = self.versions.as_of(table, day, self._whole) if self.versions else table
            series = series_of(table, options, self._whole, self._timed)
            return _up_to(series, day) if options.increments else series
        # A tally has the regions of the whole file.
        cases = series_of(table, options, self._whole, self._timed)
        if self.versions:
            day = self.versions.days[-1] if day == math.inf else day
            cases = cases.rows(np.isin(cases.value, table.lines[self.versions.known_by(day)]))
        return line_lists.tally(cases, options, day)


def _up_to(series: Series, day: float) -> Series:
    """The series with its days up to this one.

    A day of which no case has been reported yet has had none so far.
    """
    times = series.report_times
    if not (series.dated and np.isfinite(day) and usual_gap(times) == 1):
        return series
    return replace(series, all_times=np.union1d(times, np.arange(times[-1], day + 1)))


def with_zeros_implied(options: Counting) -> Counting:
    """The options, with an absent row taken as zero where the form of the table implies that.

    In a table of increments, as in a line list, no row means that no case was reported.
    """
    return options.model_copy(update={"absent": "zero"}) if options.increments else options
