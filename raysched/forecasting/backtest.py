"""Forecasts from past days, scored against what was then reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from raysched.forecasting.calibration import Held, intervals_held
from raysched.forecasting.forecast import QUANTILES, Outlook
from raysched.forecasting.reports import Reports
from raysched.forecasting.scores import (
    averaged,
    bands_of,
    matching_rows,
    observed_for,
    scores_of,
    tasks_of,
)
from raysched.inference.joint import JointModel
from raysched.model.strata import ALL_REGIONS
from raysched.tables import Columns, Summary, rows_of, stacked

TASK = ("origin", "series", "region", "day")


@dataclass(frozen=True)
class Origin:
    """All that was known on one day, and what was to be forecast from it."""

    day: int
    joint: JointModel
    known: tuple[Reports, ...]
    outlook: Outlook


@dataclass(frozen=True)
class PastForecast:
    """The model's quantiles and the flat baseline's; or why there are none."""

    quantiles: Columns
    baseline: Columns
    failure: str | None = None


@dataclass(frozen=True)
class Backtest:
    quantiles: Columns  # by origin, with the horizon and what was observed
    scores: Columns  # by task
    summary: Summary
    warnings: list[str]


def score_backtest(
    origins: Sequence[Origin],
    forecasts: Sequence[PastForecast],
    truth: Columns,
    others: Mapping[str, Columns],
    scale: str,
) -> Backtest:
    """`others` has the quantiles of each rival, by `TASK`. At least one forecast must be there."""
    made = {origin.day: x for origin, x in zip(origins, forecasts, strict=True) if x.quantiles}
    quantiles = stacked({day: each.quantiles for day, each in made.items()}, "origin")
    flat = np.concatenate([tasks_of(each.baseline)[1] for each in made.values()])
    tasks, values = tasks_of(quantiles)
    horizon = np.zeros(len(values), int)
    for each in origins[-1].known:
        is_own = tasks["series"] == each.series.name
        horizon[is_own] = each.count(tasks["origin"][is_own], tasks["day"][is_own])
    tasks |= {"horizon": horizon, "observed": observed_for(tasks, truth)}
    quantiles |= {name: tasks[name].repeat(len(QUANTILES)) for name in ("horizon", "observed")}

    held = intervals_held(tasks | bands_of(values))

    # A total is scored only for a series that has no regions, or it would count twice.
    is_total = tasks["region"] == ALL_REGIONS
    is_scored = ~np.isnan(tasks["observed"])
    is_scored &= ~(is_total & np.isin(tasks["series"], tasks["series"][~is_total]))
    tasks = rows_of(tasks, is_scored)
    scores = tasks | scores_of(values[is_scored], tasks["observed"], scale)
    scores["baseline_wis"] = scores_of(flat[is_scored], tasks["observed"], scale)["wis"]
    summary: Summary = {"origins": len(made), "scale": scale, "tasks": 0}
    warnings = []
    if is_scored.any():
        summary |= averaged(scores, scores["baseline_wis"])
        summary |= {f"by_{key}": _by(scores, key) for key in ("horizon", "region", "series")}
        summary["others"] = {name: _against(scores, x, scale) for name, x in others.items()}
        warnings += _score_warnings(summary, held)
    else:
        warnings.append("No forecast could be scored, since the data end before its dates.")
    return Backtest(quantiles, scores, summary, warnings)


def _by(scores: Columns, key: str) -> Summary:
    parts = {str(x): rows_of(scores, scores[key] == x) for x in np.unique(scores[key])}
    return {label: averaged(part, part["baseline_wis"]) for label, part in parts.items()}


def _against(scores: Columns, other: Columns, scale: str) -> Summary:
    """Our figures on the tasks that both have, with theirs beside them."""
    tasks, values = tasks_of(other)
    rows = matching_rows(scores, tasks, TASK)
    if not (rows >= 0).any():
        return {"tasks": 0}
    ours = rows_of(scores, rows >= 0)
    theirs = scores_of(values[rows[rows >= 0]], ours["observed"], scale)
    their_means = {f"their_{name}": float(column.mean()) for name, column in theirs.items()}
    return averaged(ours, theirs["wis"]) | their_means


def _score_warnings(summary: Summary, held: Held) -> list[str]:
    warnings = []
    if summary["coverage90"] < 0.75:
        warnings.append(
            f"The 90% intervals held only {summary['coverage90']:.0%} of what was then reported, so "
            "this model is overconfident, and plans that rest on it are too."
        )
    elif held.is_too_few:
        warnings.append(
            f"In this backtest, {held.in_words('counts')}. So this model is overconfident where it "
            "matters, and plans that rest on it are too."
        )
    if (summary["relative_wis"] or 0) > 1:
        warnings.append("These forecasts score worse than repeating the last value.")
    for name, other in summary["others"].items():
        if not other["tasks"]:
            warnings.append(
                f"No forecast of {name} has the origin, the region and the date of one of ours. "
                "See backtest.others.offset and forecast.hub. Only those with all 23 quantiles count, "
                "and a total only if the series has no regions."
            )
    return warnings
