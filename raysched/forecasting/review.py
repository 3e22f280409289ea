"""How last week's forecast fared."""

from collections.abc import Sequence

import numpy as np

from raysched.forecasting.forecast import BANDS
from raysched.forecasting.reports import Reports
from raysched.tables import Columns, matching_rows, rows_of, stacked, where


def review_forecast(totals: Columns, reports: Sequence[Reports], regions: Sequence[str]) -> Columns:
    """The published `totals` of a forecast, beside the reports that have come since.

    For each `series` and `region`, `observed` is their sum from the forecast's first report to that of
    `day`, and `in_the_end` allows for those that are still to come. Of a prevalence, it is that day's
    value. The day is the latest up to which the most regions have all of their reports.
    """
    tables = {}
    for each in reports if totals else ():
        published = where(totals, series=each.series.name)
        days = np.unique(published["day"])
        sums = [_reported(each, days[0], day, regions) for day in days[::-1]]
        fullest = max(sums, key=lambda table: len(table["region"]), default=None)
        if (
            fullest
            and (found := (rows := matching_rows(fullest, published, ["region", "day"])) >= 0).any()
        ):
            bands = {name: published[name][rows[found]] for name in BANDS}
            tables[each.series.name] = rows_of(fullest, found) | bands
    return stacked(tables, "series") if tables else {}


def _reported(reports: Reports, first: float, last: float, regions: Sequence[str]) -> Columns:
    """The summed reports of the regions that have every report from the day `first` to the day `last`."""
    series, end = reports.series, last + reports.shift
    begin = end if series.begin is None else float(reports.after(first, -1)) + reports.shift
    within = series.rows((series.start >= begin - 1e-9) & (series.end <= end + 1e-9))

    def by_place(values: np.ndarray) -> np.ndarray:
        return np.bincount(np.maximum(within.region, 0), values, len(reports.regions))

    has_all = np.isclose(by_place(within.end - within.start), end - begin)
    has_all &= by_place(np.ones(len(within.value))) > 0
    names, members = reports.whole_regions(regions)
    complete = 1 if within.complete is None else within.complete
    table = {
        "region": np.array(names),
        "day": np.full(len(names), last),
        "observed": members @ by_place(within.middle),
        "in_the_end": members @ by_place(within.middle / complete),
    }
    return rows_of(table, members @ ~has_all == 0)
