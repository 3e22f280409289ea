"""The results of planning, as their parts of summary.json."""

from dataclasses import asdict, dataclass

import numpy as np

from raysched.arrays import Floats
from raysched.model.equations import VACCINATION
from raysched.planning.analysis.analyses import Analysis
from raysched.planning.analysis.fairness import FLOOR
from raysched.planning.analysis.regret import Regret
from raysched.planning.compare.differences import CONFIDENCE
from raysched.planning.compare.evaluation import Evaluation
from raysched.planning.compare.later_doses import later_doses
from raysched.planning.problem import Problem, Solver
from raysched.planning.search.policies import Search
from raysched.scenarios.sets import FutureSets
from raysched.study.reader import StudyReader
from raysched.tables import Summary, records


@dataclass(frozen=True)
class Planned:
    """The results of the stages after the reduction."""

    sets: FutureSets
    solver: Solver
    search: Search | None
    evaluation: Evaluation
    analysis: Analysis


def of_planning(problem: Problem, planned: Planned) -> Summary:
    summary = of_evaluation(problem, planned.sets, planned.solver, planned.evaluation)
    if search := planned.search:
        summary |= of_search(search) | {"warnings": search.warnings + planned.evaluation.warnings}
    return summary | of_analysis(problem, planned.analysis)


def with_assumptions(study: StudyReader, summary: Summary) -> Summary:
    """Say what the gains rest on, if they come from a file of counts and nothing drifts."""
    settings, models = study.settings, study.models.values()
    is_fitted = not any(x.settings.scenarios.path or x.settings.inference.path for x in models)
    if any(x.dynamics.paths for x in models) or not (
        is_fitted and any(x.path for x in settings.data.series.values())
    ):
        return summary
    assumes = (
        "the gain assumes that transmission stays constant after the data end. Real outbreaks "
        "seldom do, and a plan that counts on it can do harm; give the transmission rate `drift`"
    )
    notes = study.notes if assumes in study.notes else [*study.notes, assumes]
    return summary | {"comparison": summary["comparison"] | {"assumes": assumes}, "notes": notes}


def of_objective(study: StudyReader) -> Summary:
    objective, model = study.problem.objective, study.dynamics.model
    aim = {
        "of": objective.text,
        "measure": objective.measure,
        "regional": objective.regional,
        "first": objective.first,
        "last": study.problem.days,
        "cvar": study.settings.objective.cvar,
        "cvar_weight": objective.risk.weight,
        "immune": model.immune
        if not model.doses and model.immune in study.problem.compartments
        else None,
        "is_flow": objective.expression.has(*model.rates, VACCINATION),
        "is_integrated": study.problem.is_integrated,
    }
    return {"objective": aim}


def of_search(search: Search) -> Summary:
    figures = {
        "method": search.method,
        "scenarios": search.stochastic.scenarios,
        "error": search.error,
    }
    return {"search": figures, "warnings": search.warnings}


def _of_plan(problem: Problem, plan: Floats) -> Summary:
    figures: Summary = {"doses": int(problem.columns.doses(plan).sum())}
    if later := later_doses(problem, plan):
        figures |= {"later_doses": later, "owed": sum(each["owed"] for each in later)}
    if costs := problem.columns.lever_costs(plan):
        figures["cost"] = {name: float(cost.sum()) for name, cost in costs.items()}
    return figures


def of_evaluation(
    problem: Problem, sets: FutureSets, solver: Solver, evaluation: Evaluation
) -> Summary:
    policies = {
        name: {
            "objective": policy.objective,
            **_of_plan(problem, policy.plan),
            "peak_of_mean": policy.peak_of_mean,
            "test": asdict(policy.test),
        }
        for name, policy in evaluation.policies.items()
    }
    comparison = {
        "reference": evaluation.reference,
        "scenarios": sets.test_description,
        "confidence": CONFIDENCE,
        "curves": evaluation.curve_scenarios,
    }
    if earlier := problem.dosing.earlier.sum():
        comparison["earlier_doses"] = round(earlier)
    if evaluation.search_objective is not None:
        comparison["search_objective"] = evaluation.search_objective
        comparison["replaced_by"] = evaluation.replaced_by
    if evaluation.reduction_error is not None:
        comparison["reduction_error_percent"] = 100 * evaluation.reduction_error
    summary: Summary = {"policies": policies, "comparison": comparison, "solver": asdict(solver)}
    if evaluation.vss:
        summary["vss"] = asdict(evaluation.vss)
    return summary | {"warnings": evaluation.warnings}


def of_analysis(problem: Problem, analysis: Analysis) -> Summary:
    summary: Summary = {}
    if prices := analysis.prices:
        days, regions = list(map(str, problem.dose_days)), problem.dynamics.strata.regions
        by_vaccine = {x: dict(zip(days, y.tolist(), strict=True)) for x, y in prices.by_day.items()}
        summary["prices"] = {
            "dose": {
                day: max(by_day[day] for by_day in by_vaccine.values())
                for day in days
                if by_vaccine
            },
            "cap": dict(zip(regions, prices.by_region.tolist(), strict=False)),
        }
        if problem.columns.detailed:
            summary["prices"]["vaccines"] = by_vaccine
        if prices.by_lever:
            summary["prices"]["levers"] = prices.by_lever
    if information := analysis.information:
        summary["information"] = vars(information) | {"drivers": records(information.drivers)}
    if front := analysis.front:
        summary["front"] = {"cvar": problem.objective.risk.level, "plans": records(front.table)}
    if fairness := analysis.fairness:
        values = {
            axis.name: dict(zip(axis.labels, fairness.dose_values[axis.name].tolist(), strict=True))
            for axis in problem.dynamics.strata.axes
        }
        cost = fairness.floor_cost and asdict(fairness.floor_cost)
        summary["fairness"] = {"dose_values": values, "floor": FLOOR, "test": cost}
    if analysis.regret:
        summary["regret"] = _of_regret(problem, analysis.regret)
    return summary


def _of_regret(problem: Problem, regret: Regret) -> Summary:
    """By member: the lowest objective; and for each plan, how much higher its own is."""
    members, count = list(regret.plans), len(regret.policies)

    def by_member(objectives: Floats) -> Summary:
        losses = objectives - regret.best
        percents = 100 * losses / np.maximum(np.abs(regret.best), 1e-300)
        return {
            name: {
                "objective": float(objectives[at]),
                "regret": float(losses[at]),
                "percent": float(percents[at]),
            }
            for at, name in enumerate(members)
        }

    early = {
        axis.name: {
            place: {
                "recommended": ratios[0],
                "members": dict(zip(members, ratios[1:], strict=True)),
            }
            for place, ratios in zip(axis.labels, regret.early[axis.name].T.tolist(), strict=True)
            if not np.isnan(ratios[0])
        }
        for axis in problem.dynamics.strata.axes
    }
    return {
        "best": dict(zip(members, regret.best.tolist(), strict=True)),
        "policies": dict(
            zip(regret.policies, map(by_member, regret.objectives[:count]), strict=True)
        ),
        "members": dict(zip(members, map(by_member, regret.objectives[count:]), strict=True)),
        "early": early,
    }
