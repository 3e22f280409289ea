"""What each plan loses if one member of an ensemble is the true model, and whom each member puts first."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats
from raysched.context import Context
from raysched.planning.options import OptimizerOptions
from raysched.planning.problem import Problem
from raysched.planning.scorer import Scorer
from raysched.planning.search.policies import LAST_WEEK, UNLIMITED, plans_of_members
from raysched.planning.search.sample_average import revise_by_descent
from raysched.scenarios.ensemble import by_member
from raysched.scenarios.sets import FutureSets

EARLY = 1 / 3  # the share of a plan's first doses that counts as its beginning
_STALLED = 0.002  # as a share of the objective
_OF_THE_ENSEMBLE = ("nominal", "stochastic", LAST_WEEK, UNLIMITED)
_NOT_VALID = ("none",)  # since it may withhold second doses that are due


@dataclass(frozen=True)
class Regret:
    """The plans of a study and of each of its members, scored under each member.

    `objectives` are (policies and then the members' own plans, members), on the test scenarios. `best` is
    the lowest of each member's among the plans that were free to choose.

    `early` has, by axis, an array (the recommended plan and then the members' own, regions or groups): the
    doses that each place gets at the beginning of a plan, over those that it would get pro rata.
    """

    policies: list[str]
    plans: dict[str, Floats]  # of each member by itself
    objectives: Floats
    best: Floats
    early: dict[str, Floats]


def assess_regret(
    problem: Problem,
    scorer: Scorer,
    sets: FutureSets,
    policies: Mapping[str, Floats],
    plans: dict[str, Floats],
    options: OptimizerOptions,
    context: Context,
) -> Regret:
    """Score the policies and each member's own plan under each member.

    Those `plans` are searched for here if the search for the recommended one has not left them.
    """
    valid = {x: y for x, y in policies.items() if x not in (*_NOT_VALID, *problem.fixed_plans)}
    starts = np.array([plan for name, plan in valid.items() if name not in _OF_THE_ENSEMBLE])
    scorers = scorer.by_member()
    plans = plans or plans_of_members(problem, scorer, starts, options, context)
    rivals = np.array([*valid.values(), *plans.values()])
    plans = {
        name: _unless_beaten(
            plan, rivals, problem, scorers[name], options, context.within(f"again-{name}")
        )
        for name, plan in plans.items()
    }
    scored = np.array([*policies.values(), *plans.values()])
    tests = by_member(sets.test).items()
    objectives = np.column_stack([scorers[name].on(test).score(scored) for name, test in tests])
    is_valid = [name in valid for name in policies] + [True] * len(plans)
    early = _early_shares(problem, np.array([policies["stochastic"], *plans.values()]))
    return Regret(list(policies), plans, objectives, objectives[is_valid].min(axis=0), early)


def _unless_beaten(
    plan: Floats,
    rivals: Floats,
    problem: Problem,
    alone: Scorer,
    options: OptimizerOptions,
    context: Context,
) -> Floats:
    """A member's own plan; or, if its descent stalled so that a rival is clearly better, one from that rival."""
    own, *others = alone.score(np.array([plan, *rivals]))
    if own - min(others) <= _STALLED * abs(own):
        return plan
    best = rivals[np.argmin(others)]
    found = revise_by_descent(
        alone, problem.constraints, best[None], options, "A member's plan, again", context
    )
    return found.plan if alone.score(found.plan[None])[0] < min(others) else best


def _early_shares(problem: Problem, plans: Floats) -> dict[str, Floats]:
    """Each place's share of the earliest first doses of each plan, over its share of those of pro rata."""
    columns, strata = problem.columns, problem.dynamics.strata
    doses = columns.doses(np.array([problem.pro_rata, *plans]))[:, problem.past_days :]
    first = columns.in_strata(doses * (columns.number == 1))
    daily = first.sum(axis=-1)
    wanted = EARLY * daily.sum(axis=-1, keepdims=True) - (daily.cumsum(axis=-1) - daily)
    early = (first * np.clip(wanted / np.maximum(daily, 1e-9), 0, 1)[..., None]).sum(axis=1)
    early /= np.maximum(early.sum(axis=-1, keepdims=True), 1e-9)
    found: dict[str, Floats] = {}
    for axis in strata.axes:
        fair, *others = early @ strata.members([axis]).T
        found[axis.name] = np.array(others) / np.where(fair > 0, fair, np.nan)
    return found
