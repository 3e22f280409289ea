"""A response's results, as its tables and its part of summary.json."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from raysched.kernel.response.rulebook import NAMES
from raysched.planning.compare.differences import CONFIDENCE
from raysched.planning.problem import Solver
from raysched.planning.response.campaigns import Campaign, Response
from raysched.planning.response.evaluation import Assessment
from raysched.planning.response.search import ADAPTIVE, Rules
from raysched.runs.outputs import assumptions, summaries
from raysched.runs.outputs.publishing import Shown, parquet_files
from raysched.runs.outputs.tables import csv_bytes, dates_of, parquet_bytes
from raysched.scenarios.sets import FutureSets
from raysched.study.reader import StudyReader
from raysched.tables import Columns, Summary, records, stacked

# Why a region can have no campaign, whatever it reports.
BARRED = _UNREACHABLE, _TOO_LARGE = "it cannot be reached", "the stock cannot cover it"


@dataclass(frozen=True)
class Responded:
    """The results of a response's stages after the reduction."""

    sets: FutureSets
    solver: Solver
    rules: Rules
    assessment: Assessment


def search(rules: Rules) -> Shown:
    histories = {
        name: {"phase": np.full(len(x), "genetic"), "step": np.arange(len(x)), "objective": x}
        for name, x in rules.history.items()
    }
    weights = dict(zip(NAMES, rules.policies[ADAPTIVE].tolist(), strict=False))
    figures = {"method": "ga", "scenarios": rules.futures, "error": None, "weights": weights}
    files = {"search.parquet": parquet_bytes(stacked(histories, "policy"))} if histories else {}
    return Shown({"search": figures}, files)


def decision(study: StudyReader, responded: Responded) -> Shown:
    assessment = responded.assessment
    tables = {
        "curves": assessment.curves,
        "outcomes": assessment.outcomes,
        "campaign_chances": chance_table(study, assessment),
    }
    files = parquet_files(study, tables)
    files |= {
        f"{name}.csv": csv_bytes(table) for name, table in answer_tables(study, assessment).items()
    }
    summary = summaries.of_objective(study) | of_decision(study, responded)
    return Shown(summary | {"assumptions": assumptions.of_plan(study)}, files)


def chance_table(study: StudyReader, assessment: Assessment) -> Columns:
    regions = np.array(study.dynamics.strata.regions)
    tables = {
        x: {"region": regions, "chance": y.chances, "mean_day": y.days}
        for x, y in assessment.courses.items()
    }
    return stacked(tables, "policy")


def of_decision(study: StudyReader, responded: Responded) -> Summary:
    assessment = responded.assessment
    policies = {
        name: {
            "objective": test.objective,
            "doses": round(assessment.courses[name].doses),
            "campaigns": float(assessment.courses[name].chances.sum()),
            "peak_of_mean": assessment.courses[name].peak_of_mean,
            "test": asdict(test),
        }
        for name, test in assessment.tests.items()
    }
    comparison = {
        "reference": assessment.recommended,
        "scenarios": responded.sets.test_description,
        "confidence": CONFIDENCE,
        "curves": assessment.followed,
    }
    summary = {
        "policies": policies,
        "comparison": comparison,
        "response": _figures(study, responded),
        "solver": asdict(responded.solver),
        "warnings": assessment.warnings,
        "notes": study.notes,
    }
    return summaries.with_assumptions(study, summary)


def _response_of(study: StudyReader) -> Response:
    assert study.problem.response
    return study.problem.response


