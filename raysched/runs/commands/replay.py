"""`replay`, which walks through a past campaign week by week, and shows what that was worth."""

import time
from dataclasses import asdict, dataclass, replace

import numpy as np

from raysched import pipeline
from raysched.arrays import Floats
from raysched.errors import InputError
from raysched.planning.baselines.rules import Expected, baselines
from raysched.planning.compare.differences import Difference
from raysched.planning.compare.hindsight import ONCE, REALLY_GIVEN, WEEKLY, Hindsight
from raysched.planning.compare.plan_warnings import unlike_doses
from raysched.planning.search.revision import committed
from raysched.runs.commands.destination import Destination
from raysched.runs.commands.past_fits import PastFits
from raysched.runs.commands.response_replay import replay_response
from raysched.runs.member_results import Fits
from raysched.runs.outputs import assumptions, summaries
from raysched.runs.outputs.publishing import Shown, about, band_tables, parquet_files, plan_table
from raysched.runs.outputs.tables import csv_bytes
from raysched.runs.store.folder import WEEKS
from raysched.runs.store.stages import Stages
from raysched.runs.workflow import Workflow
from raysched.study.campaign.past_campaign import PastCampaign, read_past_campaign
from raysched.study.reader import StudyReader
from raysched.tables import Columns, Summary, long_table, records, stacked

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
    if study.settings.response:
        replay_response(study, out)
    else:
        campaign = read_past_campaign(study)
        _Replay(campaign, out.open(study)).carry_out()


class _Replay:
    """The replay of daily doses. Each week's plan rests on the one before."""

    def __init__(self, campaign: PastCampaign, stages: Stages) -> None:
        self._began, first = time.monotonic(), campaign.problem.dose_days.start
        self._campaign, self._study, self._stages = campaign, campaign.study, stages
        self._fits = PastFits(
            campaign.whole, campaign.weeks, lambda x: x.branching_on(first), self._stages
        )

    def carry_out(self) -> None:
        campaign, whole = self._campaign, self._fits.whole
        weeks, plans = self._plan_weeks(self._fits.weeks)
        problem = campaign.whole.with_own_dynamics(campaign.problem)
        sets, solver = self._fits.futures(
            Workflow(campaign.whole, self._stages.unshown(), problem=problem), whole
        )
        arguments = problem, sets, solver, plans | campaign.plans, self._study.settings.optimizer
        hindsight = self._stages.get("replay", pipeline.look_back, *arguments).result
        shown = self._shown(hindsight, weeks, whole.first.bands, self._warnings())
        self._stages.show_as_is("replay", shown, time.monotonic() - self._began)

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
            sets, solver = self._fits.futures(work, fit, day)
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

    def _warnings(self) -> list[str]:
        name, days = self._study.coordinates.calendar.name, self._study.settings.days
        warnings = self._fits.warnings("keeps the plan that it had")
        if (end := self._campaign.whole.data_until) <= days - 7:
            warnings.append(
                f"The data end before {name(end)}, and the objective runs to {name(days)}. So for "
                f"the last {days - end} days, the scores are a forecast and not hindsight."
            )
        return warnings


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
