"""The replay of a response: each past decision from what was known then, and its campaigns in hindsight."""

import itertools
import time
from collections import defaultdict
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np

from raysched import pipeline
from raysched.arrays import Floats
from raysched.forecasting.pooling import shares_of
from raysched.planning.compare.differences import paired_differences
from raysched.planning.compare.hindsight import REALLY_GIVEN, WEEKLY
from raysched.planning.problem import Problem
from raysched.planning.response.campaigns import Campaign, Response
from raysched.planning.response.search import ATTACK_RATE, FIXED, THRESHOLD, Rules
from raysched.planning.response.simulation import rulebook_of
from raysched.planning.risk import Risk
from raysched.runs.commands.destination import Destination
from raysched.runs.commands.past_fits import PastFits
from raysched.runs.member_results import Fits
from raysched.runs.outputs import assumptions, summaries
from raysched.runs.outputs.publishing import Shown, about, band_tables, parquet_files
from raysched.runs.outputs.response import campaign_table, with_dates
from raysched.runs.outputs.tables import csv_bytes
from raysched.runs.past_forecasts import weights_of
from raysched.runs.store.folder import CAMPAIGNS
from raysched.runs.store.stages import Stages
from raysched.runs.workflow import Workflow
from raysched.study.reader import StudyReader
from raysched.study.response.past_outbreak import PastOutbreak, read_past_outbreak
from raysched.tables import Summary, long_table, records, stacked

Policies = dict[str, tuple[Campaign, ...]]  # the campaigns of each
_ASSUMES = (
    "Hindsight is the model's fit to the whole period. It assumes that the vaccine works as the study says, and that "
    "transmission and chance would have fallen as they did under any other campaigns. Every decision saw the reports "
    "that really came, which its own earlier campaigns could not change."
)


def replay_response(study: StudyReader, out: Destination) -> None:
    outbreak = read_past_outbreak(study)
    _Replay(study, outbreak, out.open(study)).carry_out()


