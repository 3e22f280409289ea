"""Each series in each place, as it is drawn: in counts for its own period, by the dates of its reports."""

from dataclasses import dataclass

import numpy as np

from raysched.model.strata import ALL_REGIONS
from raysched.report.results import Results
from raysched.report.text import names
from raysched.tables import Columns, rows_of, split_by

_PER = {0: "", 1: " a day", 7: " a week", 30: " a month", 31: " a month"}
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


@dataclass(frozen=True)
class Drawn:
    """One series, with a table for each place."""

    name: str
    unit: str
    places: dict[str, Columns]


def _unit(results: Results, series: str, days: float) -> str:
    noun = names.unit(results.summary, series) or "reported"
    return noun + _PER.get(round(days), f" in {days:.3g} days")


def _by_place(results: Results, table: Columns) -> dict[str, Columns]:
    """A table's rows by place.

    A study's only region is its total, and so is what a fit calls `all`.
    """
    places, regions = split_by(table, "region"), results.summary["study"]["regions"]
    for name in [*regions] * (len(regions) == 1) + ["all"] * ("all" not in regions):
        if name in places:
            places[ALL_REGIONS] = places.pop(name)
    return places


def fitted(results: Results, name: str = "fit") -> list[Drawn]:
    """Tables of `day`, `observed`, `low`, `median` and `high`.

    A count that was pooled over several periods is shown as their mean.
    """
    table, found = results.with_sums(name), []
    forecasts = results.summary.get("forecast", {}).get("series", {})
    for series, rows in split_by(table, "series").items() if table else ():
        period = float(np.median(rows["length"]))
        periods = np.maximum(rows["length"] / (period or 1), 1e-9) if period else 1
        periods = np.where(np.abs(periods - 1) < 0.12, 1, periods)  # months differ by so much
        is_dated = bool(period and results.summary["study"]["start"])
        day = rows["day"] + rows["length"] - forecasts.get(series, {}).get("shift", is_dated)
        values = {key: rows[key] / periods for key in ("observed", "low", "median", "high")}
        rows = rows_of(
            values | {"day": day, "region": rows["region"]}, np.argsort(day, kind="stable")
        )
        found.append(Drawn(series, _unit(results, series, period), _by_place(results, rows)))
    return found


def predicted(results: Results, name: str = "forecast") -> list[Drawn]:
    """Tables of `day`, any `origin`, and the quantiles `q05`, `q25`, `median`, `q75` and `q95`."""
    table, found = results.in_days(results.with_sums(name)), []
    units = {each.name: each.unit for each in fitted(results)}
    for series, of_series in split_by(table, "series").items() if table else ():
        at = {key: np.isclose(of_series["quantile"], share) for key, share in _QUANTILES.items()}
        wide = rows_of(of_series, at["median"]) | {
            key: of_series["value"][rows] for key, rows in at.items()
        }
        gaps = np.diff(np.unique(of_series["day"]))
        unit = units.get(series) or _unit(results, series, gaps.min() if len(gaps) else 0)
        found.append(Drawn(series, unit, _by_place(results, wide)))
    return found


def reported(results: Results, name: str = "reported") -> dict[str, dict[str, Columns]]:
    """By series and place, tables of `day` and `observed`.

    With groups, a region or a group has the sum of its parts on the days on which all of those reported.
    """
    table, found = results.by_place(name), {}
    plain = results.table(name)
    for series, rows in (
        split_by(table | {"whole": plain["region"]}, "series").items() if table else ()
    ):
        found[series] = places = _by_place(results, rows)
        if "group" in rows:
            parts = rows_of(rows, (rows["whole"] != ALL_REGIONS) & (rows["group"] != ALL_REGIONS))
            groups = {results.place("group", x): y for x, y in split_by(parts, "group").items()}
            for place, part in (split_by(parts, "whole") | groups).items():
                days, at, counts = np.unique(part["day"], return_inverse=True, return_counts=True)
                sums = {"day": days, "observed": np.bincount(at, part["observed"])}
                places[place] = rows_of(sums, counts == len(set(part["region"])))
    return found
