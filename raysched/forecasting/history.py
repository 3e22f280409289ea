"""A series as far back as its file goes, for the methods that learn from counts alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats

YEAR = 365.2425  # days
_WEEK = 7


@dataclass(frozen=True)
class History:
    """Reports at even steps, up to the latest one. Those that are still incomplete are scaled up.

    Days count from the study's start, and so are negative before that.
    """

    days: Floats
    values: Floats  # (places, days), with NaN where nothing is known
    people: Floats  # in each place
    period: float
    is_count: bool

    @property
    def reports_a_step(self) -> int:
        """The number of reports that `weekly` takes together."""
        return max(math.floor(_WEEK / self.period + 1e-9), 1)

    @property
    def unit(self) -> float:
        """What is added to a value before its logarithm is taken: 1 for counts, or else a small value."""
        return 1.0 if self.is_count else float(np.nanmean(np.abs(self.values)) / 100 or 1)

    def weekly(self) -> "History":
        """The sums over weeks that end with the latest report; or these reports, if they are no more frequent.

        A week is known if most of its reports are.
        """
        size = self.reports_a_step
        first = len(self.days) % size
        weeks = self.values[:, first:].reshape(len(self.values), -1, size)
        known = (~np.isnan(weeks)).sum(axis=-1)
        sums = np.where(
            2 * known > size, size * np.nansum(weeks, -1) / np.maximum(known, 1), np.nan
        )
        days = self.days[first + size - 1 :: size]
        return replace(self, days=days, values=sums, period=size * self.period)

    def growth_of_total(self) -> Floats:
        """The rise of the log total at each step, over the places that have both reports; else NaN."""
        now, before = self.values[:, 1:], self.values[:, :-1]
        has_both = ~np.isnan(now + before)
        sums = [
            np.where(has_both, np.maximum(x, 0), 0).sum(axis=0) + self.unit for x in (now, before)
        ]
        return np.r_[np.nan, np.where(has_both.any(axis=0), np.log(sums[0] / sums[1]), np.nan)]
