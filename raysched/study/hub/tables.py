"""Forecasts in the form of the forecast hubs (hubverse): ours going out, and others' coming in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysched.data.cells import names
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.errors import InputError, blame, listing, unknown
from raysched.forecasting.forecast import QUANTILES
from raysched.forecasting.reports import Reports
from raysched.model.strata import ALL_REGIONS, split_place
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import periods_in_a_report
from raysched.tables import Columns, rows_of

# The titles that each column of a table of others' forecasts may have.
_MODEL = ("model_id", "model")
_ORIGIN = ("reference_date", "origin_date", "forecast_date", "origin")
_DATE, _REGION = ("target_end_date", "date"), ("location", "region")
_QUANTILE, _GROUP = ("output_type_id", "quantile"), ("group", "age_group")


def read_locations(study: StudyReader) -> dict[str, str]:
    """What the hub calls each region, and their total."""
    hub, settings = study.settings.forecast.hub, study.settings.regions
    regions = codes = list(study.observed_dynamics.strata.regions)
    with study.quoting(), blame("forecast", "hub"):
        for name in hub.targets.keys() - study.settings.data.series.keys():
            raise InputError(unknown("series", name, study.settings.data.series))
        if hub.locations and not settings.path:
            raise InputError("`locations` names a column of regions.path, which is not set.")
        if hub.locations:
            wanted = [settings.region or "region", hub.locations]
            table = read_table(settings, wanted, lambda _: None)
            ours, theirs = (table.cells(table.find(name)).tolist() for name in wanted)
            ours = study.coordinates.aliases.resolve(names.renamed(ours, settings.rename))
            rows = names.positions(regions, ours)
            codes = [theirs[row] if row >= 0 else x for x, row in zip(regions, rows, strict=True)]
    return dict(zip(regions, codes, strict=True)) | {ALL_REGIONS: hub.total}


def reference_day(study: StudyReader, coming: Reports) -> float:
    """The day that has horizon 0: that of a series' first report to come on or after `data.last`."""
    days = np.unique(coming.days)
    return float(days[np.searchsorted(days[:-1], study.last_day or -np.inf)])


def hub_table(study: StudyReader, quantiles: Columns, coming: Sequence[Reports]) -> Columns:
    """The quantiles of a forecast, in the columns of the hubs.

    They take one horizon before the reference date, and no more after it than were asked for.
    """
    locations, settings = read_locations(study), study.settings.forecast
    first, horizon, asked = np.zeros((3, len(quantiles["day"])), int)
    for each in coming:
        is_own = quantiles["series"] == each.series.name
        first[is_own] = reference = reference_day(study, each)
        horizon[is_own] = each.count(reference, quantiles["day"][is_own])
        asked[is_own] = max(settings.periods, periods_in_a_report(settings, each))
    is_taken = (horizon >= -1) & (horizon < asked)
    quantiles, first, horizon = rows_of(quantiles, is_taken), first[is_taken], horizon[is_taken]
    series, day, targets = quantiles["series"].tolist(), quantiles["day"], settings.hub.targets
    start = np.datetime64(study.coordinates.calendar.date(0))
    labels = quantiles["region"].tolist()
    places = list(map({x: split_place(x, locations) for x in set(labels)}.__getitem__, labels))
    groups = {"group": np.array([group for _, group in places])}
    return {
        "reference_date": start + first.astype("timedelta64[D]"),
        "target": np.array([targets.get(name, name) for name in series]),
        "horizon": horizon,
        "target_end_date": start + day.astype(int).astype("timedelta64[D]"),
        "location": np.array([locations[region] for region, _ in places]),
        **(groups if study.dynamics.strata.groups else {}),
        "output_type": np.full(len(day), "quantile"),
        "output_type_id": quantiles["quantile"],
        "value": quantiles["value"],
    }


