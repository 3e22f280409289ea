"""The replay of a response: each past decision from what was known then, and its campaigns in hindsight."""

import time
from dataclasses import asdict, replace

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
from raysched.runs.store.stages import Stages
from raysched.runs.workflow import Workflow
from raysched.study.reader import StudyReader
from raysched.study.response.past_outbreak import PastOutbreak, read_past_outbreak
from raysched.tables import Summary, long_table, records, stacked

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
        self._study, self._outbreak, self._stages, self._began = (
            study,
            outbreak,
            stages,
            time.monotonic(),
        )
        self._first = next(iter(outbreak.weeks.values()))
        until = self._first.data_until
        self._fits = PastFits(
            outbreak.whole, outbreak.weeks, lambda x: x.counting_from(until), stages
        )
        self._really = outbreak.earlier + outbreak.really
        self._ordered: dict[
            str, tuple[Campaign, ...]
        ] = {}  # by each policy, from the first decision on
        self._weeks: list[Summary] = []
        self._first_rules: Rules | None = None
        self._steps = 1  # a day: the most that any decision's solver took

    def carry_out(self) -> None:
        for day in self._outbreak.weeks:
            self._decide(day)
        rules, response = self._first_rules, self._response(self._first.problem, "none")
        assert rules
        book = rulebook_of(response, self._study.dynamics.strata)
        rivals = {name: book.threshold(x) for name, x in response.thresholds.items()}
        rivals |= {ATTACK_RATE: book.policy(attack_rate=1)} | {
            x: rules.policies[x] for x in (FIXED, THRESHOLD)
        }
        for name, policy in rivals.items():
            for known in self._outbreak.weeks.values():
                self._order(name, known.problem, policy, None)
        policies = {"none": (), **response.schedules} | {
            name: self._ordered[name] for name in rivals
        }
        policies |= {REALLY_GIVEN: self._outbreak.really} if self._outbreak.really else {}
        shown = self._shown(policies | {WEEKLY: self._ordered.get(WEEKLY, ())}, rules)
        self._stages.show_as_is("replay", shown, time.monotonic() - self._began)

    def _response(self, problem: Problem, policy: str) -> Response:
        """A week's response, after the campaigns that a policy has ordered so far."""
        assert problem.response
        return replace(
            problem.response, ordered=self._outbreak.earlier + self._ordered.get(policy, ())
        )

    def _order(
        self, name: str, problem: Problem, policy: Floats, features: Floats | None
    ) -> list[int]:
        response = self._response(problem, name)
        regions = rulebook_of(response, problem.dynamics.strata, features).first_orders(policy)
        campaigns = (response.design.campaign(region, response.opens) for region in regions)
        self._ordered[name] = (*self._ordered.get(name, ()), *campaigns)
        return regions

    def _decide(self, day: int) -> None:
        """Make that day's decision as a run would have, unless it has no fit or nothing is left to decide."""
        known, followed, regions = self._outbreak.weeks[day], None, list[int]()
        # A baseline's campaigns, like a later schedule, may hold what was not yet known.
        response = replace(self._response(known.problem, WEEKLY), schedules={})
        if (fits := self._fits.weeks.get(day)) and (
            response.can_order.any() or not self._first_rules
        ):
            self._study.reporter.step(
                f"The decision on {self._study.coordinates.calendar.name(day)}"
            )
            problem, really = (
                replace(known.problem, response=response),
                tuple(x for x in self._really if x.ordered < day),
            )
            calls = {
                name: (fit, problem.of_member(name), really) for name, fit in fits.by_member.items()
            }
            own = {
                x: self._stages.get("replay", pipeline.after_own_campaigns, *y).result
                for x, y in calls.items()
            }
            work = Workflow(known, self._stages.unshown(), problem=problem)
            sets, solver = self._fits.futures(work, Fits(own, fits.failures), day)
            rules = work.rules(sets, solver).result
            followed = self._stages.get(
                "replay", pipeline.choose_rule, problem, sets, solver, rules
            ).result
            regions = self._order(WEEKLY, problem, rules.policies[followed], rules.features)
            self._first_rules, self._steps = (
                self._first_rules or rules,
                max(self._steps, solver.steps),
            )
        stock = self._response(known.problem, WEEKLY).limits.stock[0]
        names = [self._study.dynamics.strata.regions[region] for region in regions]
        self._weeks.append(
            {"day": day, "followed": followed, "orders": names, "stock": round(max(stock, 0))}
        )

    def _outcomes(
        self, problem: Problem, policies: dict[str, tuple[Campaign, ...]]
    ) -> tuple[Floats, Floats]:
        """Each policy's outcome in the draws of all members, and the probabilities of those."""
        fits, earlier = self._fits.whole.by_member, self._outbreak.earlier
        campaigns = {name: earlier + each for name, each in policies.items()}
        calls = {
            x: (fit, problem.of_member(x), self._really, campaigns, self._steps)
            for x, fit in fits.items()
        }
        found = self._stages.map("replay", pipeline.look_back_on_campaigns, calls, "In hindsight")
        shares = shares_of(weights_of(self._outbreak.whole, self._stages.unshown()), fits)
        weights = [
            np.full(len(fit.draws), shares[name] / len(fit.draws)) for name, fit in fits.items()
        ]
        return np.hstack([list(found[name].values()) for name in fits]), np.concatenate(weights)

    def _shown(self, policies: dict[str, tuple[Campaign, ...]], rules: Rules) -> Shown:
        first, whole, response = (
            self._first,
            self._outbreak.whole,
            self._response(self._first.problem, "none"),
        )
        problem = replace(
            whole.with_own_dynamics(first.problem), days=min(first.problem.days, whole.data_until)
        )
        outcomes, weights = self._outcomes(problem, policies)
        tests = paired_differences(
            np.vstack([outcomes[-1], outcomes]), weights, np.arange(len(weights)), Risk()
        )[1:]
        ranges = np.quantile(
            outcomes, [0.05, 0.95], axis=1, weights=weights, method="inverted_cdf"
        ).T
        costs = [
            response.dose_value * sum(map(response.design.cost, each)) for each in policies.values()
        ]
        scores = {
            name: {
                "objective": test.objective,
                "range": ends.tolist(),
                "doses": round(sum(x.rounds * x.doses for x in policies[name])),
                "averted": tests[0].objective - test.objective + cost,
                "test": asdict(test),
            }
            for name, test, ends, cost in zip(policies, tests, ranges, costs, strict=True)
        }
        campaigns = stacked(
            {x: campaign_table(first, response, y) for x, y in policies.items()}, "policy"
        )
        figures: Summary = {
            "policies": scores,
            "campaigns": records(campaigns),
            "weeks": self._weeks,
            "threshold": rules.threshold,
            "every": response.every,
            "inference": first.settings.replay.inference,
            "scenarios": len(weights),
            "data_until": whole.data_until,
            "assumes": _ASSUMES,
        }
        by_draw = {"weight": np.broadcast_to(weights, outcomes.shape), "outcome": outcomes}
        tables = {
            "outcomes": long_table(by_draw, policy=list(policies), scenario=range(len(weights)))
        }
        files = parquet_files(
            first, tables | band_tables(self._fits.whole.first.bands, "hindsight_fit")
        )
        files["campaigns.csv"] = csv_bytes(with_dates(first, campaigns))
        summary = about(self._study) | summaries.of_objective(first) | {"replay": figures}
        summary["objective"]["last"] = problem.days
        summary["assumptions"] = (
            assumptions.of_ensemble(first)
            | assumptions.of_fit(first, {})
            | assumptions.of_plan(first)
        )
        return Shown(summary | {"warnings": self._warnings(problem.days, response)}, files)

    def _warnings(self, end: int, response: Response) -> list[str]:
        name, warnings = (
            self._study.coordinates.calendar.name,
            self._fits.warnings("orders nothing"),
        )
        if end <= self._study.settings.days - 7:
            warnings.append(
                f"The data end before {name(end)}, so what campaigns avert from then on is not counted."
            )
        if (over := -response.after(self._outbreak.really).limits.stock[-1]) >= 1:
            warnings.append(
                f"What was really done took {over:,.0f} doses more than the other policies had."
            )
        return warnings
