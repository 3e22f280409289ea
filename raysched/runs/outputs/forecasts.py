"""A forecast as its part of summary.json and its files."""

from collections.abc import Mapping

import numpy as np

from raysched.forecasting.calibration import Held, intervals_held
from raysched.forecasting.events import at_the_last_day
from raysched.forecasting.forecast import BANDS, Forecast, Outlook
from raysched.forecasting.pooling import shares_of
from raysched.forecasting.reports import table_of
from raysched.forecasting.scores import bands_of, observed_for, tasks_of
from raysched.model.strata import ALL_REGIONS
from raysched.phrases import left_out
from raysched.runs.outputs.publishing import Shown, about, parquet_files, with_groups
from raysched.runs.outputs.tables import csv_bytes, dated, dates_of, parquet_bytes
from raysched.study.hub.tables import hub_table
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import read_later
from raysched.tables import Columns, Summary, split_by, where

TOTALS = "forecast_totals.parquet"
_LIKELIEST = 5  # regions


def by_date(study: StudyReader, table: Columns) -> Columns:
    """A table to publish, with any groups.

    It has `date` in place of `day`, and origins as dates, if the study has dates.
    """
    calendar, found = study.coordinates.calendar, {}
    for name, column in with_groups(study, table).items():
        if name in ("day", "origin") and calendar.start is not None:
            name, column = name.replace("day", "date"), dates_of(column, calendar)
        elif name == "day" and not (column % 1).any():
            column = column.astype(int)
        found[name] = column
    return found


def forecast(
    study: StudyReader, outlook: Outlook, result: Forecast, weights: Mapping[str, float]
) -> Shown:
    regions = outlook.joint.dynamics.strata.regions
    reported = table_of(read_later(study, result.quantiles["day"].max()), regions)
    tasks, values = tasks_of(result.quantiles)
    tasks["observed"] = observed_for(tasks, reported)
    tasks |= bands_of(values)
    series, warnings = {}, list(result.warnings)
    for coming in outlook.coming:
        rows = where(tasks, series=coming.series.name)
        total, held = where(rows, region=ALL_REGIONS), intervals_held(rows)
        series[coming.series.name] = {
            "total": {name: total[name].tolist() for name in ("day", *BANDS)},
            "later": held.counts,
            "later_zeros": held.zeros,
            "later_inside": held.inside,
            "later_totals_inside": held.totals_inside,
            "period": coming.period,
            "shift": coming.shift,
        }
        if held.is_too_few:
            warnings.append(_missed(study, coming.series.name, total, held))
    table = by_date(study, result.quantiles)
    files = {"forecast.parquet": parquet_bytes(table), "forecast.csv": csv_bytes(table)}
    files[TOTALS] = parquet_bytes(dated(result.totals, study.coordinates.calendar))
    if study.coordinates.calendar.start is not None:
        files["forecast_hub.csv"] = csv_bytes(hub_table(study, result.quantiles, outlook.coming))
    tables = {"reported": reported, "reproduction": result.reproduction}
    files |= parquet_files(study, tables | {"forecast_sums": result.sums})
    if not result.reproduction:
        study.note(
            "there is no R. That needs `infections` that are flows, that grow in proportion to the "
            "infected at first, and whose sources die out without them"
        )
    figures: Summary = {"data_until": study.data_until, "series": series}
    if result.chances:
        files["chances.csv"] = csv_bytes(by_date(study, result.chances))
        figures["events"] = _of_events(result.chances)
        figures["quiet_days"] = study.settings.forecast.quiet_days
    warnings += [left_out(name, "forecast", cause) for name, cause in result.left_out.items()]
    if result.members:
        members = split_by(result.members, "member")
        figures["members"] = {
            name: {"weight": share} | _totals_of(members[name])
            for name, share in shares_of(weights, members).items()
        }
    return Shown(about(study) | {"forecast": figures, "warnings": warnings}, files)


def _of_events(chances: Columns) -> list[Summary]:
    """For each kind of event by the last day: the chance for all regions together, if that is open; how many
    regions are expected to have it; and the likeliest of those."""
    found = []
    for of_series in split_by(at_the_last_day(chances), "series").values():
        for rows in split_by(of_series, "cases").values():
            by_region = dict(zip(rows["region"].tolist(), rows["chance"].tolist(), strict=True))
            kind = {key: rows[key][0].item() for key in ("series", "event", "cases", "day")}
            kind |= {"overall": by_region.pop(ALL_REGIONS, None), "open": len(by_region)}
            likeliest = sorted(by_region.items(), key=lambda pair: -pair[1])[:_LIKELIEST]
            found.append(kind | {"expected": sum(by_region.values()), "likeliest": dict(likeliest)})
    return found


def _totals_of(member: Columns) -> Summary:
    by_series = split_by(member, "series").items()
    return {
        "total": {x: {key: rows[key].tolist() for key in ("day", *BANDS)} for x, rows in by_series}
    }


def _missed(study: StudyReader, name: str, total: Columns, held: Held) -> str:
    text = f"The data go on past data.last, and {held.in_words(f'later values of {name}')}."
    is_outside = (total["observed"] < total["q05"]) | (total["observed"] > total["q95"])
    if len(missed := np.flatnonzero(is_outside)):
        day, observed, median = (total[key][missed[0]] for key in ("day", "observed", "median"))
        when = study.coordinates.calendar.name(int(day))
        text += f" On {when}, the total was {observed:,.0f} against a forecast of {median:,.0f}."
    drifts = any(each.dynamics.paths for each in study.models.values())
    advice = "" if drifts else " Give the transmission rate `drift`."
    return f"{text} Do not trust a plan that rests on this fit.{advice}"
