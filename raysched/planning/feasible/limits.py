"""The kinds of constraint on a plan, which is an array (dose days, columns)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints

NEVER_DUE = 3660  # as the latest day of a dose, which no study reaches


@dataclass(frozen=True)
class Bound:
    """The least and the most for each entry of a plan."""

    name: str
    least: Floats | float = 0.0
    most: Floats | float = np.inf


@dataclass(frozen=True)
class Limit:
    """A ceiling on weighted sums of a plan's columns.

    On each day d, rows @ plan[d] is at most most[d]; or, if `cumulative`, its sum so far is.

    `rows` (rows, columns) has no negative entry, and infinity in `most` (days, rows) is no limit.
    """

    name: str
    rows: sparse.csr_array
    most: Floats
    cumulative: bool = False
    is_supply: bool = False  # one more dose in hand would raise it
    of: str | None = None  # the one vaccine or lever that it is for

    def totals(self, doses: Floats) -> Floats:
        """Add doses up by row: (..., columns) as (..., rows)."""
        flat = doses.reshape(-1, doses.shape[-1])
        return (self.rows @ flat.T).T.reshape(*doses.shape[:-1], -1)

    def used(self, plans: Floats) -> Floats:
        """What `most` limits: (..., days, rows)."""
        totals = self.totals(plans)
        return totals.cumsum(axis=-2) if self.cumulative else totals

    @cached_property
    def binding_days(self) -> Ints:
        """The days whose limit does not follow from that of a later day."""
        if not self.cumulative:
            return np.arange(len(self.most))
        return np.flatnonzero(np.r_[(self.most[:-1] < self.most[1:]).any(axis=1), True])

    @cached_property
    def groups(self) -> Ints | None:
        """The columns of each row (rows, size), if the rows are plain sums of equally many, with no column
        in two."""
        rows, sizes = self.rows, np.diff(self.rows.indptr)
        if np.ptp(sizes) or (rows.data != 1).any() or len(set(rows.indices)) < rows.nnz:
            return None
        return rows.indices.reshape(len(sizes), -1)

    @cached_property
    def _by_column(self) -> tuple[Ints, Floats]:
        """The rows (columns, most rows a column) that each column is in, and its weights in them.

        Both are padded, with the row -1 and the weight 1.
        """
        by_column = self.rows.tocsc()
        counts = np.diff(by_column.indptr)
        filled = np.arange(max(counts.max(), 1)) < counts[:, None]
        rows, weights = np.full(filled.shape, -1), np.ones(filled.shape)
        rows[filled], weights[filled] = by_column.indices, by_column.data
        return rows, weights

    def least_by_column(self, by_row: Floats, weighted: bool = False) -> Floats:
        """For each column, the least of values (..., rows) over its rows; `weighted` divides each by the
        column's weight.

        A column in no row gets infinity.
        """
        rows, weights = self._by_column
        padded = np.concatenate([by_row, np.full((*by_row.shape[:-1], 1), np.inf)], axis=-1)
        return (padded[..., rows] / (weights if weighted else 1)).min(axis=-1)


@dataclass(frozen=True)
class FollowUp:
    """The interval from one dose of a course to the next.

    Each dose in a column of `before` is followed by one in the same place of `after`, from `soonest` to
    `latest` days later. With G for a column's doses so far, on each day d,

        due[d] + G_before(d - latest) <= G_after(d) <= available[d] + G_before(d - soonest)

    `due` and `available` are (days, pairs), and stand for the doses from before the plan.
    """

    before: Ints
    after: Ints
    soonest: int
    latest: int
    due: Floats
    available: Floats

    def slack(self, plans: Floats) -> tuple[Floats, Floats]:
        """How far G_after is above its least, and below its most: each (..., days, pairs)."""
        before, after = (
            plans[..., columns].cumsum(axis=-2) for columns in (self.before, self.after)
        )
        above = after - self.due - delayed(before, self.latest)
        return above, self.available + delayed(before, self.soonest) - after


def delayed(so_far: Floats, days: int) -> Floats:
    """Running totals (..., days, columns) as they stood so many days earlier."""
    earlier = np.zeros(so_far.shape)
    earlier[..., days:, :] = so_far[..., : max(so_far.shape[-2] - days, 0), :]
    return earlier
