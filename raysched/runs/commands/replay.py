"""`replay`, which walks through a past campaign week by week, and shows what that was worth."""

import time
from dataclasses import asdict, dataclass, replace

import numpy as np

from raysched import pipeline
from raysched.arrays import Floats
from raysched.errors import InputError, RunError, listing
from raysched.inference.options import InferenceOptions
from raysched.phrases import left_out, of_member
from raysched.planning.baselines.rules import Expected, baselines
from raysched.planning.compare.differences import Difference
from raysched.planning.compare.hindsight import ONCE, REALLY_GIVEN, WEEKLY, Hindsight
from raysched.planning.compare.plan_warnings import unlike_doses
from raysched.planning.problem import Solver
from raysched.planning.search.revision import committed
from raysched.runs.commands.destination import Destination
from raysched.runs.member_results import Fits
from raysched.runs.outputs import assumptions, summaries
from raysched.runs.outputs.fit_warnings import of_many_fits
from raysched.runs.outputs.publishing import Shown, about, band_tables, parquet_files, plan_table
from raysched.runs.outputs.tables import csv_bytes
from raysched.runs.store.folder import WEEKS
from raysched.runs.store.stages import Stages
from raysched.runs.workflow import Workflow
from raysched.scenarios.options import ReductionOptions
from raysched.scenarios.sets import FutureSets
from raysched.study.campaign.past_campaign import PastCampaign, read_past_campaign
from raysched.study.reader import StudyReader
from raysched.tables import Columns, Summary, long_table, records, stacked

_WHOLE = -1  # in place of the day on which a week begins
_DRAWS = 1000  # of each fit, where scenarios.k is not a number
_ASSUMES = (
    "Hindsight is the model's fit to the whole period. It assumes that people's contacts would have "
    "been the same under any other plan, and that the vaccine works as the study says. Every week's "
    "plan knew the supply and the other limits of the whole campaign."
)
_WITH_CHANCE = (
    " All futures go on from the state on the campaign's first day, with the fitted rates but with new luck. So they "
    "need not reach the regions that the real outbreak reached after that day."
)


@dataclass(frozen=True)
class _Planned:
    """A week's plan, and what its own futures expected the whole of that to gain over pro rata."""

    day: int
    plan: Floats
    expected: Expected
    gain: Difference


def replay(study: StudyReader, out: Destination) -> None:
    """Do each past week's work from what was known then, and score the plans in a fit to the whole period."""
    if (out.path / WEEKS).exists():
        raise InputError(
            f"{out.path} holds a campaign that is under way; give the replay another `out`."
        )
    campaign = read_past_campaign(study)
    _Replay(campaign, out.open(study)).carry_out()


