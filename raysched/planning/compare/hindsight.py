"""Plans scored in a fit to what then happened, beside the plan that knew it."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.context import Context
from raysched.planning.compare.differences import Difference, paired_differences
from raysched.planning.options import OptimizerOptions
from raysched.planning.problem import Problem
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.planning.search.decisions import DailyDoses
from raysched.planning.search.policies import why_doses_have_no_effect
from raysched.planning.search.sample_average import search

WEEKLY, ONCE, REALLY_GIVEN, FORESIGHT = "weekly", "once", "really_given", "foresight"


@dataclass(frozen=True)
class Score:
    plan: Floats
    outcomes: Floats  # by scenario
    over_pro_rata: Difference  # what this plan gains over that one
    test: Difference  # what the weekly plan gains over this one


@dataclass(frozen=True)
class Hindsight:
    scores: dict[str, Score]
    probabilities: Floats  # of the scenarios


def gain_over(plan: Floats, rival: Floats, probabilities: Floats, batches: Ints) -> Difference:
    """What a plan gains over a rival, from their outcomes by scenario."""
    return paired_differences(np.array([plan, rival]), probabilities, batches, Risk())[1]


def score_in_hindsight(
    problem: Problem,
    scorer: Scorer,
    batches: Ints,
    plans: dict[str, Floats],
    options: OptimizerOptions,
    context: Context,
) -> Hindsight:
    """Score plans in a fit to what happened.

    The scorer's scenarios differ only in what is unknown about the past, so plans are judged by their mean.
    All `plans` are valid, but for `none` and the doses really given.
    """
    valid = [plan for name, plan in plans.items() if name not in ("none", REALLY_GIVEN)]
    if not why_doses_have_no_effect(problem, scorer, context.seed):
        title = "The plan that knew the future"
        valid.append(
            search(
                scorer, DailyDoses(problem.constraints), np.array(valid), options, title, context
            ).plan
        )
    plans = plans | {FORESIGHT: valid[np.argmin(scorer.score(np.array(valid)))]}
    outcomes = dict(zip(plans, scorer.outcomes(np.array(list(plans.values()))), strict=True))
    weights = scorer.futures.probabilities
    scores = {
        name: Score(
            plan=plans[name],
            outcomes=of_plan,
            over_pro_rata=gain_over(of_plan, outcomes["pro_rata"], weights, batches),
            test=gain_over(outcomes[WEEKLY], of_plan, weights, batches),
        )
        for name, of_plan in outcomes.items()
    }
    return Hindsight(scores, weights)
