"""The one place that runs the method's stages for a study, from the command line or from Python."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from raysched import pipeline
from raysched.arrays import Floats
from raysched.context import Backend
from raysched.errors import InputError, RunError
from raysched.forecasting.forecast import Outlook
from raysched.inference.fit import Fit, fit_from_draws
from raysched.kernel.cache import awaits_compiling
from raysched.kernel.gradients import differentiate
from raysched.kernel.simulator import Simulation, compile_ahead
from raysched.model.variables import Layout
from raysched.planning.analysis import Analysis
from raysched.planning.evaluation import Candidates, Evaluation
from raysched.planning.fairness import little_by_axis
from raysched.planning.policies import UNLIMITED, Search
from raysched.planning.problem import Solver
from raysched.runs import forecasts, format_1, format_2, publishing
from raysched.runs.backtesting import run_backtest
from raysched.runs.earlier_plans import EarlierPlans
from raysched.runs.folder import Folder
from raysched.runs.keys import key_of
from raysched.runs.stages import Stages
from raysched.runs.store import Stored
from raysched.runs.summaries import Planned
from raysched.scenarios.futures import Futures
from raysched.scenarios.options import ReductionOptions
from raysched.scenarios.sets import FutureSets
from raysched.study.outlook import (
    origin_days,
    outlook_for_report,
    outlook_on_later_data,
    read_outlook,
    why_no_forecast,
)
from raysched.study.reader import StudyReader

_CORRECTED = (
    "from an earlier release. Either this one corrects how that fitted this study, or a file other than "
    "the counts has changed since"
)


def first_simulation(study: StudyReader, layout: Layout | None = None) -> tuple[Simulation, Layout]:
    """The one that is tried first, and the layout that its scenarios will have. `layout` is that
    of the given ones, if they are not inferred."""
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
class StandIn:
    """Says of a stored posterior that it stands in for that of `pipeline.infer` with the key `target`."""

    target: str
    reason: str


class Workflow:
    def __init__(self, study: StudyReader, backend: Backend, folder: Folder | None = None) -> None:
        self._study, self._settings, self._folder = study, study.settings, folder
        self._stages = Stages(study, backend, folder)
        # Read now, since showing an earlier stage anew withdraws their files.
        self._last_plans = EarlierPlans.of(folder.path if folder else None)
        self._fit_key: str | None = None
        self._reduction_seconds = 0.0
        self._dropped: list[str] = []  # a warning, if the reduction left futures out

    def carry_out(self, command: str) -> None:
        """`run` computes every stage. Another command computes its own, and rests on what the
        folder holds of those before."""
        futures: FutureSets | Futures
        if command == "backtest":
            self.backtest()
            return
        if command == "forecast":
            self.forecast(self.infer(afresh=False), read_outlook(self._study))
            return
        if self._settings.scenarios.path:
            self._stages.withdraw("infer")
            futures = self._study.given_scenarios
            if command in ("run", "optimize"):
                self._compile_ahead(futures.layout)
        else:
            if command == "run":
                self._compile_ahead(None)
            fits = command in ("run", "infer")
            fit = self.infer(afresh=fits, may_compute=fits)
            if fits or (self._folder and self._folder.changes_to("forecast")):
                self._forecast_for_report(fit)
            if command == "infer":
                return
            futures = self.reduce(fit, may_compute=command in ("run", "reduce"))
        if command == "reduce":
            self._prepare(futures)
        elif command == "evaluate":
            self.evaluate(futures)
        else:
            self.optimize(futures)

    def _compile_ahead(self, layout: Layout | None) -> None:
        if awaits_compiling(differentiate):
            simulation, layout = first_simulation(self._study, layout)
            self._stages.context.backend.meanwhile(compile_ahead, simulation, layout.size)

    def infer(self, afresh: bool = True, may_compute: bool = True) -> Fit:
        """With `afresh`, the posterior is the one that a new folder would get. Otherwise one that the
        folder shows for the same model and data will do."""
        study, settings = self._study, self._settings.inference
        if settings.path:
            draws = study.given_draws
            fit = fit_from_draws(draws.layout, draws.points, settings.held_out)
            stored = Stored(self._stages.key(fit_from_draws, fit), fit, 0.0)
        else:
            arguments = study.joint, settings.for_a_fit()
            found = None if afresh else self._stand_in(arguments, may_compute)
            found = found or self._stages.find("infer", pipeline.infer, *arguments)
            found = found or self._released_fit(may_compute)
            if not (found or may_compute):
                raise self._missing("infer", "posterior")
            stored = found or self._stages.get("infer", pipeline.infer, *arguments)
            self._fit_key = stored.key
        return self._show_fit(stored)

    def _show_fit(self, stored: Stored[Fit]) -> Fit:
        if stored.result.summary["method"] == "auto":  # under whichever name the study gives it
            summary = stored.result.summary | {"method": self._settings.inference.method}
            stored = replace(stored, result=replace(stored.result, summary=summary))
        self._stages.show("infer", stored, lambda: publishing.fit(self._study, stored.result))
        return stored.result

    def _stand_in(self, arguments: tuple, may_compute: bool) -> Stored[Fit] | None:
        """The folder's posterior, if it is for these arguments of `pipeline.infer` but has another key."""
        folder, target = self._folder, self._stages.key(pipeline.infer, *arguments)
        if not folder or (key := folder.key("infer") or target) == target:
            return None
        if format_2.find_shown_fit(self._study, folder):
            folder.store.put("stand_in", Stored(key, StandIn(target, _CORRECTED), 0.0))
        found = folder.store.find("stand_in", key, StandIn)
        if not found or found.result.target != target:
            return None
        if may_compute and found.result.reason == _CORRECTED:
            return None
        self._study.note(f"the posterior is {found.result.reason}; `raysched run` fits it afresh")
        return folder.store.find("infer", key, Fit)

    def forecast(self, fit: Fit, outlook: Outlook) -> None:
        self._require_convergence(fit, "forecast")
        stored = self._stages.get("forecast", pipeline.forecast, fit, outlook)
        shown = forecasts.forecast(self._study, outlook, stored.result)
        # The later data and the hub's names are in what is shown, though not in the forecast.
        self._stages.show_as_is("forecast", shown, stored.seconds)

    def _forecast_for_report(self, fit: Fit) -> None:
        """As far as any later data reach, so as to check the fit; or else for the coming weeks. This must
        not stop a run."""
        study = self._study
        try:
            if not (fit.failure or why_no_forecast(self._settings)):
                self.forecast(fit, outlook_on_later_data(study) or outlook_for_report(study))
                return
        except (InputError, RunError) as error:
            study.note(f"the report has no forecast: {error}")
        self._stages.withdraw("forecast")

    def backtest(self) -> None:
        study, began = self._study, time.monotonic()
        if not (
            self._folder and self._folder.key("backtest")
        ):  # workers start while the days are read
            self._stages.context.backend.prepare(pipeline.forecast_from, len(origin_days(study)))
        shown = run_backtest(study, self._stages)
        self._stages.show_as_is("backtest", shown, time.monotonic() - began)

    def _require_convergence(self, fit: Fit, product: str) -> None:
        if fit.failure and not self._settings.inference.allow_unconverged:
            raise RunError(
                f"{fit.failure} No {product} was made. Try more inference.draws or inference.warmup, "
                "a higher inference.acceptance, or tighter priors on those parameters; or set "
                f"inference.allow_unconverged=true to {product} all the same."
            )

    def reduce(self, fit: Fit, may_compute: bool = True) -> FutureSets:
        study, settings = self._study, self._settings.scenarios
        self._require_convergence(fit, "plan")
        fit = pipeline.extend(fit, study.dynamics, self._settings.days, self._settings.seed)
        layout = fit.layout.select(study.dynamics.variable_names)
        if self._settings.budget.first is not None:
            fit = self._without_unsolvable(fit, layout)
        function: Callable[..., Futures] = pipeline.reduce
        arguments: tuple = fit, layout, settings.k, settings.method
        if settings.k == "auto":
            function, options = pipeline.reduce_to_tolerance, ReductionOptions.part_of(settings)
            arguments = fit, layout, study.grids, study.problem, options, self._settings.solver
        found = self._stages.find("reduce", function, *arguments)
        if self._folder and not found:
            store = self._folder.store
            found = format_2.find_reduction(study, store, arguments)
            found = found or format_1.find_reduction(study, store, self._fit_key, layout, fit.day)
        if not (found or may_compute):
            raise self._missing("reduce", "scenario set")
        stored = found or self._stages.get("reduce", function, *arguments)
        self._reduction_seconds = stored.seconds
        return self._sets_of(stored.result, fit)

    def _without_unsolvable(self, fit: Fit, layout: Layout) -> Fit:
        points = np.vstack([fit.draws, fit.held_out])[:, fit.layout.columns_of(layout)]
        futures, study = Futures(layout, points, np.ones(len(points))), self._study
        is_kept, self._dropped = pipeline.solvable(study.problem, futures, study.grids)
        own, spare = np.split(is_kept, [len(fit.draws)])
        return replace(
            fit, draws=fit.draws[own], chain=fit.chain[own], held_out=fit.held_out[spare]
        )

    def optimize(self, futures: FutureSets | Futures) -> Planned:
        return self.analyse(self.plan(futures))

    def plan(self, futures: FutureSets | Futures) -> Planned:
        """Search and compare."""
        sets, solver = self._prepare(futures)
        search = self._search(sets, solver)
        self._stages.show("optimize", search, lambda: publishing.search(search.result))
        candidates = self._searched(search.result)
        evaluation = self._compare(sets, solver, candidates, self._study.given_plan)
        return Planned(sets, solver, search.result, evaluation, Analysis())

    def analyse(self, planned: Planned) -> Planned:
        study, wanted = self._study, self._settings.analysis
        plan = planned.evaluation.plans["stochastic"]
        # A report explains why anyone gets little, whether or not an analysis was asked for.
        is_uneven = self._folder and any(map(any, little_by_axis(study.problem, plan).values()))
        if not (wanted.information or wanted.prices or wanted.front or is_uneven):
            self._stages.withdraw("analyse")
            return planned
        arguments = study.problem, planned.sets, planned.solver, plan
        stored = self._stages.get(
            "analyse", pipeline.analyse, *arguments, wanted, self._settings.optimizer
        )
        if UNLIMITED in planned.evaluation.plans and (fairness := stored.result.fairness):
            # The plan with a floor need not keep the limit on moves, so the two are not alike.
            result = replace(stored.result, fairness=replace(fairness, floor_cost=None))
            stored = replace(stored, key=key_of(stored.key, UNLIMITED), result=result)
        self._stages.show("analyse", stored, lambda: publishing.analysis(study, stored.result))
        return replace(planned, analysis=stored.result)

    def _search(self, sets: FutureSets, solver: Solver) -> Stored[Search]:
        arguments = self._study.problem, sets, solver, self._settings.optimizer
        start = self._warm_start(*arguments) if self._settings.optimizer.warm_start else None
        return self._stages.get("optimize", pipeline.optimize, *arguments, start)

    def evaluate(self, futures: FutureSets | Futures, plan: Floats | None = None) -> Planned:
        """Compare the baselines, the folder's plans, and `plan` or else the study's own."""
        study, folder = self._study, self._folder
        sets, solver = self._prepare(futures)
        if folder and (
            search := folder.store.find("optimize", folder.key("optimize") or "", Search)
        ):
            candidates = self._searched(search.result)
        else:
            candidates = Candidates(self._last_plans.valid(study))
        evaluation = self._compare(
            sets, solver, candidates, study.given_plan if plan is None else plan
        )
        return Planned(sets, solver, None, evaluation, Analysis())

    def _sets_of(self, points: Futures, fit: Fit | None) -> FutureSets:
        sets = pipeline.with_test_set(points, fit, self._study.grids, self._settings.seed)
        if sets.is_sampled:
            self._study.note(
                f"the onsets have {sets.combinations:.3g} combinations, too many to go through, "
                f"so {sets.full.count:,} scenarios are sampled"
            )
        return sets

    def _prepare(self, futures: FutureSets | Futures) -> tuple[FutureSets, Solver]:
        """Choose the solver for the futures, and show both."""
        study = self._study
        sets = self._sets_of(futures, None) if isinstance(futures, Futures) else futures
        check = self._stages.get(
            "check", pipeline.check_solver, study.problem, sets, self._settings.solver
        )
        shown = replace(check, seconds=self._reduction_seconds + check.seconds)
        error = check.result.reduction_error
        self._stages.show(
            "reduce", shown, lambda: publishing.scenarios(study, sets, error, self._dropped)
        )
        return sets, check.result.solver

    def _searched(self, search: Search) -> Candidates:
        return Candidates(search.plans, search.error or 0.0, self._settings.optimizer.literal)

    def _compare(
        self, sets: FutureSets, solver: Solver, candidates: Candidates, given: Floats | None
    ) -> Evaluation:
        study = self._study
        if given is not None:
            candidates = replace(candidates, plans=candidates.plans | {"given": given})
        stored = self._stages.get(
            "evaluate", pipeline.compare, study.problem, sets, solver, candidates
        )
        if self._settings.update.changed(["every"]):  # which sets the weeks of the shipments
            stored = replace(stored, key=key_of(stored.key, self._settings.update.every))
        self._stages.show(
            "evaluate", stored, lambda: publishing.evaluation(study, sets, solver, stored.result)
        )
        return stored.result

    def _warm_start(self, *arguments: object) -> Floats | None:
        """The folder's plan. It is stored, so that a resumed search starts as it did at first."""
        if self._folder is None:
            return None
        start = _WarmStart(self._last_plans.matching(self._study).get("stochastic"))
        key = self._stages.key(pipeline.optimize, *arguments)
        return self._folder.store.get("start", key, _WarmStart, lambda _: start).result.plan

    def _released_fit(self, may_compute: bool) -> Stored[Fit] | None:
        """One that release 0.1.0 stored, unless a correction touches it and it can be made anew."""
        stored = format_1.find_fit(self._study, self._folder.store) if self._folder else None
        if stored and (fault := format_1.correction_to_fit(self._study)):
            if may_compute:
                return None
            self._study.note(
                f"the posterior is from release 0.1.0, which {fault}; `raysched run` fits it again"
            )
        return stored

    def _missing(self, stage: str, what: str) -> InputError:
        assert self._folder
        found = "was made from other settings or files" if self._folder.key(stage) else "is missing"
        return InputError(
            f"the {what} in {self._folder.path} {found}. Run `raysched {stage}` or `raysched run` "
            "with these settings, or give scenarios.path. With a new week's data, use `raysched update`."
        )
