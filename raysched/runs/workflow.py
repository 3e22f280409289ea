"""A week's work: fit, forecast, reduce, search and compare.

This is the one place that calls the stages of `pipeline` for a study. A run is a week without a last one.
An update has last week's results to start from, and a replay is one such week after another.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from raysched import pipeline
from raysched.arrays import Floats
from raysched.errors import InputError, RunError
from raysched.forecasting.forecast import Outlook
from raysched.inference.fit import Fit, fit_from_draws
from raysched.kernel.native.cache import awaits_compiling
from raysched.kernel.simulator import OdeSimulation, compile_ahead
from raysched.kernel.solver.gradients import differentiate
from raysched.model.variables import Layout
from raysched.planning.analysis.analyses import Analysis
from raysched.planning.analysis.fairness import little_by_axis
from raysched.planning.compare.evaluation import Candidates, Evaluation
from raysched.planning.problem import Problem, Solver
from raysched.planning.search.policies import UNLIMITED, Search
from raysched.runs.outputs import forecasts, publishing
from raysched.runs.outputs.summaries import Planned
from raysched.runs.store.earlier_plans import EarlierPlans
from raysched.runs.store.files import Stored
from raysched.runs.store.held_results import HeldResults
from raysched.runs.store.keys import key_of
from raysched.runs.store.stages import Stages
from raysched.scenarios.futures import Futures
from raysched.scenarios.options import ReductionOptions
from raysched.scenarios.sets import FutureSets
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import (
    outlook_for_report,
    outlook_on_later_data,
    why_no_forecast,
)


def first_simulation(
    study: StudyReader, layout: Layout | None = None
) -> tuple[OdeSimulation, Layout]:
    """The one that is tried first, and the layout that its scenarios will have.

    `layout` is that of the given ones, if they are not inferred.
    """
    if layout is None:
        layout = study.dynamics.unknowns.select(study.dynamics.variable_names)
        layout += study.dynamics.path_layout(study.settings.days)
    layout += Layout(
        tuple(grid.variable for grid in study.grids if grid.variable.name not in layout)
    )
    precision = study.settings.solver.precision.replace("auto", "float32")
    return study.problem.simulation(layout, Solver(precision, 1)), layout


@dataclass(frozen=True)
class _WarmStart:
    plan: Floats | None


@dataclass(frozen=True)
class Reduced:
    """The futures to plan on, the seconds that their reduction took, and any warnings about it."""

    sets: FutureSets
    seconds: float = 0.0
    warnings: Sequence[str] = ()


class Workflow:
    """The stages of one study.

    Each method computes its stage unless that is stored, and shows it in any folder of `stages`.

    `last_plan` is last week's, for the dose days, with NaN on those that it did not have.
    A `problem` takes the place of the study's own, and then what the folder shows has no bearing on the work.
    """

    def __init__(
        self,
        study: StudyReader,
        stages: Stages,
        last_plan: Floats | None = None,
        problem: Problem | None = None,
    ) -> None:
        self.study = study
        self.stages = stages
        self._last_plan = last_plan
        self._other_problem = problem
        self._settings, self._folder = study.settings, None if problem else stages.folder
        self._held = HeldResults(study, stages, self._folder)
        # Read now, since showing an earlier stage anew withdraws their files.
        self._folder_plans = EarlierPlans.of(self._folder.path if self._folder else None)
        self._fit_key: str | None = None

    @property
    def problem(self) -> Problem:
        return self._other_problem or self.study.problem

    def compile_ahead(self, layout: Layout | None = None) -> None:
        """Have a spare CPU compile the search, if that is still to do."""
        if awaits_compiling(differentiate):
            simulation, layout = first_simulation(self.study, layout)
            self.stages.context.backend.meanwhile(compile_ahead, simulation, layout.size)

    def infer(self, afresh: bool = True, may_compute: bool = True) -> Fit:
        """The posterior.

        With `afresh`, it is the one that a new folder would get; otherwise one that the folder shows for
        the same model and data will do.
        """
        study, settings = self.study, self._settings.inference
        if settings.path:
            draws = study.given_draws
            fit = fit_from_draws(draws.layout, draws.points, settings.held_out)
            stored = Stored(self.stages.key(fit_from_draws, fit), fit, 0.0)
        else:
            arguments = study.joint, settings.for_a_fit()
            found = self._held.fit(arguments, afresh, may_compute)
            if not (found or may_compute):
                raise self._missing("infer", "posterior")
            stored = found or self.stages.get("infer", pipeline.infer, *arguments)
            self._fit_key = stored.key
        fit = stored.result
        if fit.summary["method"] == "auto":  # under whichever name the study gives it
            fit = replace(fit, summary=fit.summary | {"method": settings.method})
        self.stages.show("infer", stored, lambda: publishing.fit(study, fit))
        return fit

    def forecast(self, fit: Fit, outlook: Outlook) -> None:
        self._require_convergence(fit, "forecast")
        stored = self.stages.get("forecast", pipeline.forecast, fit, outlook)
        shown = forecasts.forecast(self.study, outlook, stored.result)
        # The later data and the hub's names are in what is shown, though not in the forecast.
        self.stages.show_as_is("forecast", shown, stored.seconds)

    def forecast_for_report(self, fit: Fit) -> None:
        """Forecast as far as any later data reach, so as to check the fit; or else for the coming weeks.

        This must not stop a run.
        """
        study = self.study
        try:
            if not (fit.failure or why_no_forecast(self._settings)):
                self.forecast(fit, outlook_on_later_data(study) or outlook_for_report(study))
                return
        except (InputError, RunError) as error:
            study.note(f"the report has no forecast: {error}")
        self.stages.withdraw("forecast")

    def _require_convergence(self, fit: Fit, product: str) -> None:
        if fit.failure and not self._settings.inference.allow_unconverged:
            raise RunError(
                f"{fit.failure} No {product} was made. Try more inference.draws or inference.warmup, "
                "a higher inference.acceptance, or tighter priors on those parameters; or set "
                f"inference.allow_unconverged=true to {product} all the same."
            )

    def reduce(self, fit: Fit, may_compute: bool = True) -> Reduced:
        """The futures to plan on, as the study's settings ask. The fit must have converged."""
        self._require_convergence(fit, "plan")
        return self.reduce_by(fit, ReductionOptions.part_of(self._settings.scenarios), may_compute)

    def reduce_by(self, fit: Fit, options: ReductionOptions, may_compute: bool = True) -> Reduced:
        """Extend the draws to the last day, drop those that cannot be solved, and reduce the others."""
        study, settings, warnings = self.study, self._settings, list[str]()
        fit = pipeline.extend(fit, study.dynamics, settings.days, settings.seed)
        layout = fit.layout.select(study.dynamics.variable_names)
        if settings.budget.first is not None:
            solvable = self.stages.get(
                "solvable", pipeline.find_solvable, fit, layout, study.grids, self.problem
            ).result
            fit, warnings = fit.only(solvable.is_kept), solvable.warnings
        function: Callable[..., Futures] = pipeline.reduce
        arguments: tuple = fit, layout, options.k, options.method
        if options.k == "auto":
            function = pipeline.reduce_to_tolerance
            arguments = fit, layout, study.grids, self.problem, options, settings.solver
        found = self.stages.find("reduce", function, *arguments)
        found = found or self._held.reduction(arguments, self._fit_key)
        if not (found or may_compute):
            raise self._missing("reduce", "scenario set")
        stored = found or self.stages.get("reduce", function, *arguments)
        return Reduced(self.with_grids(stored.result, fit).sets, stored.seconds, warnings)

    def with_grids(self, points: Futures, fit: Fit | None = None) -> Reduced:
        """The futures to plan on, from weighted points and any fit that those stand for."""
        sets = pipeline.with_test_set(points, fit, self.study.grids, self._settings.seed)
        if sets.is_sampled:
            self.study.note(
                f"the onsets have {sets.combinations:.3g} combinations, too many to go through, "
                f"so {sets.full.count:,} scenarios are sampled"
            )
        return Reduced(sets)

    def check_solver(self, reduced: Reduced) -> Solver:
        """Choose the solver for the futures, and show those."""
        sets, settings = reduced.sets, self._settings.solver
        check = self.stages.get("check", pipeline.check_solver, self.problem, sets, settings)
        error = check.result.reduction_error
        shown = replace(check, seconds=reduced.seconds + check.seconds)
        self.stages.show(
            "reduce", shown, lambda: publishing.scenarios(self.study, sets, error, reduced.warnings)
        )
        return check.result.solver

    def search(self, sets: FutureSets, solver: Solver) -> Search:
        """Search for the plan, from last week's if there is one."""
        settings = self._settings
        arguments = self.problem, sets, solver, settings.optimizer
        if self._last_plan is not None:
            from_last = self._last_plan, settings.update.max_move
            stored = self.stages.get("optimize", pipeline.revise, *arguments, *from_last)
        else:
            start = self._warm_start(*arguments) if settings.optimizer.warm_start else None
            stored = self.stages.get("optimize", pipeline.optimize, *arguments, start)
        self.stages.show("optimize", stored, lambda: publishing.search(stored.result))
        return stored.result

    def plan(self, reduced: Reduced) -> Planned:
        """Search for the plan, and compare it with the baselines."""
        sets, solver = reduced.sets, self.check_solver(reduced)
        search = self.search(sets, solver)
        evaluation = self._compare(sets, solver, self._searched(search), self.study.given_plan)
        return Planned(sets, solver, search, evaluation, Analysis())

    def analyse(self, planned: Planned) -> Planned:
        study, wanted = self.study, self._settings.analysis
        plan = planned.evaluation.plans["stochastic"]
        # A report explains why anyone gets little, whether or not an analysis was asked for.
        is_uneven = self._folder and any(map(any, little_by_axis(study.problem, plan).values()))
        if not (wanted.information or wanted.prices or wanted.front or is_uneven):
            self.stages.withdraw("analyse")
            return planned
        arguments = study.problem, planned.sets, planned.solver, plan
        stored = self.stages.get(
            "analyse", pipeline.analyse, *arguments, wanted, self._settings.optimizer
        )
        if UNLIMITED in planned.evaluation.plans and (fairness := stored.result.fairness):
            # The plan with a floor need not keep the limit on moves, so the two are not alike.
            result = replace(stored.result, fairness=replace(fairness, floor_cost=None))
            stored = replace(stored, key=key_of(stored.key, UNLIMITED), result=result)
        self.stages.show("analyse", stored, lambda: publishing.analysis(study, stored.result))
        return replace(planned, analysis=stored.result)

    def evaluate(self, reduced: Reduced, plan: Floats | None = None) -> Planned:
        """Compare the baselines, the folder's plans, and `plan` or else the study's own."""
        study, folder = self.study, self._folder
        sets, solver = reduced.sets, self.check_solver(reduced)
        if folder and (
            search := folder.store.find("optimize", folder.key("optimize") or "", Search)
        ):
            candidates = self._searched(search.result)
        else:
            candidates = Candidates(self._folder_plans.valid(study))
        evaluation = self._compare(
            sets, solver, candidates, study.given_plan if plan is None else plan
        )
        return Planned(sets, solver, None, evaluation, Analysis())

    def _searched(self, search: Search) -> Candidates:
        return Candidates(search.plans, search.error or 0.0, self._settings.optimizer.literal)

    def _compare(
        self, sets: FutureSets, solver: Solver, candidates: Candidates, given: Floats | None
    ) -> Evaluation:
        study = self.study
        if given is not None:
            candidates = replace(candidates, plans=candidates.plans | {"given": given})
        stored = self.stages.get(
            "evaluate", pipeline.compare, study.problem, sets, solver, candidates
        )
        if self._settings.update.changed(["every"]):  # which sets the weeks of the shipments
            stored = replace(stored, key=key_of(stored.key, self._settings.update.every))
        self.stages.show(
            "evaluate", stored, lambda: publishing.evaluation(study, sets, solver, stored.result)
        )
        return stored.result

    def _warm_start(self, *arguments: object) -> Floats | None:
        """The folder's plan. It is stored, so that a resumed search starts as it did at first."""
        if self._folder is None:
            return None
        start = _WarmStart(self._folder_plans.matching(self.study).get("stochastic"))
        key = self.stages.key(pipeline.optimize, *arguments)
        return self._folder.store.get("start", key, _WarmStart, lambda _: start).result.plan

    def _missing(self, stage: str, what: str) -> InputError:
        assert self._folder
        found = "was made from other settings or files" if self._folder.key(stage) else "is missing"
        return InputError(
            f"the {what} in {self._folder.path} {found}. Run `raysched {stage}` or `raysched run` "
            "with these settings, or give scenarios.path. With a new week's data, use `raysched update`."
        )
