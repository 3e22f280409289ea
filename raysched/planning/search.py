"""The search for one plan: by the genetic algorithm, by gradients, or by both."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Advance, Context
from raysched.planning.descent import descend
from raysched.planning.genetic import evolve
from raysched.planning.limits import Limits
from raysched.planning.options import OptimizerOptions
from raysched.planning.projection import repair
from raysched.planning.scorer import Scorer
from raysched.planning.steady import steady

_FIRST_SAMPLE, _GA_SAMPLE, _LARGEST_SAMPLE, _GROWTH = 128, 256, 1 << 15, 4
# The peak is rounded off by these shares of its height in turn, so descent does not stall on a kink.
_SOFTNESS = (3e-3, 3e-4, 3e-5)


@dataclass(frozen=True)
class Found:
    """A plan in whole doses. `error` is the share of its objective that more search still gained."""

    plan: Floats
    scenarios: int  # in the last sample that was searched on
    error: float
    phases: list[str]  # by iteration
    values: Floats


def search(
    scorer: Scorer,
    limits: Limits,
    starts: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> Found:
    """The best plan found for the scorer's scenarios, from valid plans `starts` among others."""
    whole = scorer.scenarios
    rng = generator(context.seed, context.prefix + "search")
    # A tail needs more scenarios than a mean does.
    boost = int(np.clip(0.25 / (1 - scorer.risk.level), 1, 16)) if scorer.risk.weight else 1
    size = {
        "all": whole.count,
        "auto": boost * (_GA_SAMPLE if options.method == "ga" else _FIRST_SAMPLE),
    }.get(str(options.scenarios)) or int(options.scenarios)

    def sample(count: int) -> Scorer:
        # A sample that is most of the set saves little, and adds its own error.
        return scorer if count * 1.5 >= whole.count else scorer.on(whole.sample(count, rng))

    working, history = sample(size), dict[str, Floats]()
    if options.method == "gradient":
        random = rng.uniform(limits.low, limits.high, (options.starts, *limits.low.shape))
        plans = repair(
            limits, random * rng.exponential(size=(options.starts, 1, limits.low.shape[1]))
        )
    else:
        plans, history["genetic"] = evolve(
            working, limits, starts, options, f"{title}: genetic search", context
        )
    plan = plans[0]
    if options.method != "ga":
        known = starts[
            np.argsort(working.score(starts), kind="stable")[: max(options.starts // 2, 1)]
        ]
        others = _diverse(plans, options.starts - len(known))
        plans, error = np.concatenate([known, others]), np.inf
        for softnesses in (_SOFTNESS, *[_SOFTNESS[-2:]] * 8):
            before = working.score(plans).min()
            count = working.scenarios.count
            phase = "gradient" + f", {count:,} scenarios" * (count > 1)
            with context.audience.progress(
                f"{title}: {phase}", options.iterations * len(softnesses)
            ) as advance:
                plan, history[phase] = refine(
                    working, limits, plans, options, context.within(str(size)), softnesses, advance
                )
            if softnesses is not _SOFTNESS:
                error = _gain(before, working.score(plan[None])[0])
            if (
                working is scorer
                or options.scenarios != "auto"
                or error < options.tolerance
                or size >= _LARGEST_SAMPLE
            ):
                break
            size *= _GROWTH
            working, plans = sample(size), plan[None]
    plan = limits.whole(plan if options.literal else steady(working, limits, plan))
    fresh = sample(min(max(working.scenarios.count, 512), 4096))
    with context.audience.progress(f"{title}: checking", options.iterations) as advance:
        further, _ = refine(
            fresh, limits, plan[None], options, context.within("check"), _SOFTNESS[-1:], advance
        )
    phases = [phase for phase, values in history.items() for _ in values]
    error = _gain(*fresh.score(np.array([plan, further])))
    return Found(
        plan, working.scenarios.count, error, phases, np.concatenate(list(history.values()))
    )


def refine(
    scorer: Scorer,
    limits: Limits,
    plans: Floats,
    options: OptimizerOptions,
    context: Context,
    softnesses: tuple[float, ...] = _SOFTNESS,
    advance: Advance = lambda _: None,
) -> tuple[Floats, Floats]:
    """Descend from valid `plans`, keeping the better third at each softness. Returns the best
    plan, which is no worse than any of them, and the values on the way."""
    values, history = scorer.score(plans), []
    best, least = plans[np.argmin(values)], values.min()
    for index, softness in enumerate(softnesses):
        tolerance = max(options.tolerance / 10, softness / 10)
        arguments = (
            softness * abs(least),
            tolerance,
            options.iterations,
            context.within(str(index)),
            advance,
        )
        plans, path = descend(scorer, limits, plans, *arguments)
        values = scorer.score(plans)
        plans = plans[np.argsort(values, kind="stable")[: -(-len(plans) // 3)]]
        # What rounding the peak off added is taken out again, so that phases can be compared.
        history.append(np.minimum(path - path[-1] + values.min(), least))
        if values.min() < least:
            best, least = plans[0], values.min()
    return best, np.concatenate(history)


def _gain(before: float, after: float) -> float:
    return float(max(before - after, 0) / abs(before)) if before else 0.0


def _diverse(plans: Floats, count: int) -> Floats:
    """The first plan, then each time the one that is farthest from those chosen."""
    chosen = [0]
    distances = np.full(len(plans), np.inf)
    while len(chosen) < min(count, len(plans)):
        distances = np.minimum(distances, np.abs(plans - plans[chosen[-1]]).sum(axis=(1, 2)))
        chosen.append(int(np.argmax(distances)))
    return plans[chosen[: max(count, 0)]]
