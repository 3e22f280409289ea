"""The plans that a study compares: the baselines, and the two that are searched for."""

from dataclasses import dataclass, field

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.kernel.solver.measures import MEASURES
from raysched.planning.baselines.rules import Expected, baselines
from raysched.planning.feasible.projection import repair
from raysched.planning.options import OptimizerOptions
from raysched.planning.problem import Problem
from raysched.planning.scorer import Scorer
from raysched.planning.search.decisions import DailyDoses
from raysched.planning.search.sample_average import SearchResult, revise_by_descent, search
from raysched.scenarios.futures import Futures

OLDEST_FIRST, LAST_WEEK, UNLIMITED = "oldest_first", "last_week", "unlimited"
BUILT_IN = (
    *("none", "pro_rata", "by_incidence", "by_susceptibles", "given"),
    *(LAST_WEEK, UNLIMITED, "nominal", "stochastic"),
)
_NO_EFFECT = 1e-6  # as a share of the objective


@dataclass(frozen=True)
class Search:
    """The plan for all futures, and that for the nominal scenario alone.

    A revision has none for the nominal scenario, and has `others`: last week's, and perhaps one that may
    move freely. `members` has the plan of each member of an ensemble alone, if those were searched for.
    """

    method: str | None  # None if there was no point in searching
    nominal: SearchResult | None
    stochastic: SearchResult
    warnings: list[str]
    others: dict[str, Floats] = field(default_factory=dict)
    members: dict[str, Floats] = field(default_factory=dict)

    @property
    def results(self) -> dict[str, SearchResult]:
        return ({"nominal": self.nominal} if self.nominal else {}) | {"stochastic": self.stochastic}

    @property
    def plans(self) -> dict[str, Floats]:
        return self.others | {name: result.plan for name, result in self.results.items()}

    @property
    def error(self) -> float | None:
        return max((x.error for x in self.results.values() if x.error is not None), default=None)


def search_plans(
    problem: Problem,
    scorer: Scorer,
    nominal: Futures,
    options: OptimizerOptions,
    last_plan: Floats | None,
    context: Context,
) -> Search:
    """Search for the nominal plan, and then for the one for all futures.

    Both searches start from the baselines and any `last_plan`; the second also from the first, and
    from the plan of each member of an ensemble.
    """
    if reason := why_doses_have_no_effect(problem, scorer, context.seed):
        warning = (
            f"Doses cannot move the objective: {reason}. No search was made; the plan is pro rata."
        )
        unsearched = SearchResult(problem.pro_rata, 0, 0.0, {})
        return Search(None, unsearched, unsearched, [warning])
    constraints = problem.constraints
    expected = Expected(0, problem, nominal)
    rules = baselines(problem, [expected], scorer.simulation.steps)
    starts = [plan for name, plan in rules.items() if name != "none"]
    members = plans_of_members(problem, scorer, np.array(starts), options, context)
    if last_plan is not None:
        starts.insert(0, repair(constraints, last_plan))

    def find(name: str, on_futures: Scorer, plans: list[Floats]) -> SearchResult:
        title = f"{name.capitalize()} plan"
        return search(
            on_futures,
            DailyDoses(constraints),
            np.array(plans),
            options,
            title,
            context.within(name),
        )

    for_nominal = find("nominal", scorer.on(nominal), starts)
    for_all = find("stochastic", scorer, [*starts, for_nominal.plan, *members.values()])
    return Search(options.method, for_nominal, for_all, [], members=members)


def plans_of_members(
    problem: Problem, scorer: Scorer, baselines: Floats, options: OptimizerOptions, context: Context
) -> dict[str, Floats]:
    """The plan of each member of an ensemble if it were the only one; none, if it is.

    Each is one descent from that member's best baseline. One from the ensemble's plan would stay near that
    wherever the member has no preference, and the members would seem to agree.
    """
    scorers, plans = scorer.by_member(), {}
    for name, alone in scorers.items() if len(scorers) > 1 else ():
        plans[name], title = problem.pro_rata, f"The plan of the member {name}"
        if not why_doses_have_no_effect(problem.of_member(name), alone, context.seed):
            of_member = context.within(f"member-{name}")
            plans[name] = revise_by_descent(
                alone, problem.constraints, baselines, options, title, of_member
            ).plan
    return plans


def why_doses_have_no_effect(problem: Problem, scorer: Scorer, seed: int) -> str | None:
    high = problem.constraints.high
    if not (high > problem.no_doses).any():
        return "the limits leave no doses to give"
    sample = scorer.on(scorer.futures.sample(1024, generator(seed, "effect")))
    outcomes = sample.outcomes(np.array([problem.no_doses, problem.pro_rata, high]))
    if np.ptp(outcomes, axis=0).max() > _NO_EFFECT * np.abs(outcomes).max():
        return None
    if problem.dosing.shots and not any(np.any(shot.efficacy) for shot in problem.dosing.shots):
        return "the vaccine's efficacy is 0"
    return MEASURES[problem.objective.measure].if_doses_do_nothing