def read_others(study: StudyReader, known: Sequence[Reports]) -> dict[str, Columns]:
    """Each model's forecasts that have all the quantiles, in the form of a backtest's."""
    settings, start = study.settings.backtest.others, study.coordinates.calendar.start
    if not settings.path:
        return {}
    locations = read_locations(study)
    with study.quoting(), blame("backtest", "others"):
        if start is None:
            raise InputError("to compare with others' forecasts, set `start`, the date of day 0.")
        table = read_table(settings, [*_ORIGIN, *_REGION, *_QUANTILE, "value"], study.note)
        table = replace(table, header=[title.replace(" ", "_") for title in table.header])
        if table.has("output_type"):
            table = table.rows(table.cells(table.find("output_type")) == "quantile")
            if not len(table):
                raise table.error("no row has the output_type 'quantile'.")
        series = _series_of(table, study, known)
        reference = table.dates([_find(table, _ORIGIN)])[0] - start
        if any(map(table.has, _DATE)):
            day = table.dates([_find(table, _DATE)])[0] - float(start)
        else:
            horizon = table.complete_numbers([table.find("horizon")])[:, 0]
            day = np.array([each.after(reference, horizon) for each in known])[
                series, range(len(table))
            ]
        labels, codes = table.labels(_find(table, _REGION))
        # A spreadsheet drops the zero of a code such as 01.
        spellings = [*locations.values(), *locations, *(x.lstrip("0") for x in locations.values())]
        found = np.array(names.positions(labels, spellings))
        by_alias = names.positions(study.coordinates.aliases.resolve(labels), list(locations))
        found = np.where(found < 0, by_alias, found)[codes]
        region = np.array(list(locations))[found % len(locations)]
        if study.coordinates.groups and any(map(table.has, _GROUP)):
            group = table.cells(_find(table, _GROUP))
            region = np.where(
                group == ALL_REGIONS, region, np.char.add(np.char.add(region, ","), group)
            )
        columns = [_find(table, _QUANTILE), table.find("value")]
        quantile, value = (table.numbers([column])[:, 0] for column in columns)
        model = np.full(len(table), "others")
        if any(map(table.has, _MODEL)):
            model = table.cells(_find(table, _MODEL))
        rows = {
            "origin": reference - settings.offset,
            "series": np.array([each.series.name for each in known])[series],
            "region": region,
            "day": day,
            "quantile": quantile,
            "value": value,
        }
        is_used = (found >= 0) & (series >= 0) & np.isin(quantile.round(6), QUANTILES.round(6))
        is_used &= ~np.isnan(value)
        return {
            name: _whole_forecasts(rows_of(rows, is_used & (model == name)), name, table)
            for name in np.unique(model).tolist()
        }


def _series_of(table: Table, study: StudyReader, known: Sequence[Reports]) -> np.ndarray:
    """The index of each row's series; -1 for a target that the study does not have."""
    ours = [each.series.name for each in known]
    title = next(filter(table.has, ("target", "series")), None)
    labels, codes = table.labels(table.find(title)) if title else ([""], np.zeros(len(table), int))
    if len(labels) == len(ours) == 1 and not (title and study.settings.forecast.hub.targets):
        return codes
    targets = [study.settings.forecast.hub.targets.get(name, name) for name in ours]
    if max(found := names.positions(labels, targets)) < 0:
        raise table.error(
            f"its `target` is none of {listing(targets)}. Name the hub's under forecast.hub.targets."
        )
    return np.array(found)[codes]


def _whole_forecasts(rows: Columns, model: str, table: Table) -> Columns:
    keys = [rows[name] for name in ("day", "region", "series", "origin")]
    order = np.lexsort([rows["quantile"], *keys])
    rows = rows_of(rows, order)
    is_first = np.ones(len(order), bool)
    is_first[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    if (np.diff(rows["quantile"]) == 0)[~is_first[1:]].any():
        raise table.error(f"{model} has a quantile twice in one forecast. Pick rows with `where`.")
    if (np.diff(rows["value"]) < -1e-6 * np.abs(rows["value"][1:]))[~is_first[1:]].any():
        table.note(f"in some forecasts of {model}, the values fall as the quantile rises")
    task = np.cumsum(is_first) - 1
    sizes = np.bincount(task)
    if short := np.count_nonzero(sizes < len(QUANTILES)):
        table.note(f"left out {short:,} forecast(s) of {model} that lack some of the 23 quantiles")
    return rows_of(rows, sizes[task] == len(QUANTILES))


def _find(table: Table, titles: Sequence[str]) -> int:
    return table.find(next(filter(table.has, titles), titles[0]))
