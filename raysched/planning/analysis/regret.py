"""What each plan loses if one member of an ensemble is the true model, and whom each member puts first."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats
from raysched.context import Context
from raysched.planning.options import OptimizerOptions
from raysched.planning.problem import Problem, Solver
from raysched.planning.scorer import Scorer
from raysched.planning.search.policies import LAST_WEEK, UNLIMITED, why_doses_have_no_effect
from raysched.planning.search.sample_average import revise_by_descent
from raysched.scenarios.ensemble import by_member
from raysched.scenarios.sets import FutureSets

EARLY = 1 / 3  # the share of a plan's first doses that counts as its beginning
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
    solver: Solver,
    policies: Mapping[str, Floats],
    options: OptimizerOptions,
    context: Context,
) -> Regret:
    """Search for each member's own plan, and score all plans under each member.

    A member's descent starts from its best baseline, and never from the ensemble's plan. Otherwise it would
    stay near that wherever it has no preference, and the members would seem to agree.
    """
    valid = {x: y for x, y in policies.items() if x not in (*_NOT_VALID, *problem.fixed_plans)}
    starts = np.array([plan for name, plan in valid.items() if name not in _OF_THE_ENSEMBLE])
    scorers, plans = {}, {}
    for name, futures in by_member(sets.full).items():
        own = problem.of_member(name)
        alone = replace(scorer, simulation=own.simulation(futures.layout, solver), futures=futures)
        scorers[name], plans[name] = alone, problem.pro_rata
        if not why_doses_have_no_effect(own, alone, context.seed):
            title, within = f"The plan of the member {name}", context.within(name)
            plans[name] = revise_by_descent(
                alone, own.constraints, starts, options, title, within
            ).plan
    scored = np.array([*policies.values(), *plans.values()])
    tests = by_member(sets.test).items()
    objectives = np.column_stack([scorers[name].on(test).score(scored) for name, test in tests])
    is_valid = [name in valid for name in policies] + [True] * len(plans)
    early = _early_shares(problem, np.array([policies["stochastic"], *plans.values()]))
    return Regret(list(policies), plans, objectives, objectives[is_valid].min(axis=0), early)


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
