"""A rule as a team can follow it for a week: the count in each region that sets off a campaign."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats
from raysched.kernel.response.rule import Seen
from raysched.kernel.response.simulator import Followed
from raysched.planning.response.contest import Contest

_COUNTS = 256  # that are tried at once


@dataclass(frozen=True)
class Triggers:
    """For the first decision whose reports are still to come. Arrays are by region."""

    decision: int
    room: int  # the most campaigns that it may order
    expected: Floats  # the median of the reports that it will see
    counts: Floats  # NaN where no count sets off a campaign
    is_affordable: Floats  # 1 where the stock can then cover a campaign
    chances: Floats  # that it orders one
    # Over the futures: the share of its orders that pass their trigger, and that of passed triggers which
    # get an order. None if there are none.
    caught: float | None
    heeded: float | None


def find_triggers(
    contest: Contest, policy: Floats, today: list[int], followed: Followed
) -> Triggers | None:
    """The least count at which a policy orders each region, if all others report their medians.

    `today` are the regions of its first decision. None if no other decision is left.
    """
    response, book = contest.response, contest.rulebook
    if (decision := max(int(np.searchsorted(response.days, response.opens)), 1)) >= len(
        response.days
    ):
        return None
    limits = response.after(response.design.campaign(k, response.opens) for k in today).limits
    affordable = (np.sort(limits.cost).cumsum() <= limits.stock[decision]).sum()
    room = max(int(min(limits.starts[decision], limits.teams[decision], affordable)), 0)
    is_open = (limits.cost <= limits.stock[decision]) & (room > 0)
    typical = np.quantile(followed.reports[:, : decision + 1], 0.5, axis=0, method="inverted_cdf")
    so_far, spent = book.reported[2] + typical[1:-1].sum(axis=0), book.limits.cost[today].sum()

    def margins(counts: Floats) -> Floats:
        seen = Seen(counts, typical[-2], so_far + counts)
        return np.where(is_open, book.margins(policy, decision, seen, typical[-1], spent), -np.inf)

    # Where more regions call for a campaign than there is room for, one must pass the weakest of the others.
    usual = margins(typical[-1:])[0]
    best = np.r_[np.sort(np.maximum(usual, 0))[::-1], np.zeros(room + 1)]
    bar = np.where(usual >= best[room - 1], best[room], best[room - 1])
    counts = np.round(np.geomspace(1, book.people + 1, _COUNTS)) - 1
    passes = (margins(counts) > bar).any(axis=0)
    for _ in range(3):
        first, regions = (margins(counts) > bar).argmax(axis=0), np.arange(len(bar))
        low, high = counts[np.maximum(first - 1, 0), regions], counts[first, regions]
        counts = np.ceil(np.linspace(low, high, _COUNTS))
    triggers = np.where(passes, high, np.nan)
    is_passed, is_ordered = followed.reports[:, decision] >= triggers, followed.ordered == decision
    caught, heeded = (
        float(x[y].mean()) if y.any() else None
        for x, y in ((is_passed, is_ordered), (is_ordered, is_passed))
    )
    is_affordable = 1.0 * (limits.cost <= limits.stock[decision])
    return Triggers(
        decision,
        room,
        typical[-1],
        triggers,
        is_affordable,
        is_ordered.mean(axis=0),
        caught,
        heeded,
    )
