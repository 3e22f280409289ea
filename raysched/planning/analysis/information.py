"""The expected value of perfect information, and which unknowns matter."""

from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.model.dynamics import OWN_LUCK
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.options import OptimizerOptions
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.planning.search.sample_average import refine
from raysched.scenarios.ensemble import MEMBER
from raysched.scenarios.futures import Futures
from raysched.tables import Columns

_SCENARIOS, _BINS = 4096, 4


@dataclass(frozen=True)
class Information:
    """The value of knowing the future, and the unknowns that matter most.

    `perfect` is the mean gain from planning for each of some `scenarios` alone.

    In `drivers`, `variance_share` is how much of the outcome's variance an unknown's quartile
    explains, and `value` what knowing that would gain: a lower bound, from the plans found here.
    """

    perfect: float
    standard_error: float
    percent: float
    scenarios: int
    drivers: Columns


def value_of_information(
    scorer: Scorer,
    constraints: Constraints,
    plan: Floats,
    count: int,
    options: OptimizerOptions,
    context: Context,
) -> Information:
    rng = generator(context.seed, "information")
    scorer = replace(scorer, risk=Risk())
    sample = scorer.on(scorer.futures.resample(count, rng))
    shared = sample.serial(), context.serial()
    calls = [(*shared, index, constraints, plan, options) for index in range(count)]
    with context.reporter.progress("Value of information", count) as advance:
        informed, gains = zip(*context.map(_informed, calls, advance), strict=True)
    many = scorer.futures.resample(_SCENARIOS, rng)
    outcomes = scorer.on(many).outcomes(np.array([plan, *informed]))
    mean = float(outcomes[0].mean())
    return Information(
        perfect=float(np.mean(gains)),
        standard_error=float(np.std(gains, ddof=1) / np.sqrt(count)),
        percent=float(100 * np.mean(gains) / abs(mean)) if mean else 0.0,
        scenarios=count,
        drivers=_drivers(many, outcomes, rng),
    )


def _informed(
    scorer: Scorer,
    context: Context,
    index: int,
    constraints: Constraints,
    plan: Floats,
    options: OptimizerOptions,
) -> tuple[Floats, float]:
    """The plan for one scenario alone, and what it gains there."""
    alone = scorer.on(scorer.futures.take(np.array([index])))
    informed, _ = refine(alone, constraints, plan[None], options, context)
    before, after = alone.score(np.array([plan, informed]))
    return informed, before - after


def _drivers(futures: Futures, outcomes: Floats, rng: np.random.Generator) -> Columns:
    """The unknowns that drive the outcome, from the outcomes (plans, scenarios) of the recommended plan and
    then of the informed ones.

    For each quartile a plan is chosen on one half of the scenarios, and judged on the other.
    """
    is_for_choosing = rng.random(futures.count) < 0.5
    recommended, shares, values = outcomes[0], [], []
    is_shared = ~np.isnan(futures.points).any(axis=0)  # by all members of an ensemble
    is_shared &= np.array(futures.layout.labels, str) != OWN_LUCK.name
    labels = np.array(futures.layout.labels, str)[is_shared]
    for label, column in zip(labels, futures.points.T[is_shared], strict=True):
        edges = np.quantile(column, np.arange(1, _BINS) / _BINS, method="lower")
        edges = np.unique(column if label == MEMBER else edges)
        bins = np.unique(np.searchsorted(edges, column), return_inverse=True)[1]
        means = np.bincount(bins, recommended) / np.bincount(bins)
        shares.append(float(means[bins].var() / recommended.var()) if recommended.var() else 0.0)
        chosen = np.argmin([np.bincount(bins, row * is_for_choosing) for row in outcomes], axis=0)
        gains = recommended - outcomes[chosen[bins], np.arange(futures.count)]
        values.append(max(float(gains[~is_for_choosing].mean()), 0))
    order = np.argsort(shares, kind="stable")[::-1]
    return {
        "quantity": labels[order],
        "variance_share": np.array(shares)[order],
        "value": np.array(values)[order],
    }
