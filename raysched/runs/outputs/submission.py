"""The file that a forecast hub is sent."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from raysched.arrays import Floats
from raysched.forecasting.forecast import QUANTILES, Forecast, Outlook
from raysched.forecasting.peaks import Peaks
from raysched.forecasting.quantiles import at_scores
from raysched.forecasting.scores import tasks_of
from raysched.runs.outputs.publishing import Shown
from raysched.runs.outputs.tables import csv_text
from raysched.study.hub.matching import Task
from raysched.study.hub.submission import Submission, Target
from raysched.study.hub.tasks_file import OutputType
from raysched.study.places.calendar import Calendar
from raysched.tables import where

_MISSING = "NA"
Cells = Iterator[tuple[Task, Any, float]]  # each row's task, its output_type_id and its value


def with_submission(
    shown: Shown,
    wanted: Submission,
    outlook: Outlook,
    forecast: Forecast,
    peaks: Peaks,
    calendar: Calendar,
) -> Shown:
    """What a forecast shows, with its submission."""
    rows: list[list[Any]] = []
    for target in wanted.targets:
        at = [each.series.name for each in outlook.coming].index(target.series)
        coming, peak = outlook.coming[at], peaks.by_series.get(target.series)
        for name, output in target.outputs.items():
            if name == "sample":
                regions = outlook.joint.dynamics.strata.regions
                cells = _samples(
                    target, output, coming.with_total(forecast.samples[at], regions)[1], len(rows)
                )
            elif peak and target.kind == "week":
                days = next(each.days for each in wanted.seasons if each.series == target.series)
                cells = _chances(
                    target, output, peak.chances, [str(calendar.date(int(x))) for x in days]
                )
            elif peak and target.kind == "size":
                cells = _quantiles(target, output, peak.sizes[:, None])
            else:
                values = tasks_of(where(forecast.quantiles, series=target.series))[1]
                cells = _quantiles(
                    target, output, values.reshape(-1, len(np.unique(coming.days)), len(QUANTILES))
                )
            for task, label, value in cells:
                of_task = [
                    _MISSING if task.cells.get(x) is None else task.cells[x] for x in wanted.columns
                ]
                rows.append([*of_task, name, label, _value(value, output)])
    text = csv_text([*wanted.columns, "output_type", "output_type_id", "value"], rows)
    summary = shown.summary | {
        "forecast": shown.summary["forecast"] | {"submission": wanted.file},
        "warnings": shown.summary["warnings"] + peaks.warnings,
    }
    return Shown(summary, shown.files | {wanted.file: text.encode()})


def _value(value: float, output: OutputType) -> float:
    value = min(max(value, output.low), output.high)
    return round(value) if output.is_integer or value.is_integer() else value


def _quantiles(target: Target, output: OutputType, values: Floats) -> Cells:
    """From values (places, days, `QUANTILES`). A hub's other levels are interpolated."""
    levels = sorted(output.ids.allowed if output.ids else ())
    found = at_scores(values, QUANTILES, ndtri(np.clip(levels, 1e-4, 1 - 1e-4))).round(9)
    for task in target.tasks:
        yield from (
            (task, *pair) for pair in zip(levels, found[task.place, task.day].tolist(), strict=True)
        )


def _samples(target: Target, output: OutputType, futures: Floats, first: int) -> Cells:
    """From futures (samples, places, days), with ids above `first`.

    The tasks that agree in the hub's `sample_keys` share their ids, and so each id is one trajectory.
    """
    groups: dict[tuple, int] = {}
    for task in target.tasks:
        group = groups.setdefault(tuple(task.cells.get(x) for x in output.sample_keys), len(groups))
        for index, value in enumerate(futures[: output.samples, task.place, task.day].tolist()):
            number = first + group * output.samples + index + 1
            yield task, f"s{number}" if output.has_text_ids else number, value


def _chances(target: Target, output: OutputType, chances: Floats, dates: list[str]) -> Cells:
    """From the chances (places, `dates`). A date of another season that the hub requires gets 0."""
    labels = sorted({*dates, *(output.ids.required if output.ids else ())})
    for task in target.tasks:
        by_date = dict(zip(dates, chances[task.place].tolist(), strict=True))
        yield from ((task, label, by_date.get(label, 0.0)) for label in labels)
