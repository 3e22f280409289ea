"""Policies compared on luck that the search never met, and what the recommended one orders."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.kernel.response.rule import NOT_ORDERED
from raysched.model.strata import ALL_REGIONS
from raysched.phrases import joined
from raysched.planning.compare.differences import Difference, paired_differences
from raysched.planning.compare.evaluation import bands_of, fraction_warnings
from raysched.planning.response.campaigns import Campaign
from raysched.planning.response.contest import Contest
from raysched.planning.response.search import (
    ADAPTIVE,
    ATTACK_RATE,
    FIXED,
    NO_RESERVE,
    THRESHOLD,
    Rules,
)
from raysched.planning.response.triggers import Triggers, find_triggers
from raysched.planning.risk import Risk
from raysched.scenarios.ensemble import EnsembleLayout
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import FutureSets
from raysched.tables import Columns, long_table, stacked

ROUNDS = {1: "one_round", 2: "two_rounds"}
BUILT_IN = ("none", ATTACK_RATE, THRESHOLD, FIXED, NO_RESERVE, ADAPTIVE, *ROUNDS.values())
CLEAR_GAIN = 1.0  # per cent, which the lower end of its interval must pass
_FOLLOWED, _FOLLOWED_VALUES = (
    1024,
    30_000_000,
)  # futures whose courses are kept, and their days × regions
_SOLVES_FOR_CAMPAIGNS = 1 << 15
_STILL_HIGH = 0.8  # of its highest day
_SMALL_GAIN, _LARGE_GAIN = 0.1, 5  # per cent
_FEW_CAUGHT, _FEW_HEEDED = 0.7, 0.5


@dataclass(frozen=True)
class Order:
    campaign: Campaign
    # What it averts on average, given today's other campaigns and no later one.
    averted: Difference


@dataclass(frozen=True)
class Course:
    """What a policy orders from today on, on average over the futures."""

    doses: float
    from_stock: float
    chances: Floats  # of a campaign, by region
    days: Floats  # the mean day of its order, if it comes; else NaN
    curves: Columns
    peak_of_mean: float
    is_unfinished: bool  # whether the outbreak is still high on the last day
    triggers: Triggers | None


@dataclass(frozen=True)
class Assessment:
    tests: dict[str, Difference]  # what the recommended policy gains over each
    courses: dict[str, Course]
    recommended: str
    gain_of_rule: Difference  # over the best threshold
    orders: list[Order]
    members: dict[str, dict[str, float]]  # of an ensemble: each policy's mean outcome
    followed: int  # the number of futures behind the courses
    outcomes: Columns
    warnings: list[str]

    @property
    def curves(self) -> Columns:
        return stacked({name: each.curves for name, each in self.courses.items()}, "policy")


class _Entry(NamedTuple):
    contest: Contest
    policy: Floats


def recommend(contest: Contest, sets: FutureSets, rules: Rules, context: Context) -> str:
    """The name of the policy to follow, without the comparison of all."""
    scorer = replace(contest, features=rules.features).scorer(context.backend.pool, sets.test)
    outcomes = scorer.outcomes(np.array([rules.policies[x] for x in (ADAPTIVE, THRESHOLD)]))
    return _recommended(
        paired_differences(outcomes, sets.test.probabilities, sets.batches, scorer.risk)[1]
    )


def _recommended(gain: Difference) -> str:
    """The searched rule if its gain over the best threshold is clear, and otherwise that threshold."""
    return (
        ADAPTIVE if gain.percent_interval and gain.percent_interval[0] > CLEAR_GAIN else THRESHOLD
    )


def assess(
    contest: Contest,
    sets: FutureSets,
    rules: Rules,
    in_other_rounds: dict[str, Rules],
    context: Context,
) -> Assessment:
    """`in_other_rounds` has the rules for another number of rounds, by its name in `ROUNDS`."""
    contest, test = replace(contest, features=rules.features), sets.test
    entries, outcomes = dict(_entries(contest, rules, in_other_rounds)), {}
    with context.reporter.progress(f"Scoring on {test.count:,} futures", len(entries)) as advance:
        for name, (own, policy) in entries.items():
            outcomes[name] = own.scorer(context.backend.pool, test).outcomes(policy[None])[0]
            advance(1)

    def against(*names: str) -> list[Difference]:
        rows = np.array([outcomes[name] for name in names])
        return paired_differences(
            rows, test.probabilities, sets.batches, contest.problem.objective.risk
        )[1:]

    (gain,) = against(ADAPTIVE, THRESHOLD)
    recommended = _recommended(gain)
    today = contest.rulebook.first_orders(entries[recommended].policy)
    values = (contest.problem.days + 1) * len(contest.problem.dynamics.strata)
    count = int(np.clip(_FOLLOWED_VALUES // values, 64, _FOLLOWED))
    sample = test.resample(count, generator(context.seed, "curves"))
    calls = [
        (replace(own), policy, sample, name == recommended)
        for name, (own, policy) in entries.items()
    ]
    with context.reporter.progress("Epidemic curves", len(calls)) as advance:
        courses = dict(zip(entries, context.map(_course, calls, advance), strict=True))
    orders = _orders(contest, sets, today, context)
    by_scenario = np.array(list(outcomes.values()))
    weights = np.broadcast_to(test.probabilities, by_scenario.shape)
    return Assessment(
        tests=dict(zip(entries, against(recommended, *entries), strict=True)),
        courses=courses,
        recommended=recommended,
        gain_of_rule=gain,
        orders=orders,
        members=_by_member(test, outcomes),
        followed=count,
        outcomes=long_table(
            {"weight": weights, "outcome": by_scenario},
            policy=list(entries),
            scenario=np.arange(test.count),
        ),
        warnings=[
            *_warnings(contest, courses[recommended], gain, orders),
            *fraction_warnings(contest.problem, sample, contest.solver.steps),
        ],
    )


def _entries(
    contest: Contest, rules: Rules, in_other_rounds: dict[str, Rules]
) -> Iterator[tuple[str, _Entry]]:
    book, response = contest.rulebook, contest.response
    yield "none", _Entry(contest, book.policy())
    for name, campaigns in response.schedules.items():
        yield (
            name,
            _Entry(
                contest.of(response.following(response.still_to_order(campaigns))), book.policy()
            ),
        )
    for name, threshold in response.thresholds.items():
        yield name, _Entry(contest, book.threshold(threshold))
    yield ATTACK_RATE, _Entry(contest, book.by_attack_rate)
    for name, policy in rules.policies.items():
        yield name, _Entry(contest, policy)
    for rounds, name in ROUNDS.items():
        if other := in_other_rounds.get(name):
            own = replace(contest.of(response.in_rounds(rounds)), features=other.features)
            yield name, _Entry(own, other.policies[ADAPTIVE])


def _course(contest: Contest, policy: Floats, sample: Futures, with_triggers: bool) -> Course:
    response, followed = contest.response, contest.followed(policy, sample)
    design, is_ordered = response.design, followed.ordered != NOT_ORDERED
    chances = is_ordered.mean(axis=0)
    days = (response.days[followed.ordered] * is_ordered).mean(axis=0) / np.where(
        chances, chances, np.nan
    )
    doses = design.rounds * chances @ design.by_region
    for each in response.listed:
        chances[each.region], days[each.region] = 1, each.ordered
        doses += each.all_doses
    values = np.concatenate(
        [followed.objective, followed.objective.sum(axis=-1, keepdims=True)], axis=-1
    )
    mean = values[..., -1].mean(axis=0, dtype=float)
    curves = long_table(
        bands_of(values),
        day=contest.first_day + np.arange(len(mean)),
        quantity=["(objective)"],
        region=[*contest.problem.dynamics.strata.regions, ALL_REGIONS],
    )
    triggers = None
    if with_triggers:
        triggers = find_triggers(contest, policy, contest.rulebook.first_orders(policy), followed)
    is_unfinished = bool(mean[-7:].mean() > _STILL_HIGH * mean.max())
    from_stock = doses / (1 - design.wastage)
    return Course(
        float(doses),
        float(from_stock),
        chances,
        days,
        curves,
        float(mean.max()),
        is_unfinished,
        triggers,
    )


def _orders(contest: Contest, sets: FutureSets, today: list[int], context: Context) -> list[Order]:
    if not today:
        return []
    response, book = contest.response, contest.rulebook
    choices = [today, *([k for k in today if k != left_out] for left_out in today)]
    policies = np.array([book.beginning_with(book.policy(), regions) for regions in choices])
    rows = np.arange(
        0, sets.test.count, math.ceil(sets.test.count * len(policies) / _SOLVES_FOR_CAMPAIGNS)
    )
    futures = sets.test.take(rows)
    scorer = contest.of(replace(response, dose_value=0.0)).scorer(context.backend.pool, futures)
    averted = paired_differences(
        scorer.outcomes(policies), futures.probabilities, sets.batches[rows], Risk()
    )
    orders = [
        Order(response.design.campaign(k, response.opens), x)
        for k, x in zip(today, averted[1:], strict=True)
    ]
    return sorted(orders, key=lambda each: -each.averted.gain / each.campaign.doses)


def _by_member(test: Futures, outcomes: dict[str, Floats]) -> dict[str, dict[str, float]]:
    members = test.layout.members if isinstance(test.layout, EnsembleLayout) else {}
    return {
        member: {
            name: float(np.average(x, weights=test.weights * (test.points[:, 0] == at)))
            for name, x in outcomes.items()
        }
        for at, member in enumerate(members)
    }


def _warnings(
    contest: Contest, course: Course, gain: Difference, orders: list[Order]
) -> Iterator[str]:
    regions = contest.problem.dynamics.strata.regions
    if _recommended(gain) == THRESHOLD and gain.percent > _LARGE_GAIN:
        yield (
            f"The searched rule gains {gain.percent:.0f}% over the threshold, but the test futures are too few to be "
            "sure of that. More inference.held_out or scenarios.futures would tell."
        )
    if idle := [regions[x.campaign.region] for x in orders if x.averted.percent < _SMALL_GAIN]:
        yield (
            f"A campaign in {joined(idle)} averts less than {_SMALL_GAIN}% of what is to come. If its doses could "
            "serve another outbreak, say what they are worth there with response.stock_value."
        )
    response = contest.response
    if (short := -response.limits.stock[response.days.searchsorted(response.opens)]) >= 1:
        yield f"The campaigns that are ordered take {short:,.0f} doses more than have come into the stock."
    if not response.can_order.any():
        yield "No campaign can be ordered: the stock cannot cover any region that may still get one."
    elif course.is_unfinished:
        yield (
            "On the last day the outbreak is still near its height, on average. A campaign may then only "
            "postpone cases, and late campaigns and a reserve are worth more than they seem. Raise `days`."
        )
    if triggers := course.triggers:
        caught, heeded = (1 if x is None else x for x in (triggers.caught, triggers.heeded))
        if triggers.chances.sum() > 0.1 and (caught < _FEW_CAUGHT or heeded < _FEW_HEEDED):
            yield (
                "The triggers are a rough guide, since the rule also weighs what other regions report. They catch "
                f"{caught:.0%} of its next orders, and it orders {heeded:.0%} of the regions that pass one. "
                "Decide again from the new counts, and do not order by the triggers alone."
            )
