"""The stages that each model of a study goes through by itself: its fit, its futures and its solver.

A study without an ensemble has one model, whose name is "". If that fails, so does the command. A member of
an ensemble that fails is left out with a warning, for as long as another remains.
"""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from raysched import pipeline
from raysched.errors import InputError, RunError
from raysched.inference.fit import Fit, fit_from_draws
from raysched.phrases import of_member
from raysched.planning.problem import Problem
from raysched.runs.member_results import OwnFutures
from raysched.runs.store.files import Stored
from raysched.runs.store.folder import Folder
from raysched.runs.store.held_results import HeldResults
from raysched.runs.store.stages import Stages
from raysched.scenarios.futures import Futures
from raysched.scenarios.options import ReductionOptions
from raysched.scenarios.sets import FutureSets
from raysched.study.reader import StudyReader

T = TypeVar("T")
_BRANCHES = (
    " With chance, a plan that begins before the data end needs a fit for its own budget.first."
)


def for_each(
    names: Iterable[str], work: Callable[[str], T], failures: Mapping[str, str] = {}
) -> tuple[dict[str, T], dict[str, str]]:
    """The result for each member whose work succeeds, and the cause for each that failed, now or before."""
    found, failed = {}, dict[str, str]()
    for name in names:
        try:
            found[name] = work(name)
        except RunError as error:
            failed[name] = str(error)
    if not found:
        raise RunError(of_member(*next(iter(failed.items()))))
    return found, {**failures, **failed}


class MemberWork:
    """One model's stages. Each is computed unless it is stored, and none is shown here.

    `folder` is the one whose earlier results may stand in for those of this release.
    """

    def __init__(self, study: StudyReader, stages: Stages, folder: Folder | None) -> None:
        self.study, self._stages = study, stages
        self._settings, self._held = study.settings, HeldResults(study, stages, folder)
        self._fit_key: str | None = None

    @property
    def fit_arguments(self) -> tuple:
        return self.study.joint, self._settings.inference.for_a_fit()

    def held_fit(self, afresh: bool, may_compute: bool) -> Stored[Fit] | None:
        """The posterior if it is given or stored; `Workflow.infer` describes the arguments."""
        if (settings := self._settings.inference).path:
            draws = self.study.given_draws
            fit = fit_from_draws(draws.layout, draws.points, settings.held_out)
            return Stored(self._stages.key(fit_from_draws, fit), fit, 0.0)
        found = self._held.fit(self.fit_arguments, afresh, may_compute)
        self._fit_key = (
            found.key if found else self._stages.key(pipeline.infer, *self.fit_arguments)
        )
        return found

    def converged(self, fit: Fit, product: str) -> Fit:
        if fit.failure and not self._settings.inference.allow_unconverged:
            raise RunError(
                f"{fit.failure} No {product} was made. Try more inference.draws or inference.warmup, "
                "a higher inference.acceptance, or tighter priors on those parameters; or set "
                f"inference.allow_unconverged=true to {product} all the same."
            )
        return fit

    def reduce(
        self, fit: Fit, problem: Problem | None, options: ReductionOptions, may_compute: bool
    ) -> OwnFutures:
        """Extend the draws to the last day, drop any that the `problem` cannot solve, and reduce the others."""
        study, settings, stages, warnings = self.study, self._settings, self._stages, list[str]()
        fit = pipeline.extend(fit, study.dynamics, settings.days, settings.seed, study.seasons)
        layout = study.dynamics.of_scenarios(fit.layout) + fit.layout.select(
            study.watched_variables
        )
        if problem:
            solvable = stages.get(
                "solvable", pipeline.find_solvable, fit, layout, study.grids, problem
            )
            fit, warnings = fit.only(solvable.result.is_kept), solvable.result.warnings
        function: Callable[..., Futures] = pipeline.reduce
        arguments: tuple = fit, layout, options.k, options.method
        if options.k == "auto":
            function = pipeline.reduce_to_tolerance
            arguments = fit, layout, study.grids, problem, options, settings.solver
        found = stages.find("reduce", function, *arguments)
        found = found or self._held.reduction(arguments, self._fit_key)
        if not (found or may_compute):
            raise missing(stages, "reduce", "scenario set")
        stored = found or stages.get("reduce", function, *arguments)
        return OwnFutures(self.with_grids(stored.result, fit).sets, stored.seconds, warnings)

    def with_grids(self, points: Futures, fit: Fit | None = None) -> OwnFutures:
        """The futures to plan on, from weighted points and any fit that those stand for."""
        sets = pipeline.with_test_set(points, fit, self.study.grids, self._settings.seed)
        if sets.is_sampled:
            self.study.note(
                f"the onsets have {sets.combinations:.3g} combinations, too many to go through, "
                f"so {sets.full.count:,} scenarios are sampled"
            )
        return OwnFutures(sets)

    def check_solver(self, problem: Problem, sets: FutureSets) -> Stored[pipeline.SolverCheck]:
        return self._stages.get(
            "check", pipeline.check_solver, problem, sets, self._settings.solver
        )


def fit_each(
    members: Mapping[str, MemberWork], stages: Stages, afresh: bool, may_compute: bool
) -> tuple[dict[str, Stored[Fit]], dict[str, str]]:
    """Each model's posterior, and the cause for each that failed.

    Members whose changes do not touch the fit share one. The fits of an ensemble run side by side, unless
    there is only one; then its chains do.
    """
    held = {name: each.held_fit(afresh, may_compute) for name, each in members.items()}
    calls = {name: members[name].fit_arguments for name, found in held.items() if not found}
    keys = {name: stages.key(pipeline.infer, *call) for name, call in calls.items()}
    tried = {name: stages.find("member", pipeline.try_infer, *call) for name, call in calls.items()}
    if not (may_compute or all(tried.values())):
        branches = any(members[name].study.joint.branch_day is not None for name in calls)
        raise missing(stages, "infer", "posterior", _BRANCHES if branches else "")
    if len(set(keys.values())) == 1 and len(calls) == len(members) and not any(tried.values()):
        first = next(iter(calls))
        shared, _ = for_each(
            [first], lambda name: stages.get("infer", pipeline.infer, *calls[name])
        )
        return dict.fromkeys(members, shared[first]), {}
    began = time.monotonic()
    made = stages.map("member", pipeline.try_infer, calls, f"Fitting {len(calls)} members")
    seconds = (time.monotonic() - began) / max(len(calls), 1)

    def fit_of(name: str) -> Stored[Fit]:
        if found := held[name]:
            return found
        if (fit := made[name].fit) is None:
            raise RunError(made[name].failure)
        return Stored(keys[name], fit, seconds)

    return for_each(members, fit_of)


def missing(stages: Stages, stage: str, what: str, more: str = "") -> InputError:
    assert stages.folder
    found = "was made from other settings or files" if stages.folder.key(stage) else "is missing"
    return InputError(
        f"the {what} in {stages.folder.path} {found}. Run `raysched {stage}` or `raysched run` "
        "with these settings, or give scenarios.path. With a new week's data, use `raysched update`."
        + more
    )
