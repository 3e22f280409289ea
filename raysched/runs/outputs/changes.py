"""What has changed since last week, as its part of summary.json and its tables."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import yaml

from raysched.arrays import Floats
from raysched.errors import InputError
from raysched.forecasting.review import review_forecast
from raysched.model.strata import ALL_REGIONS
from raysched.planning.compare.evaluation import Evaluation
from raysched.planning.search.policies import UNLIMITED
from raysched.planning.search.revision import with_past_doses
from raysched.runs.commands.coming_week import Week
from raysched.runs.commands.response_week import ResponseWeek
from raysched.runs.outputs.forecasts import TOTALS
from raysched.runs.outputs.publishing import Shown, config_text
from raysched.runs.outputs.tables import parquet_bytes, read_parquet
from raysched.runs.store import format_2
from raysched.study.config import documents
from raysched.tables import Columns, Summary, records, rows_of, where

_CHANGE_WEEKLY = ("budget.locked", "data.last", "update.doses", "response.ordered")


def changes(week: Week, evaluation: Evaluation) -> Shown:
    study, problem = week.study, week.study.problem
    first = max(week.day, problem.dose_days.start)
    coming = slice(first, min(first + study.settings.update.every, problem.dose_days.stop))
    past, last_plan = slice(week.last.week_start, week.day), np.nan_to_num(week.last_plan)

    def in_coming_week(policy: str) -> Floats:
        plan = np.pad(evaluation.plans[policy], [(problem.dose_days.start, 0), (0, 0)])
        return plan[coming].sum(axis=0)

    doses = {
        "planned": last_plan[past].sum(axis=0),
        "given": week.given[past].sum(axis=0),
        "before": last_plan[coming].sum(axis=0),
        "after": in_coming_week("stochastic"),
    }
    review = _review(week)
    limit = None
    if UNLIMITED in evaluation.plans:
        limit = _of_limit(week, evaluation, _taken(doses["before"], in_coming_week(UNLIMITED)))
    figures = {
        "first": coming.start,
        "last": coming.stop - 1,
        "since": week.last.week_start,
        "forecast": _of_review(review),
        **{name: round(each.sum()) for name, each in doses.items()},
        "moved": _taken(doses["before"], doses["after"]),
        "assumed": round(week.given[week.assumed_from :].sum()),
        "assumed_from": week.assumed_from,
        "breach": study.breach(with_past_doses(problem, week.last_plan[problem.dose_days.start :])),
        "limit": limit,
        "settings": _changed_settings(week),
    }
    tables = {"changes": problem.columns.table | doses, "forecast_review": review}
    files = {f"{name}.parquet": parquet_bytes(table) for name, table in tables.items() if table}
    return Shown({"update": figures, "warnings": week.warnings, "notes": study.notes}, files)


def changes_to_response(week: ResponseWeek) -> Shown:
    study, coming, review = week.study, week.last.summary["response"]["next"], _review(week)
    response, passed = study.problem.response, None
    assert response
    if coming and coming["reports"][1] + 1 == response.known_until:
        latest = dict(zip(study.dynamics.strata.regions, response.reported[0], strict=True))
        triggers = {
            x["region"]: x["trigger"] for x in coming["regions"] if x["trigger"] is not None
        }
        passed = [name for name, count in triggers.items() if latest[name] >= count]
    figures = {
        "since": week.last.week_start,
        "forecast": _of_review(review),
        "passed": passed,
        "skipped": list(
            range(
                week.last.summary["response"]["day"] + response.every,
                response.opens,
                response.every,
            )
        ),
        "settings": _changed_settings(week),
    }
    files = {"forecast_review.parquet": parquet_bytes(review)} if review else {}
    return Shown({"update": figures, "warnings": week.warnings, "notes": study.notes}, files)


def _review(week: Week | ResponseWeek) -> Columns:
    """The review of the forecast that last week's run published."""
    study, folder = week.study, week.last.folder
    if not (totals := read_parquet(folder / TOTALS)) and (
        totals := format_2.forecast_totals(study, folder)
    ):
        study.note(
            "last week's forecast is from an earlier release, which published no sums; so the intervals "
            "of its single reports are added up, which makes them too wide"
        )
    review = review_forecast(totals, study.reports, study.observed_dynamics.strata.regions)
    if not review:
        study.note("last week's run published no forecast that the new counts can be compared with")
    return review


def _taken(before: Floats, after: Floats) -> int:
    return round(np.maximum(before - after, 0).sum())


def _of_review(review: Columns) -> Summary:
    """Each series' total, and how many of its regions lay inside their 90% intervals, of which the `zeros`
    are 0 to 0.

    There is no total if a region lacks a report.
    """
    found = {}
    for name in dict.fromkeys(review.get("series", np.zeros(0)).tolist()):
        rows = where(review, series=name)
        is_inside = (rows["q05"] <= rows["in_the_end"]) & (rows["in_the_end"] <= rows["q95"])
        is_total = rows.pop("region") == ALL_REGIONS
        del rows["series"]
        counts = {"regions": int((~is_total).sum()), "inside": int(is_inside[~is_total].sum())}
        counts["zeros"] = int((is_inside & (rows["q95"] == 0))[~is_total].sum())
        total = records(rows_of(rows, is_total)) or [
            dict.fromkeys(rows) | {"day": rows["day"][0].item()}
        ]
        found[name] = total[0] | counts
    return found


def _of_limit(week: Week, evaluation: Evaluation, moved: int) -> Summary:
    """What the limit on moves costs is what the plan without it gains."""
    test = evaluation.policies[UNLIMITED].test
    return {
        "max_move": week.study.settings.update.max_move,
        "cost": -test.gain,
        "percent": -test.percent,
        "percent_range": [-end for end in reversed(test.percent_range)],
        "moved_without": moved,
    }


def _changed_settings(week: Week | ResponseWeek) -> list[str]:
    with suppress(InputError, OSError):
        before = documents.load(week.last.folder / "config.yaml")
        return list(_differences(before, yaml.safe_load(config_text(week.study.settings)), ""))
    return []


def _differences(before: object, after: object, key: str) -> Iterator[str]:
    if key in _CHANGE_WEEKLY or before == after:
        return
    sides = [{} if each is None else each for each in (before, after)]
    if isinstance(sides[0], dict) and isinstance(sides[1], dict):
        for name in sides[0] | sides[1]:
            yield from _differences(
                sides[0].get(name), sides[1].get(name), f"{key}.{name}".lstrip(".")
            )
    else:
        yield key
