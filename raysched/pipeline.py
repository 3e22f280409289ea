"""The method, as pure functions:

    fit = infer(joint_model, ...)
    quantiles = forecast({name: FittedModel(fit, outlook)}, weights, ...)
    fit = extend(fit, dynamics, last_day, ...)
    sets = with_test_set(reduce(fit, ...), fit, grids, ...)
    solver = check_solver(problem, sets, ...).solver
    search = optimize(problem, sets, solver, ...)
    evaluation = compare(problem, sets, solver, Candidates(search.plans, search.error), ...)

Each member of an ensemble goes through the steps up to `check_solver` by itself, and their sets are then
`mixed`. A week later, `revise` takes the place of `optimize`, and starts from that plan. A replay does that
for each past week, with its fits from `try_infer`, and ends with `look_back`. With a `response`, `find_rules` and
`compare_rules` take the places of `optimize` and `compare`.

A result depends on the arguments and on the context's seed alone. `runs.workflow` calls these for
the command line and for Python, and stores each result under a digest of its call.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Bools, Floats, generator
from raysched.context import Context
from raysched.errors import InputError, RunError
from raysched.forecasting.backtest import Origin, PastForecast
from raysched.forecasting.ensemble import Members, forecast_together
from raysched.forecasting.forecast import (
    Forecast,
    predict,
)
from raysched.forecasting.peaks import Peaks, SeasonSoFar, peaks_of
from raysched.forecasting.seasons import Seasons, with_future
from raysched.forecasting.statistical.methods import Extrapolation
from raysched.inference.bayesian import sample_posterior
from raysched.inference.fit import MOST_DROPPED, Fit, dropped
from raysched.inference.least_squares import fit_least_squares
from raysched.inference.matching.matching_fit import matching_times
from raysched.inference.options import InferenceOptions
from raysched.inference.particles.fitting import fit_with_chance
from raysched.inference.posterior.joint import JointModel
from raysched.model.drift import is_path
from raysched.model.dynamics import Dynamics, states_in
from raysched.model.variables import Layout
from raysched.planning.accuracy import choose_solver, is_solvable
from raysched.planning.analysis.analyses import Analysis, analyse_plan
from raysched.planning.analysis.regret import Regret, assess_regret
from raysched.planning.baselines.rules import best_waits
from raysched.planning.compare.differences import Difference
from raysched.planning.compare.evaluation import Candidates, Evaluation, evaluate
from raysched.planning.compare.hindsight import Hindsight, gain_over, score_in_hindsight
from raysched.planning.options import AnalysisOptions, OptimizerOptions, SolverOptions
from raysched.planning.problem import Problem, Solver
from raysched.planning.reduction_error import reduction_error, smallest_reduction
from raysched.planning.response.campaigns import Campaign
from raysched.planning.response.contest import Contest
from raysched.planning.response.evaluation import Assessment, assess, recommend
from raysched.planning.response.hindsight import fit_after_own_campaigns, score_campaigns
from raysched.planning.response.search import Rules, search_rules
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.planning.search.policies import Search, search_plans
from raysched.planning.search.revision import revise_plan
from raysched.scenarios.futures import Futures
from raysched.scenarios.options import ReductionOptions
from raysched.scenarios.reduction import ITERATIONS, reduce_draws
from raysched.scenarios.sets import FutureSets, Grid, with_grids


@dataclass(frozen=True)
class SolverCheck:
    solver: Solver
    reduction_error: float | None  # under pro rata, as a share


@dataclass(frozen=True)
class PastFit:
    """A fit to the data of a past day, or why there is none."""

    fit: Fit | None
    failure: str | None


@dataclass(frozen=True)
class Solvable:
    is_kept: Bools  # for each draw, and then for each held-out draw
    warnings: list[str]


def check_inference(joint: JointModel, options: InferenceOptions) -> None:
    """Refuse at once what the chosen method cannot fit."""
    if options.method == "fgpgm":
        matching_times(joint)


def infer(joint: JointModel, options: InferenceOptions, context: Context) -> Fit:
    if options.method == "nlls":
        return fit_least_squares(joint, options.starts, context.seed)
    if joint.dynamics.model.chance:
        return fit_with_chance(joint, options, context)
    context.backend.prepare(sample_posterior, options.chains)
    return sample_posterior(joint, options, context)


def forecast(
    members: Members, weights: dict[str, float], samples: int, context: Context
) -> Forecast:
    """The forecast of a study's only model, or of its members together, with so many whole futures."""
    return forecast_together(members, weights, samples, context)


def forecast_peaks(
    members: Members, weights: dict[str, float], seasons: list[SeasonSoFar], context: Context
) -> Peaks:
    """How high the reports of some series will be at their highest, and when."""
    return peaks_of(members, weights, seasons, context)


