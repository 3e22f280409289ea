"""The search for one plan, by sample-average approximation: explore on a sample of the futures,
then descend on ever larger samples, then smooth and round."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.projection import repair
from raysched.planning.options import OptimizerOptions
from raysched.planning.scorer import Scorer
from raysched.planning.search.decisions import DailyDoses, Decisions
from raysched.planning.search.descent import Stop, descend
from raysched.planning.search.genetic import evolve
from raysched.planning.search.luck import allow_for_luck
from raysched.planning.search.optimizers import OPTIMIZERS
from raysched.progress import Advance, ignore
from raysched.tables import Columns, split_by

_LARGEST_SAMPLE, _GROWTH = 1 << 15, 4
_MANY_STRATA = 256  # whose scenarios are so slow that the first sample is smaller
_CHECK_SAMPLE = (512, 4096)  # the least and the most scenarios on which the error is found
# The peak is rounded off by these shares of its height in turn, so descent does not stall on a kink.
_SOFTNESS = (3e-3, 3e-4, 3e-5)


@dataclass(frozen=True)
class SearchResult:
    plan: Floats  # in whole vials
    scenarios: int  # in the last sample that was searched on
    error: float | None  # the share of its objective that more search, on a fresh sample, gained
    history: Columns  # the phase and the best objective, by step


def search(
    scorer: Scorer,
    decisions: Decisions,
    starts: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> SearchResult:
    """The best decision found for the scorer's futures, from the valid ones `starts` among others.

    Where there is no gradient, or no convex set to descend in, the genetic algorithm does all the work.
    """
    convex = decisions.convex if scorer.simulation.has_gradient else None
    options = options if convex else options.model_copy(update={"method": "ga"})
    optimizer, rng = OPTIMIZERS[options.method], generator(context.seed, context.prefix + "search")
    sample = partial(_sample, scorer, rng=rng)
    if convex and optimizer.descends and scorer.has_luck:
        found = search(scorer.without_luck, decisions, starts, options, title, context)
        return _checked_with_chance(found, scorer, convex, starts, options, title, context)

    def refine_on(working: Scorer, plans: Floats, softnesses: tuple[float, ...]) -> Floats:
        assert convex
        count = working.futures.count
        phase, steps = _phase(count), options.iterations * len(softnesses)
        with context.reporter.progress(f"{title}: {phase}", steps) as advance:
            plan, history[phase] = refine(
                working, convex, plans, options, context.within(str(count)), softnesses, advance
            )
        return plan

    size = _first_sample(scorer, options)
    working, history = sample(size), dict[str, Floats]()
    # With later doses, the repair of every child would take longer than the descent.
    if convex and optimizer.descends and (convex.follow_ups or not optimizer.explores):
        plans = _random_plans(convex, options.starts, generator(context.seed, context.prefix))
    else:
        plans, history["genetic"] = evolve(
            working,
            decisions,
            starts,
            options,
            f"{title}: genetic search",
            context,
            optimizer.descends,
        )
    plan = plans[0]
    if convex and optimizer.descends:
        ranked = starts[np.argsort(working.score(starts), kind="stable")]
        count = options.starts
        known = ranked[: max(count // 2, 1)]
        if convex.follow_ups:  # each step then takes a slow projection
            count = math.ceil(count / 3)
            known = ranked[:count]
        others = _diverse(plans, count - len(known))
        softnesses = _softnesses(scorer)
        plan = refine_on(working, np.concatenate([known, others]), softnesses)
        while options.scenarios == "auto" and working is not scorer and size < _LARGEST_SAMPLE:
            size *= _GROWTH
            working, before = sample(size), plan
            plan = refine_on(working, before[None], softnesses[1:])
            if _gain(working, before, plan) < options.tolerance:
                break
    plan, error = decisions.rounded(working, plan, options.literal), None
    if convex:
        fresh = sample(int(np.clip(working.futures.count, *_CHECK_SAMPLE)))
        with context.reporter.progress(f"{title}: checking", options.iterations) as advance:
            check = context.within("check")
            further, _ = refine(fresh, convex, plan[None], options, check, _SOFTNESS[-1:], advance)
        error = _gain(fresh, plan, further)
    return SearchResult(plan, working.futures.count, error, _table(history))


def _random_plans(constraints: Constraints, count: int, rng: np.random.Generator) -> Floats:
    """Valid plans, each of which favours some columns over others."""
    uniform = rng.uniform(constraints.low, constraints.high, (count, *constraints.shape))
    return repair(constraints, uniform * rng.exponential(size=(count, 1, constraints.shape[1])))


def revise_by_descent(
    scorer: Scorer,
    constraints: Constraints,
    starts: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> SearchResult:
    """Revise a plan by one descent, from the best of valid plans `starts`, of which one was searched for
    earlier."""
    if scorer.has_luck:
        found = revise_by_descent(scorer.without_luck, constraints, starts, options, title, context)
        return _checked_with_chance(found, scorer, constraints, starts, options, title, context)
    size = _first_sample(scorer, options) * (_GROWTH if options.scenarios == "auto" else 1)
    working = _sample(scorer, size, generator(context.seed, context.prefix + "search"))
    start, softnesses = starts[[np.argmin(working.score(starts))]], _softnesses(scorer)[1:]
    with context.reporter.progress(title, options.iterations * len(softnesses)) as advance:
        plan, values = refine(working, constraints, start, options, context, softnesses, advance)
    plan = DailyDoses(constraints).rounded(working, plan)
    count = working.futures.count
    return SearchResult(plan, count, None, _table({_phase(count): values}))


def _checked_with_chance(
    found: SearchResult,
    scorer: Scorer,
    constraints: Constraints,
    starts: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> SearchResult:
    """The result for futures with chance, from the one that was `found` for their equations."""
    plans = np.concatenate([found.plan[None], starts])
    if not (
        evolved := allow_for_luck(
            scorer, constraints, plans, options, title, context.within("luck")
        )
    ):
        return found
    phases = {x: y["objective"] for x, y in split_by(found.history, "phase").items()}
    history = _table(phases | {"genetic, with chance": evolved.history})
    return SearchResult(evolved.plan, evolved.scenarios, None, history)


def _sample(scorer: Scorer, count: int, rng: np.random.Generator) -> Scorer:
    # A sample that is most of the set saves little, and adds its own error.
    if count * 1.5 >= scorer.futures.count:
        return scorer
    return scorer.on(scorer.futures.sample(count, rng))


def _softnesses(scorer: Scorer) -> tuple[float, ...]:
    """The softness of each phase of a descent.

    Where there is no peak to round off, the phases differ only in their tolerance.
    """
    return _SOFTNESS[:: 1 if scorer.simulation.has_kinks else 2]


def _phase(scenarios: int) -> str:
    return f"gradient, {scenarios:,} scenarios" if scenarios > 1 else "gradient"


def _table(history: dict[str, Floats]) -> Columns:
    values = np.concatenate(list(history.values()))
    phases = np.repeat(list(history), list(map(len, history.values())))
    return {"step": np.arange(1, len(values) + 1), "phase": phases, "objective": values}


def _first_sample(scorer: Scorer, options: OptimizerOptions) -> int:
    if options.scenarios == "all":
        return scorer.futures.count
    if options.scenarios != "auto":
        return options.scenarios
    optimizer = OPTIMIZERS[options.method]
    size = optimizer.first_sample
    if optimizer.descends and scorer.simulation.strata > _MANY_STRATA:
        size //= _GROWTH
    if scorer.risk.weight:  # a tail needs more scenarios than a mean does
        size *= int(np.clip(0.25 / (1 - scorer.risk.level), 1, 16))
    return size


def refine(
    scorer: Scorer,
    constraints: Constraints,
    plans: Floats,
    options: OptimizerOptions,
    context: Context,
    softnesses: tuple[float, ...] = _SOFTNESS,
    advance: Advance = ignore,
) -> tuple[Floats, Floats]:
    """Descend from valid `plans`, keeping the better third at each softness.

    Returns the best plan, which is no worse than any of them, and the values on the way.
    """
    values, history = scorer.score(plans), []
    best, least = plans[np.argmin(values)], values.min()
    for index, softness in enumerate(softnesses):
        tolerance = max(options.tolerance, softness) / (2 if constraints.follow_ups else 10)
        stop = Stop(tolerance, options.iterations)
        plans, soft_values = descend(
            scorer,
            constraints,
            plans,
            softness * abs(least),
            stop,
            context.within(str(index)),
            advance,
        )
        values = scorer.score(plans)
        plans = plans[np.argsort(values, kind="stable")[: math.ceil(len(plans) / 3)]]
        # What rounding the peak off added is taken out again, so that phases can be compared.
        history.append(np.minimum(soft_values - soft_values[-1] + values.min(), least))
        if values.min() < least:
            best, least = plans[0], values.min()
    return best, np.concatenate(history)


def _gain(scorer: Scorer, plan: Floats, later_plan: Floats) -> float:
    """What a later plan gains over the first, as a share of the first one's objective."""
    before, after = scorer.score(np.array([plan, later_plan]))
    return float(max(before - after, 0) / abs(before)) if before else 0.0


def _diverse(plans: Floats, count: int) -> Floats:
    """The first plan, then each time the one that is farthest from those chosen."""
    chosen = [0]
    distances = np.full(len(plans), np.inf)
    while len(chosen) < min(count, len(plans)):
        distances = np.minimum(distances, np.abs(plans - plans[chosen[-1]]).sum(axis=(1, 2)))
        chosen.append(int(np.argmax(distances)))
    return plans[chosen[: max(count, 0)]]
