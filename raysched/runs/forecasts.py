"""A forecast as its part of summary.json and its files."""

import numpy as np

from raysched.forecasting.forecast import QUANTILES, Forecast, Outlook
from raysched.forecasting.reports import table_of
from raysched.forecasting.scores import is_covered, observed_for, tasks_of
from raysched.model.strata import ALL_REGIONS
from raysched.runs.publishing import Shown, about, parquet_files, with_groups
from raysched.runs.tables import csv_bytes, dates_of, parquet_bytes
from raysched.study.hub import hub_table
from raysched.study.outlook import read_later
from raysched.study.reader import StudyReader
from raysched.tables import Columns, Summary, rows_of, where

_SHOWN = {"q05": 0.05, "median": 0.5, "q95": 0.95}
_TOO_FEW_INSIDE = 0.7  # of the later reports, in their 90% intervals


def by_date(study: StudyReader, table: Columns) -> Columns:
    """With any groups. With `date` in place of `day`, and origins as dates, if the study has dates."""
    calendar, dated = study.coordinates.calendar, {}
    for name, column in with_groups(study, table).items():
        if name in ("day", "origin") and calendar.start is not None:
            name, column = name.replace("day", "date"), dates_of(column, calendar)
        elif name == "day" and not (column % 1).any():
            column = column.astype(int)
        dated[name] = column
    return dated


def forecast(study: StudyReader, outlook: Outlook, result: Forecast) -> Shown:
    regions = outlook.joint.dynamics.strata.regions
    reported = table_of(read_later(study, result.quantiles["day"].max()), regions)
    tasks, values = tasks_of(result.quantiles)
    tasks["observed"] = observed_for(tasks, reported)
    tasks |= {"inside": is_covered(values, tasks["observed"], 90)}
    tasks |= {name: values[:, x == QUANTILES][:, 0] for name, x in _SHOWN.items()}
    series, warnings = {}, []
    for coming in outlook.coming:
        own = where(tasks, series=coming.series.name)
        series[coming.series.name] = figures = _of_series(own)
        figures |= {"period": coming.period, "shift": coming.shift}
        if figures["later"] and figures["later_inside"] < _TOO_FEW_INSIDE:
            warnings.append(_missed(study, coming.series.name, own, figures))
    table = by_date(study, result.quantiles)
    files = {"forecast.parquet": parquet_bytes(table), "forecast.csv": csv_bytes(table)}
    if study.coordinates.calendar.start is not None:
        files["forecast_hub.csv"] = csv_bytes(hub_table(study, result.quantiles, outlook.coming))
    tables = {"reported": reported, "reproduction": result.reproduction}
    files |= parquet_files(study, tables | {"forecast_sums": result.sums})
    if not result.reproduction:
        study.note(
            "there is no R, since the model's `infections` are not flows that people pass on"
        )
    figures = {"data_until": study.joint.observations.last_day, "series": series}
    return Shown(about(study) | {"forecast": figures, "warnings": warnings}, files)


def _of_series(tasks: Columns) -> Summary:
    """Its total in each period, and how the later reports fell."""
    is_total = tasks["region"] == ALL_REGIONS
    total = rows_of(tasks, is_total)
    later = rows_of(tasks, ~np.isnan(tasks["observed"]) & (~is_total | is_total.all()))
    return {
        "total": {name: total[name].tolist() for name in ("day", *_SHOWN)},
        "later": len(later["day"]),
        "later_inside": float(later["inside"].mean()) if len(later["day"]) else None,
    }


def _missed(study: StudyReader, name: str, tasks: Columns, figures: Summary) -> str:
    text = (
        f"The data go on past data.last, and only {figures['later_inside']:.0%} of the "
        f"{figures['later']:,} later values of {name} lie inside the forecast's 90% intervals."
    )
    total = where(tasks, region=ALL_REGIONS, inside=0)
    if len(missed := np.flatnonzero(~np.isnan(total["observed"]))):
        day, observed, median = (total[key][missed[0]] for key in ("day", "observed", "median"))
        when = study.coordinates.calendar.name(int(day))
        text += f" On {when}, the total was {observed:,.0f} against a forecast of {median:,.0f}."
    advice = "" if study.dynamics.paths else " Give the transmission rate `drift`."
    return f"{text} Do not trust a plan that rests on this fit.{advice}"
