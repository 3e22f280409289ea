"""What the release 299789b stored otherwise than today's, read as today's results.

Its posteriors and most of its scenario sets have today's keys, and need nothing from here.
"""

from pathlib import Path

import numpy as np

from raysched.forecasting.forecast import BANDS
from raysched.inference.fit import Fit
from raysched.model.strata import ALL_REGIONS
from raysched.runs.outputs.tables import read_parquet
from raysched.runs.store.files import Store, Stored
from raysched.runs.store.folder import Folder
from raysched.runs.store.keys import key_of
from raysched.scenarios.futures import Futures
from raysched.study.reader import StudyReader
from raysched.tables import Columns, rows_of, split_by, stacked, where


def find_shown_fit(study: StudyReader, folder: Folder) -> Stored[Fit] | None:
    """The folder's posterior, if that release made it from these settings and these counts.

    Its key is not today's where a correction has changed what is fitted, or where some other file has
    changed.
    """
    if not folder.is_inherited("infer") or folder.changes_to("infer"):
        return None
    stored = folder.store.find("infer", folder.key("infer") or "", Fit)
    if stored is None or stored.result.layout.labels != study.joint.layout.labels:
        return None
    bands = stored.result.bands
    counts = np.concatenate([series.middle for series in study.joint.observations.series])
    return stored if np.array_equal(bands["observed"][~bands["summed"]], counts) else None


def find_reduction(study: StudyReader, store: Store, arguments: tuple) -> Stored[Futures] | None:
    """The reduction that the release 299789b stored. It gave both ways of reducing one name."""
    key = key_of("reduce", 1, study.settings.seed, study.settings.start, arguments)
    return store.find("reduce", key, Futures)


def forecast_totals(study: StudyReader, folder: Path) -> Columns:
    """The table of forecast_totals.parquet, which the release 299789b lacked.

    The quantiles of its single reports are added up, so the interval of a sum is wider than it should be.
    """
    if not (table := read_parquet(folder / "forecast.parquet")):
        return {}
    if "date" in table:
        days = table["date"] - np.datetime64(study.coordinates.calendar.date(0))
        table["day"] = days.astype("timedelta64[D]").astype(int)
    found = {}
    for series in study.joint.observations.series:
        if regions := split_by(where(table, series=series.name), "region"):
            totals = {x: _added_up(rows, series.begin is not None) for x, rows in regions.items()}
            found[series.name] = stacked(totals, "region")
    return stacked(found, "series") if found else {}


def _added_up(rows: Columns, over_days: bool) -> Columns:
    """One region's quantiles, over its groups."""
    if "group" in rows and (is_whole := rows["group"] == ALL_REGIONS).any():
        rows = rows_of(rows, is_whole)
    days, at = np.unique(rows["day"], return_inverse=True)
    sums = {x: np.bincount(at, rows["value"] * (rows["quantile"] == q)) for x, q in BANDS.items()}
    return {"day": days} | {name: x.cumsum() if over_days else x for name, x in sums.items()}
