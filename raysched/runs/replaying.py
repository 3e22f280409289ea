"""Walking through a past campaign week by week, and showing what that was worth."""

import time
from dataclasses import asdict, dataclass, replace

import numpy as np

from raysched import pipeline
from raysched.arrays import Floats
from raysched.context import Backend
from raysched.errors import RunError, listing
from raysched.planning.comparison import Difference
from raysched.planning.hindsight import ONCE, REALLY_GIVEN, WEEKLY, Hindsight
from raysched.planning.plan_warnings import unlike_doses
from raysched.planning.revision import committed
from raysched.planning.rules import Expected, baselines
from raysched.runs import assumptions, summaries
from raysched.runs.fit_warnings import of_many_fits
from raysched.runs.folder import Folder
from raysched.runs.publishing import Shown, about, band_tables, parquet_files, plan_table
from raysched.runs.stages import Stages
from raysched.runs.tables import csv_bytes
from raysched.scenarios.sets import FutureSets, with_grids
from raysched.study.past_campaign import PastCampaign
from raysched.study.reader import StudyReader
from raysched.tables import Columns, Summary, long_table, records, stacked

_DRAWS = 1000  # of each fit, where scenarios.k is not a number
_ASSUMES = (
    "Hindsight is the model's fit to the whole period. It assumes that people's contacts would have "
    "been the same under any other plan, and that the vaccine works as the study says. Every week's "
    "plan knew the supply and the other limits of the whole campaign."
)


@dataclass(frozen=True)
class _Planned:
    """A week's plan, and what its own futures expected the whole of that to gain over pro rata."""

    day: int
    plan: Floats
    expected: Expected
    gain: Difference