class _Replay:
    """One replay.

    The fits rest on the doses really given and not on the plans, so they all run side by side. Each plan
    rests on the one before.
    """

    def __init__(self, campaign: PastCampaign, stages: Stages) -> None:
        self._campaign, self._study, self._stages = campaign, campaign.study, stages
        k = self._study.settings.scenarios.k
        self._scenarios = _DRAWS if k == "auto" else k
        self._of_weeks: dict[str, list[str]] = {}  # their warnings

    def carry_out(self) -> None:
        began = time.monotonic()
        campaign = self._campaign
        name = self._study.coordinates.calendar.name
        (whole, fits), first = self._fits(), campaign.problem.dose_days.start
        for what, found in (
            ("the whole period", whole),
            (f"the data before {name(first)}", fits[first]),
        ):
            if not found.by_member:
                raise RunError(f"the fit to {what} failed: {_cause(found)}")
        weeks, plans = self._plan_weeks({day: x for day, x in fits.items() if x.by_member})
        problem = campaign.whole.with_own_dynamics(campaign.problem)
        work = Workflow(campaign.whole, self._stages.unshown(), problem=problem)
        sets, solver, warnings = self._futures(work, whole)
        arguments = problem, sets, solver, plans | campaign.plans, self._study.settings.optimizer
        hindsight = self._stages.get("replay", pipeline.look_back, *arguments).result
        shown = self._shown(hindsight, weeks, whole.first.bands, self._warnings(warnings, fits))
        self._stages.show_as_is("replay", shown, time.monotonic() - began)

    def _fits(self) -> tuple[Fits, dict[int, Fits]]:
        """The fits to the whole period, and each week's."""
        # Those with the most data take the longest, so they go first.
        studies = {_WHOLE: self._campaign.whole} | dict(reversed(self._campaign.weeks.items()))
        first = self._campaign.problem.dose_days.start
        calls = {
            (day, name): (model.joint.branching_on(first), self._options(model))
            for day, study in studies.items()
            for name, model in study.models.items()
        }
        found = self._stages.map("week", pipeline.try_infer, calls, f"Making {len(calls)} fits")
        fits = {day: Fits({}) for day in reversed(studies)}
        for (day, name), each in found.items():
            if each.fit:
                fits[day].by_member[name] = each.fit
            else:
                fits[day].failures[name] = each.failure or ""
        return fits.pop(_WHOLE), fits

    def _options(self, model: StudyReader) -> InferenceOptions:
        options = model.settings.inference.for_a_fit(model.settings.replay.inference)
        draws = (
            min(options.draws, max(self._scenarios, 16)) if options.is_bounded else options.draws
        )
        return options.model_copy(update={"draws": draws, "held_out": 0})

    def _futures(self, work: Workflow, fits: Fits) -> tuple[FutureSets, Solver, list[str]]:
        """Some of the fits' draws as futures, the solver for those, and the warnings about both."""
        reduced, solver = work.check_solver(
            work.reduce(fits, options=ReductionOptions(k=self._scenarios))
        )
        warnings = [
            of_member(name, text)
            for name, own in reduced.by_member.items()
            for text in (*fits.by_member[name].warnings, *own.warnings)
        ]
        warnings += [left_out(x, "plan", y) for x, y in (fits.failures | reduced.failures).items()]
        return reduced.sets, solver, warnings

    def _plan_weeks(self, fits: dict[int, Fits]) -> tuple[list[_Planned], dict[str, Floats]]:
        """Each week's plan; and the baselines and the three plans that are scored.

        A week without a fit keeps its plan. The rules choose their intervals in the first week's futures.
        """
        stages = self._stages
        whole = self._campaign.problem
        name = self._study.coordinates.calendar.name
        weeks, plans = list[_Planned](), dict[str, Floats]()
        for day, fit in fits.items():
            self._study.reporter.step(f"The week from {name(day)}")
            study, last = self._campaign.weeks[day], weeks[-1].plan if weeks else None
            # A baseline from a table, like a later schedule, may hold what was not yet known.
            known = replace(study.with_own_dynamics(whole), fixed_plans={})
            problem = known if last is None else committed(known, last, day - whole.dose_days.start)
            work = Workflow(study, stages.unshown(), last, problem)
            sets, solver, self._of_weeks[name(day)] = self._futures(work, fit)
            found = work.search(sets, solver).plans
            expected = Expected(day, known, sets.nominal)
            if last is None:
                waits = stages.get("replay", pipeline.choose_waits, problem, sets, solver).result
                pro_rata = baselines(known, [expected], solver.steps, waits)["pro_rata"]
                plans = {"nominal": found["nominal"], ONCE: found["stochastic"]}
            plan = plans[WEEKLY] = found["stochastic"]
            # These two differ in their past too, which no plans of a committed problem may.
            rivals = np.array([plan, pro_rata])
            gain = stages.get("replay", pipeline.expected_gain, known, sets, solver, rivals)
            weeks.append(_Planned(day, plan, expected, gain.result))
        return weeks, baselines(whole, [x.expected for x in weeks], solver.steps, waits) | plans

    def _shown(
        self,
        hindsight: Hindsight,
        weeks: list[_Planned],
        bands: Columns,
        warnings: list[str],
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
            "data_until": self._campaign.whole.data_until,
            "assumes": _ASSUMES + (_WITH_CHANCE if study.dynamics.model.chance else ""),
        }
        outcomes = np.array([score.outcomes for score in scores.values()])
        by_scenario = {"weight": np.broadcast_to(weights, outcomes.shape), "outcome": outcomes}
        plans = {name: plan_table(study, score.plan) for name, score in scores.items()}
        tables = {
            "policies": stacked(plans, "policy"),
            "outcomes": long_table(by_scenario, policy=list(scores), scenario=range(len(weights))),
            **band_tables(bands, "hindsight_fit"),
        }
        files = parquet_files(study, tables) | {"plan.csv": csv_bytes(plans[WEEKLY])}
        summary = about(study) | summaries.of_objective(study) | {"replay": figures}
        summary["assumptions"] = (
            assumptions.of_ensemble(study)
            | assumptions.of_fit(study, {})
            | assumptions.of_plan(study)
        )
        valid = {name: x.plan for name, x in scores.items() if name != REALLY_GIVEN}
        warnings = [*warnings, *unlike_doses(study.problem, valid, WEEKLY)]
        return Shown(summary | {"warnings": warnings}, files)

    def _warnings(self, of_whole: list[str], fits: dict[int, Fits]) -> list[str]:
        name, days = self._study.coordinates.calendar.name, self._study.settings.days
        warnings = [f"In hindsight: {text}" for text in of_whole]
        if failed := {name(day): _cause(x) for day, x in fits.items() if not x.by_member}:
            warnings.append(
                f"The fit failed for the weeks from {listing(failed)}; a week "
                f"with no fit keeps the plan that it had. The first: {next(iter(failed.values()))}"
            )
        warnings += of_many_fits(self._of_weeks, "replay")
        if (end := self._campaign.whole.data_until) <= days - 7:
            warnings.append(
                f"The data end before {name(end)}, and the objective runs to {name(days)}. So for "
                f"the last {days - end} days, the scores are a forecast and not hindsight."
            )
        return warnings


def _cause(failed: Fits) -> str:
    return of_member(*next(iter(failed.failures.items())))


def _week_table(weeks: list[_Planned], first: int) -> Columns:
    """A row for each week's plan.

    `moved` counts the doses that a week's plan takes from where the one before had them.
    """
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
