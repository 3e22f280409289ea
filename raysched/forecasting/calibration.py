"""Whether a forecast's 90% intervals held what was later reported."""

from dataclasses import dataclass

import numpy as np

from raysched.model.strata import ALL_REGIONS
from raysched.tables import Columns

_FEWEST_INSIDE = 0.7  # of the regions' counts
_FEWEST_TOTALS_INSIDE = 0.5  # lower, since they are few and err together


@dataclass(frozen=True)
class Held:
    """The shares of later counts that lay inside a forecast's intervals.

    A count of 0 whose interval is 0 to 0 says little, and an outbreak's quiet regions have many. So those
    `zeros` are left out of the share that lay `inside`, and the totals are judged apart.
    """

    counts: int  # with the zeros
    zeros: int
    inside: float | None
    totals: int
    totals_inside: float | None
    is_too_few: bool

    def in_words(self, counts: str) -> str:
        """The shares in words, for a warning, in which the `counts` are called so."""
        only = "only " * ((self.inside or 0) < _FEWEST_INSIDE)
        text = (
            f"{only}{self.inside:.0%} of the {self.counts - self.zeros:,} {counts} lie inside the "
            "forecast's 90% intervals"
        )
        if self.zeros:
            text += f", besides {self.zeros:,} zeros where nothing was forecast"
        if self.totals:
            text += f"; of the {self.totals:,} totals over all regions, {self.totals_inside:.0%} do"
        return text


def intervals_held(tasks: Columns) -> Held:
    """How often the intervals held, for forecasts with a `region`, a `q05` and a `q95`; `observed` is NaN
    where nothing came."""
    observed, is_total = tasks["observed"], tasks["region"] == ALL_REGIONS
    is_known, is_quiet = ~np.isnan(observed), (tasks["q05"] == 0) & (tasks["q95"] == 0)
    is_inside = (tasks["q05"] <= observed) & (observed <= tasks["q95"])
    is_count, is_zero = is_known & (~is_total | is_total.all()), is_quiet & is_inside

    def share(rows: np.ndarray) -> float | None:
        return float(is_inside[rows].mean()) if rows.any() else None

    # The verdict picks counts by their forecast alone, or a right one would fail on its rare misses.
    checks = [
        (share(is_count & ~is_quiet), _FEWEST_INSIDE),
        (share(is_count & is_quiet), _FEWEST_INSIDE),
        (totals_inside := share(is_known & is_total & ~is_zero), _FEWEST_TOTALS_INSIDE),
    ]
    return Held(
        counts=int(is_count.sum()),
        zeros=int((is_count & is_zero).sum()),
        inside=share(is_count & ~is_zero) if (is_count & ~is_zero).any() else share(is_count),
        totals=int((is_known & is_total & ~is_zero & ~is_total.all()).sum()),
        totals_inside=totals_inside,
        is_too_few=any(found is not None and found < least for found, least in checks),
    )