class Replay:
    """The fits rest on the doses really given and not on the plans, so they all run side by side.
    Each plan rests on the one before."""

    def __init__(self, campaign: PastCampaign, backend: Backend, folder: Folder) -> None:
        self._campaign, self._study = campaign, campaign.study
        self._stages = Stages(campaign.study, backend, folder)

    def carry_out(self) -> None:
        began, study = time.monotonic(), self._study
        problem, settings, name = (
            self._campaign.problem,
            study.settings,
            study.coordinates.calendar.name,
        )
        whole, fits = self._fits()
        first = problem.dose_days.start
        for what, fit in (
            ("the whole period", whole),
            (f"the data before {name(first)}", fits[first]),
        ):
            if fit.futures is None:
                raise RunError(f"the fit to {what} failed: {fit.failure}")
        weeks, plans = self._plan_weeks(fits)

        sets = self._sets(whole, self._campaign.whole)
        problem = replace(problem, dynamics=self._campaign.whole.dynamics)
        solver = self._stages.get(
            "check", pipeline.check_solver, problem, sets, settings.solver
        ).result.solver
        plans |= self._campaign.plans
        arguments = problem, sets, solver, plans, settings.optimizer
        hindsight = self._stages.get("replay", pipeline.look_back, *arguments).result
        shown = self._shown(hindsight, weeks, whole, fits)
        self._stages.show_as_is("replay", shown, time.monotonic() - began)

    def _fits(self) -> tuple[pipeline.PastFit, dict[int, pipeline.PastFit]]:
        """That to the whole period, and each week's."""
        settings, campaign = self._study.settings, self._campaign
        options = settings.inference.for_a_fit(settings.replay.inference)
        draws = (
            min(options.draws, max(self._scenarios, 16)) if options.is_bounded else options.draws
        )
        options = options.model_copy(update={"draws": draws, "held_out": 0})
        # Those with the most data take the longest.
        known = [campaign.whole, *reversed(campaign.weeks.values())]
        arguments = [(x.joint, options, x.dynamics, settings.days, settings.seed) for x in known]
        keys = [self._stages.key(pipeline.futures_from, *each) for each in arguments]
        calls = dict(zip(keys, arguments, strict=True))
        done = self._stages.get_each(
            "week", pipeline.PastFit, pipeline.futures_from, calls, "Making {} fits"
        )
        whole, *by_week = (done[key] for key in keys)
        return whole, dict(zip(campaign.weeks, reversed(by_week), strict=True))

    @property
    def _scenarios(self) -> int:
        k = self._study.settings.scenarios.k
        return _DRAWS if k == "auto" else k

    def _sets(self, fit: pipeline.PastFit, known: StudyReader) -> FutureSets:
        assert fit.futures
        problem = replace(self._campaign.problem, dynamics=known.dynamics)
        is_kept, warnings = pipeline.solvable(problem, fit.futures, known.grids)
        fit.warnings.extend(warnings)
        kept = np.flatnonzero(is_kept)
        kept = kept[np.unique(np.linspace(0, len(kept) - 1, self._scenarios).astype(int))]
        return with_grids(
            fit.futures.take(kept), known.grids, self._study.settings.seed, fit.nominal
        )

    def _plan_weeks(
        self, fits: dict[int, pipeline.PastFit]
    ) -> tuple[list[_Planned], dict[str, Floats]]:
        """Each week's plan; and the baselines and the three plans that are scored. A week whose fit failed
        keeps its plan. The rules choose their intervals in the first week's futures."""
        study, stages = self._study, self._stages
        whole, settings = self._campaign.problem, study.settings
        weeks, plans = list[_Planned](), dict[str, Floats]()
        for day, fit in fits.items():
            if fit.futures is None:
                continue
            study.reporter.step(f"The week from {study.coordinates.calendar.name(day)}")
            # A baseline from a table, like a later schedule, may hold what was not yet known.
            dynamics = self._campaign.weeks[day].dynamics
            problem = known = replace(whole, dynamics=dynamics, fixed_plans={})
            if weeks:
                problem = committed(known, weeks[-1].plan, day - whole.dose_days.start)
            sets = self._sets(fit, self._campaign.weeks[day])
            check = stages.get("check", pipeline.check_solver, problem, sets, settings.solver)
            arguments = problem, sets, check.result.solver
            expected, steps = Expected(day, dynamics, sets.nominal), check.result.solver.steps
            if weeks:
                start = weeks[-1].plan, settings.update.max_move
                search = stages.get(
                    "optimize", pipeline.revise, *arguments, settings.optimizer, *start
                )
            else:
                search = stages.get(
                    "optimize", pipeline.optimize, *arguments, settings.optimizer, None
                )
                waits = stages.get("replay", pipeline.choose_waits, *arguments).result
                pro_rata = baselines(known, [expected], steps, waits)["pro_rata"]
                plans = {
                    "nominal": search.result.plans["nominal"],
                    ONCE: search.result.plans["stochastic"],
                }
            plan = plans[WEEKLY] = search.result.plans["stochastic"]
            # These two differ in their past too, which no plans of a committed problem may.
            rivals = np.array([plan, pro_rata])
            gain = stages.get("replay", pipeline.expected_gain, known, *arguments[1:], rivals)
            weeks.append(_Planned(day, plan, expected, gain.result))
        return weeks, baselines(whole, [x.expected for x in weeks], steps, waits) | plans

    def _shown(
        self,
        hindsight: Hindsight,
        weeks: list[_Planned],
        whole: pipeline.PastFit,
        fits: dict[int, pipeline.PastFit],
    ) -> Shown:
        study, scores, weights = self._study, hindsight.scores, hindsight.probabilities
        policies = {
            name: {
                "objective": float(weights @ score.outcomes),
                "range": np.quantile(
                    score.outcomes, [0.05, 0.95], weights=weights, method="inverted_cdf"
                ).tolist(),
                "doses": round(score.plan.sum()),
                "percent": score.over_pro_rata.percent,
                "percent_range": score.over_pro_rata.percent_range,
                "test": asdict(score.test),
            }
            for name, score in scores.items()
        }
        figures: Summary = {
            "policies": policies,
            "weeks": records(_week_table(weeks, study.problem.dose_days.start)),
            "every": study.settings.replay.every,
            "inference": study.settings.replay.inference,
            "scenarios": len(weights),
            "data_until": self._campaign.whole.joint.observations.last_day,
            "assumes": _ASSUMES,
        }
        outcomes = np.array([score.outcomes for score in scores.values()])
        by_scenario = {"weight": np.broadcast_to(weights, outcomes.shape), "outcome": outcomes}
        plans = {name: plan_table(study, score.plan) for name, score in scores.items()}
        tables = {
            "policies": stacked(plans, "policy"),
            "outcomes": long_table(by_scenario, policy=list(scores), scenario=range(len(weights))),
            **band_tables(whole.bands, "hindsight_fit"),
        }
        files = parquet_files(study, tables) | {"plan.csv": csv_bytes(plans[WEEKLY])}
        summary = about(study) | summaries.of_objective(study) | {"replay": figures}
        summary["assumptions"] = assumptions.of_fit(study, {}) | assumptions.of_plan(study)
        valid = {name: x.plan for name, x in scores.items() if name != REALLY_GIVEN}
        warnings = [*self._warnings(whole, fits), *unlike_doses(study.problem, valid, WEEKLY)]
        return Shown(summary | {"warnings": warnings}, files)

    def _warnings(self, whole: pipeline.PastFit, fits: dict[int, pipeline.PastFit]) -> list[str]:
        name, days = self._study.coordinates.calendar.name, self._study.settings.days
        warnings = [f"In hindsight: {text}" for text in whole.warnings]
        if failed := {name(day): fit.failure for day, fit in fits.items() if not fit.futures}:
            warnings.append(
                f"The fit failed for the weeks from {listing(failed)}; a week "
                f"with no fit keeps the plan that it had. The first: {next(iter(failed.values()))}"
            )
        warnings += of_many_fits(
            {name(day): x.warnings for day, x in fits.items() if x.futures}, "replay"
        )
        if (end := self._campaign.whole.joint.observations.last_day) <= days - 7:
            warnings.append(
                f"The data end before {name(end)}, and the objective runs to {name(days)}. So for "
                f"the last {days - end} days, the scores are a forecast and not hindsight."
            )
        return warnings


def _week_table(weeks: list[_Planned], first: int) -> Columns:
    """`moved` counts the doses that a week's plan takes from where the one before had them."""
    plans = np.array([week.plan for week in weeks])
    rows = [week.day - first for week in weeks]
    taken = -np.diff(np.add.reduceat(plans, rows, axis=1), axis=0, prepend=np.nan)
    low, high = np.transpose([week.gain.percent_range for week in weeks])
    return {
        "day": np.array([week.day for week in weeks]),
        "doses": np.add.reduceat(plans[-1].sum(axis=1), rows).astype(int),
        "moved": np.nansum(np.maximum(taken, 0), axis=2).diagonal().astype(int),
        "percent": np.array([week.gain.percent for week in weeks]),
        "q05": low,
        "q95": high,
    }
