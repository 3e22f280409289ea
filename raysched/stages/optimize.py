"""Stage 3: the nominal and the stochastic plan."""

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context, State
from raysched.planning.baselines import share_out
from raysched.planning.problem import Problem
from raysched.planning.projection import repair
from raysched.planning.scorer import Scorer
from raysched.planning.search import search
from raysched.stages.reduce import ScenarioSets
from raysched.study.case import Case

_NO_EFFECT = 1e-6  # as a share of the objective
_RECENT_DAYS = 7


def baselines(problem: Problem, sets: ScenarioSets, steps: int) -> dict[str, Floats]:
    """Each rule's plan. Two follow the nominal scenario, and are reviewed every week."""
    curves = problem.curves(sets.nominal.columns, steps)
    model = problem.dynamics.model

    def past(plan: Floats, row: int) -> Floats:
        return curves(plan, problem.first_dose, sets.nominal.points)[
            0, : problem.first_dose + row + 1
        ]

    susceptible = 2 + model.compartments.index(model.vaccinated or "")
    return {
        "none": problem.no_doses,
        "pro_rata": problem.pro_rata,
        "by_incidence": share_out(
            problem.limits, lambda *now: past(*now)[-_RECENT_DAYS:, 1].sum(axis=0)
        ),
        "by_susceptibles": share_out(problem.limits, lambda *now: past(*now)[-1, susceptible]),
    }


def optimize(
    case: Case, sets: ScenarioSets, scorer: Scorer, last_plan: Floats | None, context: Context
) -> State:
    """The two plans, with each search's error and history."""
    problem, options = case.problem, case.study.optimizer
    _, *rules = baselines(problem, sets, scorer.simulation.schedule.steps).values()
    starts = np.array(
        rules if last_plan is None else [repair(problem.limits, last_plan[None])[0], *rules]
    )
    if reason := _immovable(
        problem, scorer.on(sets.full.sample(1024, generator(context.seed, "effect")))
    ):
        warning = (
            f"Doses cannot move the objective: {reason}. No search was made; the plan is pro rata."
        )
        plans = dict.fromkeys(["nominal", "stochastic"], problem.pro_rata)
        return {
            "plans": plans,
            "summary": {"method": None, "error": 0.0},
            "history": {},
            "warnings": [warning],
        }
    nominal = search(
        scorer.on(sets.nominal),
        problem.limits,
        starts,
        options,
        "Nominal plan",
        context.within("nominal"),
    )
    starts = np.concatenate([starts, nominal.plan[None]])
    stochastic = search(
        scorer, problem.limits, starts, options, "Stochastic plan", context.within("stochastic")
    )
    found = {"nominal": nominal, "stochastic": stochastic}
    return {
        "plans": {name: each.plan for name, each in found.items()},
        "summary": {
            "method": options.method,
            "scenarios": stochastic.scenarios,
            "error": max(nominal.error, stochastic.error),
        },
        "history": {
            name: {
                "step": np.arange(1, len(each.values) + 1),
                "phase": np.array(each.phases),
                "objective": each.values,
            }
            for name, each in found.items()
        },
        "warnings": [],
    }


def _immovable(problem: Problem, scorer: Scorer) -> str | None:
    limits = problem.limits
    if not (limits.high > problem.no_doses).any():
        return "the limits leave no doses to give"
    outcomes = scorer.outcomes(np.array([problem.no_doses, problem.pro_rata, limits.high]))
    if np.ptp(outcomes, axis=0).max() > _NO_EFFECT * np.abs(outcomes).max():
        return None
    if problem.dosing.efficacy == 0:
        return "the vaccine's efficacy is 0"
    return {
        "peak": "the peak comes before any dose can act",
        "excess": "no dose changes the load above the capacity",
        "total": "no dose changes the total",
    }[problem.objective.measure]
