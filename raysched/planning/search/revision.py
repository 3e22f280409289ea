"""Planning again, from last week's plan."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from raysched.arrays import Bools, Floats
from raysched.context import Context
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.limits import Bound
from raysched.planning.feasible.polytope import Polytope
from raysched.planning.feasible.projection import repair_solution
from raysched.planning.feasible.quadratic import QuadraticProgram
from raysched.planning.feasible.small_amounts import round_for_shipping
from raysched.planning.options import OptimizerOptions
from raysched.planning.problem import Problem
from raysched.planning.scorer import Scorer
from raysched.planning.search.policies import LAST_WEEK, UNLIMITED, Search, why_doses_have_no_effect
from raysched.planning.search.sample_average import SearchResult, revise_by_descent

_REMEMBERED = 42  # the periods that a running total covers, which keeps its program sparse


def committed(problem: Problem, plan: Floats, days: int) -> Problem:
    """The same problem, once the first so many days of a valid plan have been carried out."""
    constraints = problem.constraints
    is_past = (np.arange(len(plan)) < days)[:, None]
    bound = Bound("the committed amount", plan * is_past, np.where(is_past, plan, np.inf))
    constraints = constraints.with_bound(bound)
    if constraints.follow_ups:
        constraints = replace(constraints, fallback=plan)
    return replace(problem, constraints=constraints, past_days=days)


def with_past_doses(problem: Problem, last_plan: Floats) -> Floats:
    """Last week's plan, after the doses that are past. Days that it did not have are NaN, and go pro rata."""
    plan = np.where(np.isnan(last_plan), problem.pro_rata, last_plan)
    plan[: problem.past_days] = problem.constraints.low[: problem.past_days]
    return plan


def nearest_valid_plan(problem: Problem, last_plan: Floats) -> Floats:
    """Last week's plan or, if it is no longer valid, the valid one whose running totals are nearest to its
    own.

    So doses that cannot be given on their day are given later, and keep their turn.
    """
    constraints, plan = problem.constraints, with_past_doses(problem, last_plan)
    if not constraints.breach(plan, str, problem.columns.labels):
        return plan
    polytope, lengths = Polytope(constraints), constraints.lengths
    totals = (np.tri(len(lengths)) - np.tri(len(lengths), k=-_REMEMBERED)) * lengths / lengths.sum()
    in_time = sparse.csr_array(totals.T * lengths @ totals)
    curvature = sparse.kron(in_time, sparse.diags_array(1 / constraints.scale), "csr")
    nearest = QuadraticProgram(polytope, curvature).solve(-curvature @ polytope.flatten(plan))
    return round_for_shipping(constraints, repair_solution(constraints, nearest[None])[0])


def with_move_limit(problem: Problem, plan: Floats, is_held: Bools, share: float) -> Constraints:
    """The constraints under which each entry that `is_held` differs from the valid `plan` by at most a
    share of its value there or, if that is more, of its value under pro rata."""
    constraints = problem.constraints
    vials = np.floor(share * np.maximum(plan, problem.pro_rata) / constraints.vials + 1e-9)
    reach = np.where(is_held, vials * constraints.vials, np.inf)
    bound = Bound("the limit on moves", np.maximum(plan - reach, 0), plan + reach)
    if constraints.follow_ups:
        constraints = replace(constraints, fallback=plan)
    return constraints.with_bound(bound)


def revise_plan(
    problem: Problem,
    scorer: Scorer,
    options: OptimizerOptions,
    last_plan: Floats,
    max_move: float | None,
    context: Context,
) -> Search:
    """Search for a plan near last week's.

    With a limit on moves, a second search without it shows what that costs.
    """
    carried = nearest_valid_plan(problem, last_plan)
    others = {LAST_WEEK: carried}
    if reason := why_doses_have_no_effect(problem, scorer, context.seed):
        warning = f"Doses cannot move the objective: {reason}. The plan stays as it was."
        return Search(None, None, SearchResult(carried, 0, None, {}), [warning], others)
    title, constraints, starts = "Revising the plan", problem.constraints, [problem.pro_rata]
    if max_move is None:
        found = revise_by_descent(
            scorer, constraints, np.array([carried, *starts]), options, title, context
        )
        return Search("gradient", None, found, [], others)
    limited = with_move_limit(problem, carried, ~np.isnan(last_plan), max_move)
    found = revise_by_descent(scorer, limited, carried[None], options, title, context)
    title, of_free = f"{title}, without the limit", context.within("free")
    free = revise_by_descent(
        scorer, constraints, np.array([found.plan, *starts]), options, title, of_free
    )
    return Search("gradient", None, found, [], others | {UNLIMITED: free.plan})
