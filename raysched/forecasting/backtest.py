"""Forecasts from past days, scored against what was then reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from raysched.arrays import Floats
from raysched.forecasting.calibration import Held, intervals_held
from raysched.forecasting.events import score_events
from raysched.forecasting.forecast import QUANTILES, Outlook, quantiles_of
from raysched.forecasting.reports import Reports, scored_tasks
from raysched.forecasting.scores import (
    averaged,
    bands_of,
    chance_covered,
    flat_forecast,
    interval_of_ratio,
    observed_for,
    scores_of,
    tasks_of,
)
from raysched.inference.posterior.joint import JointModel
from raysched.model.strata import ALL_REGIONS
from raysched.tables import Columns, Summary, matching_rows, rows_of, stacked

TASK = ("origin", "series", "region", "day")
SCALES = ("log", "linear")


@dataclass(frozen=True)
class Origin:
    """All that was known on one day, and what was to be forecast from it."""

    day: int
    joint: JointModel
    known: tuple[Reports, ...]
    outlook: Outlook

    def forecast(self, reports: list[Floats], rng: np.random.Generator) -> "PastForecast":
        """What a backtest keeps of each series' futures, with the flat baseline."""
        flat = flat_forecast(
            self.known, self.outlook.coming, self.joint.dynamics.strata.regions, rng
        )
        return PastForecast(
            quantiles_of(self.outlook, reports), flat, chances=self.outlook.chances(reports)
        )


@dataclass(frozen=True)
class PastForecast:
    """The model's quantiles and the flat baseline's; or why there are none."""

    quantiles: Columns
    baseline: Columns
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)  # of its fit
    converged: bool = True
    chances: Columns = field(default_factory=dict)  # of events


@dataclass(frozen=True)
class Backtest:
    quantiles: Columns  # by origin, with the horizon and what was observed
    scores: Columns  # by task
    summary: Summary
    warnings: list[str]
    chances: Columns  # of events, by origin, with what happened


def score_backtest(
    origins: Sequence[Origin],
    forecasts: Sequence[PastForecast],
    truth: Columns,
    others: Mapping[str, Columns],
    scale: str,
    members: Mapping[str, Columns],
) -> Backtest:
    """Score forecasts against the truth, against the flat line, and against any others.

    `others` has the quantiles of each rival, by `TASK`, and `members` those of an ensemble's.
    At least one forecast must be there.
    """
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

    is_scored = scored_tasks(tasks)
    by_scale = {
        x: _scores(rows_of(tasks, is_scored), values[is_scored], flat[is_scored], x) for x in SCALES
    }
    scores = by_scale[scale]
    summary: Summary = {"origins": len(made), "scale": scale, "tasks": 0}
    warnings = []
    if is_scored.any():
        summary |= averaged(scores, scores["baseline_wis"])
        summary |= {f"by_{key}": _by(scores, key) for key in ("horizon", "region", "series")}
        summary["scales"] = {x: _on_scale(own, others, members, x) for x, own in by_scale.items()}
        summary["others"] = summary["scales"][scale]["others"]
        covered = chance_covered(values[is_scored], scores["observed"], 90)
        summary["coverage90_untied"] = float(covered.mean())
        is_scored_total = ~np.isnan(tasks["observed"]) & (tasks["region"] == ALL_REGIONS)
        summary["totals"] = _of_totals(
            rows_of(tasks, is_scored_total), values[is_scored_total], flat[is_scored_total]
        )
        warnings += _score_warnings(summary, held)
    else:
        warnings.append("No forecast could be scored, since the data end before its dates.")
    if chances := _with_outcomes(origins, forecasts, truth):
        summary["events"], of_events = score_events(chances)
        warnings += of_events
    return Backtest(quantiles, scores, summary, warnings, chances)


def _with_outcomes(
    origins: Sequence[Origin], forecasts: Sequence[PastForecast], truth: Columns
) -> Columns:
    tables = {}
    for origin, forecast in zip(origins, forecasts, strict=True):
        if forecast.chances and (questions := origin.outlook.questions):
            happened = questions.outcomes(
                origin.outlook.coming, truth, origin.joint.dynamics.strata.regions
            )
            tables[origin.day] = forecast.chances | {"happened": happened}
    return stacked(tables, "origin") if tables else {}


def _scores(tasks: Columns, values: Floats, flat: Floats, scale: str) -> Columns:
    baseline = scores_of(flat, tasks["observed"], scale)["wis"]
    return tasks | scores_of(values, tasks["observed"], scale) | {"baseline_wis": baseline}


def _on_scale(
    scores: Columns, others: Mapping[str, Columns], members: Mapping[str, Columns], scale: str
) -> Summary:
    of_members = {name: _against(scores, each, scale) for name, each in members.items()}
    return {
        "relative_wis": averaged(scores, scores["baseline_wis"])["relative_wis"],
        "interval": interval_of_ratio(scores["wis"], scores["baseline_wis"], scores),
        "others": {name: _against(scores, other, scale) for name, other in others.items()},
    } | ({"members": of_members} if members else {})


def _of_totals(tasks: Columns, values: Floats, flat: Floats) -> Summary:
    """How the totals over all regions fared.

    A ratio is that of the larger to the smaller, of a median for the first report to come and what came,
    with 1 added to each.
    """
    if not len(observed := tasks["observed"]):
        return {"tasks": 0}
    forecasts = np.char.add(tasks["origin"].astype(str), tasks["series"])
    first = np.unique(forecasts, return_index=True)[1]

    def worst_ratio(quantiles: Floats) -> float:
        ratios = (1 + np.abs(bands_of(quantiles)["median"])) / (1 + np.abs(observed))
        return float(np.maximum(ratios, 1 / ratios)[first].max())

    return {
        "tasks": len(observed),
        "coverage90_untied": float(chance_covered(values, observed, 90).mean()),
        "worst_ratio": worst_ratio(values),
        "baseline_worst_ratio": worst_ratio(flat),
    }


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
    interval = interval_of_ratio(ours["wis"], theirs["wis"], ours)
    return averaged(ours, theirs["wis"]) | {"interval": interval} | their_means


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
