"""A week's work: fit, forecast, reduce, search and compare.

This is the one place that calls the stages of `pipeline` for a study. A run is a week without a last one.
Each model of the study has its own fit and futures, in `members`; from then on they are one set.
An update has last week's results to start from, and a replay is one such week after another.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from raysched import pipeline
from raysched.arrays import Floats
from raysched.errors import InputError, RunError, listing
from raysched.forecasting.ensemble import FittedModel, Members, outlook_of
from raysched.forecasting.peaks import Peaks
from raysched.kernel.native.cache import awaits_compiling
from raysched.kernel.simulator import KernelSimulation, compile_ahead
from raysched.kernel.solver.gradients import differentiate
from raysched.model.dynamics import first_day
from raysched.model.variables import Layout
from raysched.phrases import counted
from raysched.planning.analysis.analyses import Analysis
from raysched.planning.analysis.fairness import little_by_axis
from raysched.planning.compare.evaluation import Candidates, Evaluation
from raysched.planning.problem import Problem, Solver
from raysched.planning.response.evaluation import ROUNDS
from raysched.planning.response.search import Rules
from raysched.planning.search.policies import UNLIMITED, Search
from raysched.runs.member_results import Fits, OwnFutures, Reduced
from raysched.runs.members import MemberWork, fit_each, for_each
from raysched.runs.outputs import forecasts, publishing, response
from raysched.runs.outputs.response import Responded
from raysched.runs.outputs.submission import with_submission
from raysched.runs.outputs.summaries import Planned
from raysched.runs.past_forecasts import weights_of
from raysched.runs.store.earlier_plans import EarlierPlans
from raysched.runs.store.files import Stored
from raysched.runs.store.keys import key_of
from raysched.runs.store.stages import Stages
from raysched.scenarios.ensemble import MOST_OF_A_MEMBER, by_member
from raysched.scenarios.futures import Futures
from raysched.scenarios.options import ReductionOptions
from raysched.scenarios.sets import FutureSets
from raysched.study.hub.submission import Submission
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import (
    extrapolations,
    periods_for_report,
    read_outlook,
    read_questions,
    why_no_forecast,
)

T = TypeVar("T")


def first_simulation(
    study: StudyReader, layout: Layout | None = None
) -> tuple[KernelSimulation, Layout]:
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
    return study.problem.own_simulation(layout, Solver(precision, 1)), layout


@dataclass(frozen=True)
class _WarmStart:
    plan: Floats | None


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
        self._members = {x: MemberWork(y, stages, self._folder) for x, y in study.models.items()}
        # Read now, since showing an earlier stage anew withdraws their files.
        self._folder_plans = EarlierPlans.of(self._folder.path if self._folder else None)

    @property
    def problem(self) -> Problem:
        return self._other_problem or self.study.problem

    @cached_property
    def weights(self) -> dict[str, float]:
        return weights_of(self.study, self.stages)

    def compile_ahead(self) -> None:
        """Have a spare CPU compile the search, if that is still to do."""
        if awaits_compiling(differentiate) and not self._settings.response:
            first = next(iter(self.study.models.values()))
            given = first.given_scenarios.layout if first.settings.scenarios.path else None
            simulation, layout = first_simulation(first, given)
            self.stages.context.backend.meanwhile(
                compile_ahead, simulation.without_luck, layout.size
            )

    def infer(self, afresh: bool = True, may_compute: bool = True) -> Fits:
        """The posterior of each model that has no finished scenarios.

        With `afresh`, it is the one that a new folder would get; otherwise one that the folder shows for
        the same model and data will do.
        """
        fitted = {x: y for x, y in self._members.items() if not y.study.settings.scenarios.path}
        if not fitted:
            self.stages.withdraw("infer")
            return Fits({})
        stored, failures = fit_each(fitted, self.stages, afresh, may_compute)
        fits = {name: each.result for name, each in stored.items()}
        for name, fit in fits.items():
            if fit.summary["method"] == "auto":  # under whichever name the study gives it
                method = fitted[name].study.settings.inference.method
                fits[name] = replace(fit, summary=fit.summary | {"method": method})
        shown = _together(stored, failures)
        self.stages.show("infer", shown, lambda: publishing.fits(self.study, fits, failures))
        return Fits(fits, failures)

    def forecast(
        self, fits: Fits, periods: Sequence[int] | None = None, to_hub: Submission | None = None
    ) -> None:
        """Forecast `forecast.periods`, or so many `periods` of each series; and perhaps for a hub."""
        study, (models, failures) = self.study, self._fitted_models(fits, periods)
        members = models | extrapolations(study, outlook := outlook_of(models))
        samples = to_hub.samples if to_hub else 0
        stored = self.stages.get("forecast", pipeline.forecast, members, self.weights, samples)
        result = replace(stored.result, left_out=failures | stored.result.left_out)
        shown = forecasts.forecast(study, outlook, result, self.weights)
        if to_hub:
            peaks = Peaks({}, [])
            if to_hub.seasons:  # no statistical member reaches so far
                arguments = (
                    self._fitted_models(fits, to_hub.periods)[0],
                    self.weights,
                    to_hub.seasons,
                )
                peaks = self.stages.get("peaks", pipeline.forecast_peaks, *arguments).result
            shown = with_submission(
                shown, to_hub, outlook, result, peaks, study.coordinates.calendar
            )
        # The later data and the hub's names are in what is shown, though not in the forecast.
        self.stages.show_as_is("forecast", shown, stored.seconds)

    def _fitted_models(
        self, fits: Fits, periods: Sequence[int] | None
    ) -> tuple[Members, dict[str, str]]:
        def fitted(name: str) -> FittedModel:
            member = self._members[name]
            fit = member.converged(fits.by_member[name], "forecast")
            return FittedModel(fit, read_outlook(member.study, periods, read_questions(self.study)))

        models, failures = for_each(fits.by_member, fitted)
        return dict(models), failures

    def forecast_for_report(self, fits: Fits) -> None:
        """Forecast as far as any later data reach, so as to check the fit; or else for the coming weeks.

        This must not stop a run.
        """
        study = self.study
        try:
            if not (why_no_forecast(study) or all(x.failure for x in fits.by_member.values())):
                self.forecast(fits, periods_for_report(study))
                return
        except (InputError, RunError) as error:
            study.note(f"the report has no forecast: {error}")
        self.stages.withdraw("forecast")

    def reduce(
        self, fits: Fits, may_compute: bool = True, options: ReductionOptions | None = None
    ) -> Reduced:
        """The futures to plan on: each model's finished scenarios, or its posterior reduced.

        Without `options`, its own settings say how, and the fit must have converged.
        """

        def futures_of(name: str) -> OwnFutures:
            member, settings = self._members[name], self._members[name].study.settings
            if not (fit := fits.by_member.get(name)):
                return member.with_grids(member.study.given_scenarios)
            how = options or ReductionOptions.part_of(settings.scenarios)
            has_problem = settings.budget.first is not None or settings.response or how.k == "auto"
            problem = self.problem.of_member(name) if has_problem else None
            return member.reduce(
                fit if options else member.converged(fit, "plan"), problem, how, may_compute
            )

        names = [name for name in self._members if name not in fits.failures]
        found, failures = for_each(names, futures_of)
        return Reduced(found, self.weights, self._settings.seed, failures)

    def with_grids(self, points: Mapping[str, Futures]) -> Reduced:
        """The futures to plan on, from each model's weighted points."""
        found = {name: self._members[name].with_grids(each) for name, each in points.items()}
        return Reduced(found, self.weights, self._settings.seed)

    def adopted(self, by_member: Mapping[str, T], failures: Mapping[str, str]) -> dict[str, T]:
        """Results that another study may have made, for this one's members. One model's serve them all."""
        names = [name for name in self._members if name not in failures]
        if "" in by_member:
            return dict.fromkeys(names, by_member[""])
        if not names or not by_member.keys() >= set(names):
            ours = f"the members {listing(self._members)}" if any(self._members) else "no ensemble"
            raise InputError(
                f"this is from an ensemble of {listing(by_member)}, and this study has {ours}."
            )
        return {name: by_member[name] for name in names}

    def check_solver(self, reduced: Reduced) -> tuple[Reduced, Solver]:
        """The futures that can be solved, and the solver that is fine enough for all. This shows those."""

        def check(name: str) -> Stored[pipeline.SolverCheck]:
            own = reduced.by_member[name]
            self.problem.refuse_late_start(
                first_day(own.sets.full.layout), self.study.coordinates.calendar.name
            )
            stored = self._members[name].check_solver(self.problem.of_member(name), own.sets)
            if name and own.sets.full.count > MOST_OF_A_MEMBER:
                self.study.note(
                    f"an ensemble takes a sample of {MOST_OF_A_MEMBER:,} of each member's scenarios"
                )
            return replace(stored, seconds=own.seconds + stored.seconds)

        checks, failures = for_each(reduced.by_member, check, reduced.failures)
        if len(checks) < len(reduced.by_member):
            reduced = replace(
                reduced, by_member={x: reduced.by_member[x] for x in checks}, failures=failures
            )
        errors = {name: each.result.reduction_error for name, each in checks.items()}
        shown = _together(checks, [failures, reduced.shares])
        self.stages.show("reduce", shown, lambda: publishing.scenarios(self.study, reduced, errors))
        return reduced, Solver.finest([each.result.solver for each in checks.values()])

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
        reduced, solver = self.check_solver(reduced)
        sets, search = reduced.sets, self.search(reduced.sets, solver)
        evaluation = self._compare(sets, solver, self._searched(search), self.study.given_plan)
        return Planned(sets, solver, search, evaluation, Analysis())

    def decide(self, reduced: Reduced) -> None:
        """Make the study's decision, be that campaigns or daily doses."""
        if self.problem.response:
            self.respond(reduced)
        else:
            self.analyse(self.plan(reduced))

    def rules(self, sets: FutureSets, solver: Solver, rounds: int | None = None) -> Stored[Rules]:
        """Search for a response's policies; by default with its own number of rounds."""
        problem, options = self.problem, self._settings.optimizer
        if problem.response and rounds:
            problem = replace(problem, response=problem.response.in_rounds(rounds))
        return self.stages.get("optimize", pipeline.find_rules, problem, sets, solver, options)

    def respond(self, reduced: Reduced) -> Responded:
        """Search for the rule that orders campaigns, and compare it with its rivals."""
        reduced, solver = self.check_solver(reduced)
        of_study = self.problem.response
        assert of_study
        sets, design, others = reduced.sets, of_study.design, {}
        rules = self.rules(sets, solver)
        for rounds, name in ROUNDS.items():
            if design.rounds != rounds <= len(design.offsets):
                self.study.reporter.step(f"The same search with {counted(rounds, 'round')}")
                others[name] = self.rules(sets, solver, rounds).result
        self.stages.show("optimize", rules, lambda: response.search(rules.result))
        stored = self.stages.get(
            "evaluate", pipeline.compare_rules, self.problem, sets, solver, rules.result, others
        )
        responded = Responded(sets, solver, rules.result, stored.result)
        self.stages.show("evaluate", stored, lambda: response.decision(self.study, responded))
        return responded

    def analyse(self, planned: Planned) -> Planned:
        study, wanted = self.study, self._settings.analysis
        plan = planned.evaluation.plans["stochastic"]
        # A report explains why anyone gets little, whether or not an analysis was asked for.
        is_uneven = self._folder and any(map(any, little_by_axis(study.problem, plan).values()))
        is_ensemble = len(by_member(planned.sets.full)) > 1
        if not (wanted.information or wanted.prices or wanted.front or is_uneven or is_ensemble):
            self.stages.withdraw("analyse")
            return planned
        arguments: tuple = study.problem, planned.sets, planned.solver, plan
        stored = self.stages.get(
            "analyse", pipeline.analyse, *arguments, wanted, self._settings.optimizer
        )
        if UNLIMITED in planned.evaluation.plans and (fairness := stored.result.fairness):
            # The plan with a floor need not keep the limit on moves, so the two are not alike.
            result = replace(stored.result, fairness=replace(fairness, floor_cost=None))
            stored = replace(stored, key=key_of(stored.key, UNLIMITED), result=result)
        if is_ensemble:
            plans = planned.evaluation.plans, planned.search.members if planned.search else {}
            arguments = *arguments[:-1], *plans, self._settings.optimizer
            regret = self.stages.get("regret", pipeline.compare_members, *arguments)
            result = replace(stored.result, regret=regret.result)
            stored = Stored(key_of(stored.key, regret.key), result, stored.seconds + regret.seconds)
        self.stages.show("analyse", stored, lambda: publishing.analysis(study, stored.result))
        return replace(planned, analysis=stored.result)

    def evaluate(self, reduced: Reduced, plan: Floats | None = None) -> Planned:
        """Compare the baselines, the folder's plans, and `plan` or else the study's own."""
        study, folder = self.study, self._folder
        reduced, solver = self.check_solver(reduced)
        sets = reduced.sets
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


def _together(by_member: Mapping[str, Stored], more: object) -> Stored:
    """What stands for the members' results in a folder. An ensemble's key covers all, and `more`."""
    if "" in by_member:
        return by_member[""]
    seconds = {each.key: each.seconds for each in by_member.values()}
    return Stored(
        key_of({x: y.key for x, y in by_member.items()}, more), None, sum(seconds.values())
    )