def _figures(study: StudyReader, responded: Responded) -> Summary:
    response, assessment = _response_of(study), responded.assessment
    course, today = (
        assessment.courses[assessment.recommended],
        [x.campaign for x in assessment.orders],
    )
    stock = np.maximum(response.limits.stock[response.days >= response.opens], 0)
    figures: Summary = {
        "day": response.opens,
        "week": int(response.days[0]),
        "orders_today": bool(response.orders_today),
        "every": response.every,
        "rounds": response.design.rounds,
        "threshold": responded.rules.threshold,
        "gain_of_rule": asdict(assessment.gain_of_rule),
        "stock": round(stock[0]),
        "held_back": round(stock[0] - sum(map(response.design.cost, today))),
        "to_be_delivered": round(stock[-1] - stock[0]),
        "left_at_the_end": round(stock[-1] - course.from_stock),
        "stock_value": 1000 * response.dose_value,
        "earlier": records(campaign_table(study, response, response.ordered)),
        "orders": [
            row | {"averted": asdict(order.averted)}
            for row, order in zip(
                records(campaign_table(study, response, today)), assessment.orders, strict=True
            )
        ],
        "can_order_later": bool(
            len(stock) > response.orders_today and response.after(today).can_order.any()
        ),
        "next": None,
    }
    if triggers := course.triggers:
        end = int(response.days[triggers.decision]) - response.lag
        figures["next"] = {
            "day": int(response.days[triggers.decision]),
            "reports": [max(end - response.every, 0), end - 1],
            "room": triggers.room,
            "caught": triggers.caught,
            "heeded": triggers.heeded,
            "regions": records(_trigger_table(study, assessment)),
        }
    return figures | ({"members": assessment.members} if assessment.members else {})


def campaign_table(
    study: StudyReader, response: Response, campaigns: Sequence[Campaign]
) -> Columns:
    """A row for each campaign, with days since the start."""
    design, regions = response.design, study.dynamics.strata.regions
    columns = {
        "ordered": [x.ordered for x in campaigns],
        "first": [x.first for x in campaigns],
        "last": [design.end(x) - 1 for x in campaigns],
        "rounds": [x.rounds for x in campaigns],
        "doses": [round(x.all_doses) for x in campaigns],
        "from_stock": [round(design.cost(x)) for x in campaigns],
    }
    names = np.array([regions[x.region] for x in campaigns], str)
    return {"region": names} | {name: np.array(x, int) for name, x in columns.items()}


def with_dates(study: StudyReader, campaigns: Columns) -> Columns:
    calendar = study.coordinates.calendar
    return campaigns | {
        x: dates_of(campaigns[x], calendar) for x in ("ordered", "first", "last") if calendar.start
    }


def answer_tables(study: StudyReader, assessment: Assessment) -> dict[str, Columns]:
    """The campaigns, with today's first; and the triggers, if a decision is left."""
    response, today = _response_of(study), [order.campaign for order in assessment.orders]
    averted = [round(1000 * x.averted.gain / x.campaign.all_doses, 3) for x in assessment.orders]
    campaigns = with_dates(study, campaign_table(study, response, [*today, *response.ordered])) | {
        "averted_per_1000_doses": np.array([*averted, *[None] * len(response.ordered)], object),
        "status": np.array(["order now"] * len(today) + ["ordered"] * len(response.ordered), str),
    }
    triggers = _trigger_table(study, assessment)
    return {"campaigns": campaigns} | ({"triggers": triggers} if triggers else {})


def _trigger_table(study: StudyReader, assessment: Assessment) -> Columns:
    """A row for each region without a campaign. Those that are likeliest to get one come first."""
    response, course = _response_of(study), assessment.courses[assessment.recommended]
    if not (triggers := course.triggers):
        return {}
    design, regions = response.design, np.array(study.dynamics.strata.regions)
    reasons = {
        _UNREACHABLE: ~response.is_reachable,
        "nobody there is to be vaccinated": design.by_region <= 0,
        _TOO_LARGE: triggers.is_affordable == 0,
        "no team is free": np.full(len(regions), not triggers.room),
        "the policy waits there, or others go first": np.isnan(triggers.counts),
    }
    table: Columns = {
        "region": regions,
        "trigger": np.array([None if np.isnan(x) else int(x) for x in triggers.counts], object),
        "latest": response.reported[0].round().astype(int),
        "expected": triggers.expected.round().astype(int),
        "chance_then": triggers.chances.round(3),
        "chance_ever": course.chances.round(3),
        "from_stock": np.round(list(map(design.cost, design.everywhere(0)))).astype(int),
        "why_none": np.select(list(reasons.values()), list(reasons), ""),
    }
    served = [
        x.region for x in (*response.ordered, *(order.campaign for order in assessment.orders))
    ]
    rows = np.lexsort((-course.chances, -triggers.chances))
    return {name: column[rows[~np.isin(rows, served)]] for name, column in table.items()}
