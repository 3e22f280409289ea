"""A rule's decision: it scores each region, and orders campaigns in the best ones above 0.

Its arguments are the reports so far, its own orders, and what was known beforehand. None of them holds a future's
parameters, its state or its luck. Arrays by region have a lane for each future: (regions × lanes).
"""

import math
from typing import NamedTuple

from raysched.arrays import Floats, Ints
from raysched.kernel.native.cache import compiled, inlined, internal
from raysched.kernel.native.lanes import load, quick_log, store, width
from raysched.kernel.native.rows import combine
from raysched.kernel.solver.mixing import Mixing, mix

# The weights of what a rule sees. A region's score is the sum of
#
#     its `base` for that decision
#     incidence × the latest reports in 100,000 people
#     attack_rate × all its reports in 100,000 people
#     pressure × log(its signal + e^neighbours × the signal that mixing brings + e^floor)
#     saturation × log(1 + all its reports in 100,000 people / e^saturated)
#     cases × log(1 + all its reports)
#     spent × the share of the whole supply that is gone
#
# where a signal is the latest reports + memory × those before them.
WEIGHTS = (
    *("incidence", "attack_rate", "pressure", "neighbours", "floor"),
    *("memory", "saturation", "saturated", "cases", "spent"),
)
_INCIDENCE, _ATTACK_RATE, _PRESSURE, _NEIGHBOURS, _FLOOR = range(5)
_MEMORY, _SATURATION, _SATURATED, _CASES, _SPENT = range(5, 10)
NOT_ORDERED = -1


class Limits(NamedTuple):
    """What may be ordered. The first four have an entry for each decision."""

    days: Ints
    starts: Ints
    teams: Ints  # that are not busy with a campaign which was ordered beforehand
    stock: Floats  # what has come in by then, less those campaigns
    cost: Floats  # of each region's campaign, in doses from the stock; infinite if it can have none
    busy: int  # the days from an order until its team is free


class Regions(NamedTuple):
    per_head: Floats  # 100,000 over each one's people
    links: Mixing  # between different regions
    lanes: int
    signal: Floats  # scratch (1, regions × lanes), like the next
    brought: Floats
    scores: Floats


class Seen(NamedTuple):
    """The reports of the latest period, of the one before, and of all."""

    latest: Floats
    before: Floats
    total: Floats


@internal
def score(regions: Regions, base: Floats, weights: Floats, seen: Seen, around: Floats) -> None:
    """Fill in `regions.scores`, but for the stock. `around` are the latest reports that mixing brings."""
    combine(1.0, around, weights[_MEMORY], seen.before, regions.signal)
    if weights[_PRESSURE]:
        mix(regions.links, regions.lanes, regions.signal, regions.brought)
    neighbours, floor = math.exp(weights[_NEIGHBOURS]), math.exp(weights[_FLOOR])
    saturating = math.exp(-weights[_SATURATED])
    for k in range(len(base)):
        per_head = regions.per_head[k]
        for j in range(k * regions.lanes, (k + 1) * regions.lanes, width(around)):
            latest, total = load(seen.latest, j), load(seen.total, j)
            signal = latest + weights[_MEMORY] * load(seen.before, j)
            value = (weights[_INCIDENCE] * latest + weights[_ATTACK_RATE] * total) * per_head
            value += weights[_PRESSURE] * quick_log(
                signal + neighbours * load(regions.brought, j) + floor
            )
            value += weights[_SATURATION] * quick_log(1.0 + total * (per_head * saturating))
            value += weights[_CASES] * quick_log(1.0 + total)
            store(regions.scores, j, value + base[k])


@inlined
def least_score(limits: Limits, weights: Floats, spent: float) -> float:
    """What a score must exceed, once so many doses are gone."""
    return -weights[_SPENT] * spent / max(limits.stock[-1], 1.0)


@internal
def order(
    limits: Limits, regions: Regions, weights: Floats, decision: int, ordered: Ints, spent: Floats
) -> None:
    """Enter this decision in `ordered` for the regions that it chooses, and their doses in `spent` (lanes).

    Of equal scores the first region wins. One that the stock cannot cover is passed over.
    """
    lanes, count = regions.lanes, len(limits.cost)
    for lane in range(lanes):
        teams = limits.teams[decision]
        for k in range(count):
            earlier = ordered[k * lanes + lane]
            if (
                earlier != NOT_ORDERED
                and limits.days[earlier] + limits.busy > limits.days[decision]
            ):
                teams -= 1
        least = least_score(limits, weights, spent[lane])
        for _ in range(min(limits.starts[decision], teams)):
            best, highest, left = -1, least, limits.stock[decision] - spent[lane]
            for k in range(count):
                at = k * lanes + lane
                if (
                    regions.scores[at] > highest
                    and limits.cost[k] <= left
                    and ordered[at] == NOT_ORDERED
                ):
                    best, highest = k, regions.scores[at]
            if best < 0:
                break
            ordered[best * lanes + lane] = decision
            spent[lane] += limits.cost[best]


@compiled
def decide_once(
    limits: Limits,
    regions: Regions,
    base: Floats,
    weights: Floats,
    decision: int,
    seen: Seen,
    around: Floats,
    ordered: Ints,
    spent: Floats,
) -> float:
    """Make one decision outside a simulation. Returns what a score had to exceed in the first lane."""
    least = least_score(limits, weights, spent[0])
    score(regions, base, weights, seen, around)
    order(limits, regions, weights, decision, ordered, spent)
    return least
