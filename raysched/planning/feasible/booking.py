"""Later doses as a campaign books them: at a fixed interval, ahead of any first dose."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.planning.feasible.constraints import SLACK, Constraints
from raysched.planning.feasible.limits import FollowUp, delayed
from raysched.planning.feasible.projection import project
from raysched.planning.feasible.quadratic import Unsolved
from raysched.reuse import reusing_last


@reusing_last
def owed_doses(constraints: Constraints) -> Floats:
    """The plan with the fewest first doses, and the later ones as early as the limits allow."""
    low, days = constraints.low, constraints.shape[0]
    slacks = [each.slack(low)[1] for each in constraints.follow_ups]
    if not any(slack[np.isfinite(slack)].any() for slack in slacks):
        return low.copy()
    days_left = np.arange(days, 0, -1)[:, None]
    pull = np.where(constraints.is_later_dose, days_left, -3 * days) * constraints.scale
    plan = project(constraints, (low + pull * constraints.typical_dose)[None])[0]
    return np.where(plan - low < 0.01, low, plan)


def owed_after_waiting(constraints: Constraints, earlier: Floats, wait: int) -> Floats:
    """The later doses that are owed, if those who began with the `earlier` doses (days, columns), or on the
    plan's past days, wait so much longer.

    They keep a week to spare, and do not wait if the limits then leave no room.
    """
    low, follow_ups = constraints.low, []
    begun = np.vstack([earlier, low[:, : earlier.shape[1]]]).cumsum(axis=0)
    for each in constraints.follow_ups:
        longer = max(min(each.soonest + wait, each.latest - 7), each.soonest)
        held = delayed(begun[:, each.before], each.soonest) - delayed(begun[:, each.before], longer)
        above, below = each.slack(low)
        spare = np.maximum(below - np.maximum(-above, 0), 0)  # allowed, and not yet given or due
        follow_ups.append(
            replace(each, available=each.available - np.minimum(held[len(earlier) :], spare))
        )
    if wait and begun.any():
        with suppress(Unsolved):
            return owed_doses(replace(constraints, follow_ups=tuple(follow_ups)))
    return owed_doses(constraints)


class Booking:
    """First doses in one period, each with the later doses of its course.

    Those come `wait` days after the soonest that is allowed, or else as late as is allowed.
    """

    def __init__(self, constraints: Constraints, period: int, wait: int = 0) -> None:
        self._constraints, self._period, self._wait = constraints, period, wait
        # The doses in each column, for one a day in the first column of its course.
        self._doses = (constraints.period == period)[:, None] * 1.0 * constraints.is_first_dose
        self._is_possible = constraints.is_first_dose
        for each in constraints.follow_ups:
            later = self._soonest(each, self._doses[:, each.before[:1]])
            self._doses[:, each.after] = later
            due = delayed(self._doses[:, each.before[:1]].cumsum(axis=0), each.latest)
            if (due > later.cumsum(axis=0) + SLACK).any():
                self._is_possible[constraints.first_dose[each.after]] = False

    def _soonest(self, follow_up: FollowUp, before: Floats) -> Floats:
        constraints, later = self._constraints, np.zeros(before.shape)
        latest = follow_up.latest // 7 * 7 if constraints.lengths.max() > 1 else follow_up.latest
        interval = max(min(follow_up.soonest + self._wait, latest), follow_up.soonest)
        left = delayed(before.cumsum(axis=0), interval)[:, 0]
        for first, length in zip(constraints.starts, constraints.lengths, strict=True):
            if left[first] > SLACK:
                days = slice(first, first + length)
                later[days] = rate = (left[days] / np.arange(1, length + 1)).min()
                left -= rate * length
        return later

    def room(self, plan: Floats) -> tuple[sparse.csr_array, Floats, Floats]:
        """Rows over the first doses a day; how much each row has left; and each column."""
        constraints, rows, by_row = self._constraints, [], []
        for limit in constraints.limits:
            days = limit.binding_days
            drawn = (self._doses.cumsum(axis=0) if limit.cumulative else self._doses)[days]
            links = limit.rows.tocoo()
            day, link = np.nonzero(drawn[:, links.col])
            at = day * links.shape[0] + links.row[link], constraints.first_dose[links.col[link]]
            weights = links.data[link] * drawn[day, links.col[link]]
            rows.append(
                sparse.csr_array((weights, at), (len(days) * links.shape[0], links.shape[1]))
            )
            by_row.append((limit.most - limit.used(plan))[days].ravel())
        by_column = constraints.room(plan, self._period)[1] * self._is_possible
        return sparse.vstack(rows, "csr"), np.maximum(np.concatenate(by_row), 0), by_column

    def doses(self, first_doses: Floats) -> Floats:
        """The doses (days, columns), for so many first doses a day."""
        return self._doses * first_doses[self._constraints.first_dose]
