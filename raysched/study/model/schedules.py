"""Known values of a parameter from given days on, written in a study or read from a table."""

import numpy as np

from raysched.arrays import Floats, first_true
from raysched.data.cells import months
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.data.options import TableOptions
from raysched.data.series.series_tables import series_of
from raysched.errors import InputError
from raysched.model.expressions import constant
from raysched.progress import Note
from raysched.study.campaign.dose_tables import with_usual_columns
from raysched.study.config.schema import MAX_DAYS, Schedule
from raysched.study.places.coordinates import Coordinates
from raysched.study.places.regrouping import in_strata


def read_schedule(
    settings: Schedule, coordinates: Coordinates, note: Note
) -> tuple[dict[int, Floats], dict[int, int]]:
    """The new values by stratum on each day; NaN where a stratum keeps the one it has.

    What is set before the start holds on day 0. Also the day on which a table dates each of those days'
    values.
    """
    dated: dict[int, int] = {}
    if isinstance(settings, TableOptions):
        entries, dated = entries_in(
            read_dated_table(settings, coordinates, note), settings, coordinates
        )
    else:
        entries = {}
        for when, value in settings.items():
            if (day := coordinates.calendar.day(when)) in entries:
                raise InputError(f"the `schedule` has {coordinates.calendar.name(day)} twice.")
            if isinstance(value, dict):
                entries[day] = coordinates.by_stratum(value, np.nan)
            else:
                entries[day] = np.full(len(coordinates.strata), constant(str(value)))
    schedule: dict[int, Floats] = {}
    for day, values in sorted(entries.items()):
        if day <= MAX_DAYS:
            earlier = schedule.get(max(day, 0), values)
            schedule[max(day, 0)] = np.where(np.isnan(values), earlier, values)
    first = max([0, *(date for day, date in dated.items() if day <= 0)])
    return schedule, dated | {0: first}


def read_dated_table(settings: TableOptions, coordinates: Coordinates, note: Note) -> Table:
    if not settings.path:
        raise InputError("give the `path` of its table.")
    wanted = ["day", "date", "region", *settings.date, settings.value or "value"]
    return coordinates.with_aliases(read_table(settings, wanted, note))


def entries_in(
    table: Table, settings: TableOptions, coordinates: Coordinates
) -> tuple[dict[int, Floats], dict[int, int]]:
    """A table's values by stratum, and their dates, by the day from which they hold."""
    has_one_value = bool(settings.value) or table.has("value")
    regional = bool(settings.region) or table.has("region") or not has_one_value
    settings = with_usual_columns(table, coordinates.with_own_regions(settings), "value", regional)
    if coordinates.groups and not settings.group and table.has("group"):
        settings = settings.model_copy(update={"group": "group"})
    series = series_of(table, settings, whole=False, timed=True)
    if series.regional:
        regions = list(coordinates.strata.regions)
        series = series.on(regions, complete=False, expected=coordinates.left_out)
    if missing := int(np.isnan(series.value).sum()):
        series.note(f"{missing:,} missing value(s), for which the last value goes on")
        series = series.rows(~np.isnan(series.value))
    days = dated = coordinates.calendar.days(series)
    if series.unit != "day":  # a value holds from the first day of its week or month
        days = days + 1 - (7 if series.unit == "week" else months.lengths(series.time))
    if (row := first_true(days % 1 != 0)) is not None:
        raise table.error(f"{series.place(row)} is not a whole day.")
    if not len(days):
        raise table.error("there is no value for any region of the study.")
    distinct, which = np.unique(days.astype(int), return_inverse=True)
    values = in_strata(series, which, len(distinct), coordinates)
    dates = zip(days.astype(int).tolist(), dated.astype(int).tolist(), strict=True)
    return dict(zip(distinct.tolist(), values, strict=True)), dict(dates)