def forecast_from(origin: Origin, options: InferenceOptions, context: Context) -> PastForecast:
    """A whole fit and its forecast in one process, as a task of a backtest."""
    rng = generator(context.seed, "forecast")
    try:
        fit = infer(origin.joint, options, context)
        predicted = predict(fit, origin.outlook, rng)
    except Exception as error:  # one day must not end the others
        return PastForecast({}, {}, _cause(error))
    return replace(
        origin.forecast(predicted.reports, rng),
        failure=fit.failure,
        warnings=fit.warnings + predicted.warnings,
        converged=fit.summary["converged"],
    )


def extrapolate_from(origin: Origin, member: Extrapolation, context: Context) -> PastForecast:
    """A statistical member's forecast, as a task of a backtest."""
    rng = generator(context.seed, member.method)
    try:
        return origin.forecast(member.futures(rng), rng)
    except Exception as error:
        return PastForecast({}, {}, _cause(error))


def try_infer(joint: JointModel, options: InferenceOptions, context: Context) -> PastFit:
    """Call `infer` for one of a replay's weeks or of an ensemble's members, whose failure must not end the others."""
    try:
        return PastFit(infer(joint, options, context), None)
    except Exception as error:
        return PastFit(None, _cause(error))


def _cause(error: Exception) -> str:
    is_expected = isinstance(error, RunError | InputError)
    return str(error) if is_expected else f"an unexpected {type(error).__name__}: {error}"


def extend(
    fit: Fit, dynamics: Dynamics, last_day: int, seed: int, seasons: Seasons | None = None
) -> Fit:
    """Give each draw a future of its own, in which whatever drifts goes on doing so."""
    if not dynamics.paths:
        return fit
    return with_future(fit, dynamics.paths, seasons, last_day, generator(seed, "futures"))


def find_solvable(
    fit: Fit, layout: Layout, grids: Sequence[Grid], problem: Problem, context: Context
) -> Solvable:
    """Find the rare draws that cannot be solved, which no plan may rest on.

    If they are many, that is the model's fault. Then all are kept, and `check_solver` names it.
    """
    points = np.vstack([fit.draws, fit.held_out])[:, fit.layout.columns_of(layout)]
    futures = with_grids(Futures(layout, points, np.ones(len(points))), grids, context.seed).reduced
    kept = is_solvable(problem, futures)
    if kept.all() or np.mean(~kept) > MOST_DROPPED:
        return Solvable(np.ones_like(kept), [])
    return Solvable(kept, [dropped(int((~kept).sum()), len(kept), "plan")])


def reduce(fit: Fit, layout: Layout, k: int, method: str, context: Context) -> Futures:
    """At most k weighted points that stand for the draws of the variables in `layout`."""
    draws, rng = fit.draws[:, fit.layout.columns_of(layout)], generator(context.seed, "reduce")
    if states_in(layout) or (method == "draws" and any(map(is_path, layout))):
        # Among hundreds of columns all draws are equally far apart, so clusters would mean nothing.
        points = draws[np.unique(np.linspace(0, len(draws) - 1, k).astype(int))]
        return Futures(layout, points, np.full(len(points), 1 / len(points)), day=fit.day)
    with context.reporter.progress(f"Reducing to {k:,} points", ITERATIONS) as advance:
        points, weights = reduce_draws(draws, k, method, rng, advance)
    return Futures(layout, points, weights, day=fit.day)


def reduce_to_tolerance(
    fit: Fit,
    layout: Layout,
    grids: Sequence[Grid],
    problem: Problem,
    options: ReductionOptions,
    solver_options: SolverOptions,
    context: Context,
) -> Futures:
    """Reduce the draws to as few points as keep the objective without doses, and under pro rata, within
    tolerance."""
    draws = fit.draws[:, fit.layout.columns_of(layout)]
    sets = with_test_set(Futures(layout, draws, np.ones(len(draws))), fit, grids, context.seed)
    solver = choose_solver(problem, sets.full, solver_options, generator(context.seed, "steps"))
    return smallest_reduction(
        _scorer(problem, sets, solver, context),
        sets.reduced,
        np.array([problem.no_doses, problem.pro_rata]),
        options.tolerance,
        lambda k: reduce(fit, layout, k, options.method, context),
    )


def with_test_set(points: Futures, fit: Fit | None, grids: Sequence[Grid], seed: int) -> FutureSets:
    """Add what the data cannot tell about.

    The `fit` that the points stand for, if there is one, gives the nominal scenario and the test set.
    """
    if fit is None:
        return with_grids(points, grids, seed)
    columns = fit.layout.columns_of(points.layout)
    return with_grids(
        points, grids, seed, fit.mode[columns], fit.draws[:, columns], fit.held_out[:, columns]
    )