class _Replay:
    def __init__(self, study: StudyReader, outbreak: PastOutbreak, stages: Stages) -> None:
        self._study, self._outbreak, self._stages = study, outbreak, stages
        self._began, self._first = time.monotonic(), next(iter(outbreak.weeks.values()))
        until = self._first.data_until
        self._fits = PastFits(
            outbreak.whole, outbreak.weeks, lambda x: x.counting_from(until), stages
        )
        self._really = outbreak.earlier + outbreak.really
        self._ordered: Policies = defaultdict(tuple)  # from the first decision on
        self._rules: list[Rules] = []  # of each decision that was searched for
        self._steps = 1  # a day: the most that any of their solvers took

    def carry_out(self) -> None:
        weeks = [self._decide(day) for day in self._outbreak.weeks]
        response, found = self._response(self._first, "none"), self._rules[0].policies
        book = rulebook_of(response, self._study.dynamics.strata)
        rivals = {name: book.threshold(x) for name, x in response.thresholds.items()}
        rivals |= {
            ATTACK_RATE: book.by_attack_rate,
            FIXED: found[FIXED],
            THRESHOLD: found[THRESHOLD],
        }
        for (name, policy), known in itertools.product(
            rivals.items(), self._outbreak.weeks.values()
        ):
            self._order(name, known, policy)
        policies: Policies = {"none": ()}
        policies |= {name: response.still_to_order(x) for name, x in response.schedules.items()}
        policies |= {name: self._ordered[name] for name in rivals}
        policies |= {REALLY_GIVEN: self._outbreak.really} if self._outbreak.really else {}
        shown = self._shown(policies | {WEEKLY: self._ordered[WEEKLY]}, weeks)
        self._stages.show_as_is("replay", shown, time.monotonic() - self._began)

    def _response(self, known: StudyReader, policy: str) -> Response:
        """A week's response, after the campaigns that a policy has ordered so far."""
        assert known.problem.response
        return replace(
            known.problem.response, ordered=self._outbreak.earlier + self._ordered[policy]
        )

    def _order(
        self, name: str, known: StudyReader, policy: Floats, features: Floats | None = None
    ) -> list[str]:
        """Make a policy's orders of one week, and return their regions."""
        response, strata = self._response(known, name), known.dynamics.strata
        regions = rulebook_of(response, strata, features).first_orders(policy)
        self._ordered[name] += tuple(response.design.campaign(k, response.opens) for k in regions)
        return [strata.regions[k] for k in regions]

    def _decide(self, day: int) -> Summary:
        """Make that day's decision as a run would have, unless it has no fit or nothing is left to decide."""
        known, followed, regions = self._outbreak.weeks[day], None, list[str]()
        # A baseline's campaigns, like a later schedule, may hold what was not yet known.
        response = replace(self._response(known, WEEKLY), schedules={})
        if day in self._fits.weeks and (response.can_order.any() or not self._rules):
            self._study.reporter.step(
                f"The decision on {self._study.coordinates.calendar.name(day)}"
            )
            followed = self._search(day, replace(known.problem, response=response))
            regions = self._order(
                WEEKLY, known, self._rules[-1].policies[followed], self._rules[-1].features
            )
        stock = round(max(self._response(known, WEEKLY).limits.stock[0], 0))
        return {"day": day, "followed": followed, "orders": regions, "stock": stock}

    def _search(self, day: int, problem: Problem) -> str:
        """Find that day's rules, and return the name of the one to follow."""
        stages, fits = self._stages, self._fits.weeks[day]
        really = tuple(x for x in self._really if x.ordered < day)
        own = {
            name: stages.get(
                "replay", pipeline.after_own_campaigns, fit, problem.of_member(name), really
            ).result
            for name, fit in fits.by_member.items()
        }
        work = Workflow(self._outbreak.weeks[day], stages.unshown(), problem=problem)
        sets, solver = self._fits.futures(work, Fits(own, fits.failures), day)
        self._rules.append(rules := work.rules(sets, solver).result)
        self._steps = max(self._steps, solver.steps)
        return stages.get("replay", pipeline.choose_rule, problem, sets, solver, rules).result

    @cached_property
    def _in_hindsight(self) -> Problem:
        """The first decision's problem, with all that the whole period tells, and up to its end."""
        whole, first = self._outbreak.whole, self._first
        response = replace(self._response(first, "none"), given=np.nan_to_num(whole.locked_doses))
        days = min(first.problem.days, whole.data_until)
        return replace(whole.with_own_dynamics(first.problem), response=response, days=days)

    def _outcomes(self, policies: Policies) -> tuple[Floats, Floats]:
        """Each policy's outcome in the draws of all members, and the probabilities of those."""
        fits, problem = self._fits.whole.by_member, self._in_hindsight
        calls = {
            x: (fit, problem.of_member(x), self._really, policies, self._steps)
            for x, fit in fits.items()
        }
        found = self._stages.map("replay", pipeline.look_back_on_campaigns, calls, "In hindsight")
        shares = shares_of(weights_of(self._outbreak.whole, self._stages.unshown()), fits)
        weights = [
            np.full(len(fit.draws), shares[name] / len(fit.draws)) for name, fit in fits.items()
        ]
        return np.hstack([list(found[name].values()) for name in fits]), np.concatenate(weights)

    def _shown(self, policies: Policies, weeks: list[Summary]) -> Shown:
        first, response = self._first, self._response(self._first, "none")
        outcomes, weights = self._outcomes(policies)
        campaigns = stacked(
            {x: campaign_table(first, response, y) for x, y in policies.items()}, "policy"
        )
        figures: Summary = {
            "policies": _scores(policies, response, outcomes, weights),
            "campaigns": records(campaigns),
            "weeks": weeks,
            "threshold": self._rules[0].threshold,
            "every": response.every,
            "inference": first.settings.replay.inference,
            "scenarios": len(weights),
            "data_until": self._outbreak.whole.data_until,
            "assumes": _ASSUMES,
        }
        by_draw = {"weight": np.broadcast_to(weights, outcomes.shape), "outcome": outcomes}
        tables = {
            "outcomes": long_table(by_draw, policy=list(policies), scenario=range(len(weights)))
        }
        files = parquet_files(
            first, tables | band_tables(self._fits.whole.first.bands, "hindsight_fit")
        )
        files[CAMPAIGNS] = csv_bytes(with_dates(first, campaigns))
        summary = about(self._study) | summaries.of_objective(first) | {"replay": figures}
        summary["objective"]["last"] = self._in_hindsight.days
        summary["assumptions"] = assumptions.of_ensemble(first) | assumptions.of_fit(first, {})
        summary["assumptions"] |= assumptions.of_plan(first)
        return Shown(summary | {"warnings": self._warnings(response)}, files)

    def _warnings(self, response: Response) -> list[str]:
        warnings, end = self._fits.warnings("orders nothing"), self._in_hindsight.days
        if end <= self._study.settings.days - 7:
            name = self._study.coordinates.calendar.name(end)
            warnings.append(
                f"The data end before {name}, so what campaigns avert from then on is not counted."
            )
        if (over := -response.after(self._outbreak.really).limits.stock[-1]) >= 1:
            warnings.append(
                f"What was really done took {over:,.0f} doses more than the other policies had."
            )
        return warnings


def _scores(policies: Policies, response: Response, outcomes: Floats, weights: Floats) -> Summary:
    """Each policy's figures. The first orders nothing, and the last is the replay's own."""
    draws = np.arange(len(weights))
    _, *tests = paired_differences(np.vstack([outcomes[-1], outcomes]), weights, draws, Risk())
    ranges = np.quantile(outcomes, [0.05, 0.95], axis=1, weights=weights, method="inverted_cdf")
    return {
        name: {
            "objective": test.objective,
            "range": ends.tolist(),
            "doses": round(sum(each.all_doses for each in campaigns)),
            "averted": tests[0].objective - test.objective + response.following(campaigns).charge,
            "test": asdict(test),
        }
        for (name, campaigns), test, ends in zip(policies.items(), tests, ranges.T, strict=True)
    }
