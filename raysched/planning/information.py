"""What it would be worth to know the truth before planning, and which unknowns matter."""

from dataclasses import replace
from typing import Any

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context, Memory
from raysched.planning.limits import Limits
from raysched.planning.options import OptimizerOptions
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.planning.search import refine
from raysched.scenarios.sets import ScenarioSet

_SCENARIOS, _BINS = 4096, 4


def value_of_information(
    scorer: Scorer,
    limits: Limits,
    plan: Floats,
    count: int,
    options: OptimizerOptions,
    context: Context,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The mean gain from planning for each of `count` scenarios alone, and a table of unknowns.

    For each unknown, `variance_share` is how much of the outcome's variance it explains, and
    `value` what knowing its quartile would gain: a lower bound, from the plans found here.
    """
    rng = generator(context.seed, "information")
    scorer = replace(scorer, risk=Risk())
    sample = scorer.scenarios.resample(count, rng)
    plans, gains = [plan], []
    with context.audience.progress("Value of information", count) as advance:
        for point in sample.points:
            alone = scorer.on(ScenarioSet(sample.columns, point[None], np.ones(1)))
            plans.append(
                refine(alone, limits, plan[None], options, replace(context, memory=Memory()))[0]
            )
            gains.append(-np.diff(alone.score(np.array([plan, plans[-1]])))[0])
            advance(1)
    many = scorer.on(scorer.scenarios.resample(_SCENARIOS, rng))
    outcomes = many.outcomes(np.array(plans))
    choosing = rng.random(_SCENARIOS) < 0.5
    own, shares, values = outcomes[0], [], []
    for column in many.scenarios.points.T:
        edges = np.unique(np.quantile(column, np.arange(1, _BINS) / _BINS, method="lower"))
        bins = np.unique(np.searchsorted(edges, column), return_inverse=True)[1]
        means = np.bincount(bins, own) / np.bincount(bins)
        shares.append(float(means[bins].var() / own.var()) if own.var() else 0.0)
        # Plans are chosen on one half of the scenarios, and judged on the other.
        chosen = np.argmin([np.bincount(bins, row * choosing) for row in outcomes], axis=0)
        values.append(
            max(float((own - outcomes[chosen[bins], np.arange(_SCENARIOS)])[~choosing].mean()), 0)
        )
    order = np.argsort(shares, kind="stable")[::-1]
    table = {
        "quantity": np.array(sample.columns, str)[order],
        "variance_share": np.array(shares)[order],
        "value": np.array(values)[order],
    }
    summary = {
        "perfect": float(np.mean(gains)),
        "standard_error": float(np.std(gains, ddof=1) / np.sqrt(count)),
        "percent": float(100 * np.mean(gains) / abs(own.mean())) if own.mean() else 0.0,
        "scenarios": count,
    }
    return summary, table