def check_solver(
    problem: Problem, sets: FutureSets, options: SolverOptions, context: Context
) -> SolverCheck:
    if len(sets.full.blocks) > 1:
        context.backend.prepare()
    with context.reporter.progress("Checking the solver", 1):
        solver = choose_solver(problem, sets.full, options, generator(context.seed, "steps"))
    scorer = _scorer(problem, sets, solver, context)
    return SolverCheck(solver, reduction_error(scorer, sets, problem.pro_rata))


def optimize(
    problem: Problem,
    sets: FutureSets,
    solver: Solver,
    options: OptimizerOptions,
    last_plan: Floats | None,
    context: Context,
) -> Search:
    scorer = _scorer(problem, sets, solver, context)
    return search_plans(problem, scorer, sets.nominal, options, last_plan, context)


def revise(
    problem: Problem,
    sets: FutureSets,
    solver: Solver,
    options: OptimizerOptions,
    last_plan: Floats,
    max_move: float | None,
    context: Context,
) -> Search:
    scorer = _scorer(problem, sets, solver, context)
    return revise_plan(problem, scorer, options, last_plan, max_move, context)


def find_rules(
    problem: Problem, sets: FutureSets, solver: Solver, options: OptimizerOptions, context: Context
) -> Rules:
    return search_rules(Contest(problem, solver, sets.full.layout), sets.full, options, context)


def compare_rules(
    problem: Problem,
    sets: FutureSets,
    solver: Solver,
    rules: Rules,
    in_other_rounds: dict[str, Rules],
    context: Context,
) -> Assessment:
    return assess(Contest(problem, solver, sets.full.layout), sets, rules, in_other_rounds, context)


def choose_rule(
    problem: Problem, sets: FutureSets, solver: Solver, rules: Rules, context: Context
) -> str:
    return recommend(Contest(problem, solver, sets.full.layout), sets, rules, context)


def after_own_campaigns(
    fit: Fit, problem: Problem, really: tuple[Campaign, ...], context: Context
) -> Fit:
    return fit_after_own_campaigns(fit, problem, really)


def look_back_on_campaigns(
    fit: Fit,
    problem: Problem,
    really: tuple[Campaign, ...],
    policies: dict[str, tuple[Campaign, ...]],
    steps: int,
    context: Context,
) -> dict[str, Floats]:
    return score_campaigns(fit, problem, really, policies, steps)


def choose_waits(
    problem: Problem, sets: FutureSets, solver: Solver, context: Context
) -> dict[str, int]:
    """How long each rule had best wait with later doses."""
    return best_waits(problem, _scorer(problem, sets, solver, context), sets.nominal, context.seed)


def expected_gain(
    problem: Problem, sets: FutureSets, solver: Solver, plans: Floats, context: Context
) -> Difference:
    """What the first of two plans is expected to gain over the second."""
    first, rival = _scorer(problem, sets, solver, context).on(sets.test).outcomes(plans)
    return gain_over(first, rival, sets.test.probabilities, sets.batches)


def look_back(
    problem: Problem,
    sets: FutureSets,
    solver: Solver,
    plans: dict[str, Floats],
    options: OptimizerOptions,
    context: Context,
) -> Hindsight:
    scorer = replace(_scorer(problem, sets, solver, context), futures=sets.test, risk=Risk())
    return score_in_hindsight(problem, scorer, sets.batches, plans, options, context)


def compare(
    problem: Problem, sets: FutureSets, solver: Solver, candidates: Candidates, context: Context
) -> Evaluation:
    return evaluate(problem, _scorer(problem, sets, solver, context), sets, candidates, context)


def analyse(
    problem: Problem,
    sets: FutureSets,
    solver: Solver,
    plan: Floats,
    wanted: AnalysisOptions,
    optimizer: OptimizerOptions,
    context: Context,
) -> Analysis:
    scorer = _scorer(problem, sets, solver, context)
    return analyse_plan(problem, scorer, sets, plan, wanted, optimizer, context)


def compare_members(
    problem: Problem,
    sets: FutureSets,
    solver: Solver,
    policies: dict[str, Floats],
    own_plans: dict[str, Floats],
    optimizer: OptimizerOptions,
    context: Context,
) -> Regret:
    scorer = _scorer(problem, sets, solver, context)
    return assess_regret(problem, scorer, sets, policies, own_plans, optimizer, context)


def _scorer(problem: Problem, sets: FutureSets, solver: Solver, context: Context) -> Scorer:
    simulation = problem.simulation(sets.full.layout, solver)
    return Scorer(context.backend.pool, simulation, sets.full, problem.objective.risk)
