"""`raysched read`: a file as it is understood."""

import itertools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raysched.data.cells.dates import iso
from raysched.data.cells.names import as_text_cell
from raysched.data.options import CountOptions
from raysched.data.series import totals
from raysched.data.series.count_files import CountFile, with_zeros_implied
from raysched.data.series.counts import as_counts, as_periods, increments
from raysched.data.series.resampling import after_resampling, resampled
from raysched.data.series.series import Series
from raysched.errors import InputError
from raysched.report.terminal import Terminal, printable
from raysched.study.config.validation import validate
from raysched.study.places.calendar import ordinal

_LISTS = ("date", "sum", "only", "exclude", "missing", "fill", "where")
_OF_A_FIT = (
    "observes",
    "noise",
    "share",
    "overdispersion",
    "sd",
    "sigma",
    "weekday",
    "delay",
    "complete",
)
_CHUNK = 100_000


class _Options(CountOptions):
    population: float | None = None  # behind a rate; a study takes it from its regions
    start: str | None = None  # from which whole periods are counted, as in a study


def read(words: Sequence[str]) -> int:
    options = with_zeros_implied(validate(_Options, _settings(words)))
    timed = bool(options.date or options.time or not options.value)
    grouped = CountFile(options, Terminal().note, whole=False, timed=timed).as_of()
    if grouped.time.any():
        grouped = _in_whole_periods(grouped, options)
    series, counts = grouped.as_lines(), after_resampling(options)
    population = np.full(len(series.regions), options.population) if options.population else None
    if options.population and not options.per:
        series.note("`population` has no effect without `per`")
    series = as_counts(series, counts, population)
    if series.time.any():
        _report_flaws(series, counts)
    region, group = np.divmod(series.region, max(len(grouped.groups), 1))
    alike = np.unique(series.time + 1j * group, return_inverse=True)[1]
    if total := totals.find_total(grouped.regions, region, alike, series.value):
        name, advice = repr(total.label), "`exclude` leaves it out"
        sure = f"{name} is the total of other regions; {advice}"
        series.note(sure if total.sure else totals.may_be_total(name, advice))
    if options.cumulative:
        series = increments(series)[0]
        series.note("printed the rise since each region's last known value")
    _print(series, grouped.regions, grouped.groups)
    return 0


def _in_whole_periods(series: Series, options: _Options) -> Series:
    start = ordinal(options.start) if options.start and series.dated else None
    try:
        return resampled(series, options, start if series.dated else 0, np.inf)
    except InputError as error:
        if options.aggregate:
            raise
        _note_stop(series, error)
        return series


def _note_stop(series: Series, error: InputError) -> None:
    problem = str(error).removeprefix(f"{series.path}: ")
    series.note(f"if these count events, a fit would stop: {problem}")


def _report_flaws(series: Series, options: CountOptions) -> None:
    """Note what a fit would find wrong with a series.

    Uneven dates are no flaw in prevalences or deliveries, which this file may hold.
    """
    try:
        as_periods(series, options)
    except InputError as error:
        if options.cumulative:
            raise
        _note_stop(series, error)


def _settings(words: Sequence[str]) -> dict[str, Any]:
    """The options of `read`, from its words.

    Values are taken as typed: a column's name may hold anything.
    """
    settings: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.lstrip("+").partition("=")
        if not equals:
            raise InputError(f"{word!r} is not key=value. See `raysched read --help`.")
        group, _, name = key.partition(".")
        text = text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
        value: Any = "\t" if key == "separator" and text in ("tab", "\\t") else text
        if group in _LISTS and text.startswith("[") and text.endswith("]"):
            value = [item.strip().strip("'\"") for item in text[1:-1].split(",")]
        elif key == "sum" and text.lower() in ("true", "false"):
            value = text.lower() == "true"
        if name and isinstance(settings.get(group, {}), dict):
            settings.setdefault(group, {})[name] = value
        elif key in _OF_A_FIT:
            Terminal().note(f"`{key}` has no effect here, since it belongs to a fit")
        else:
            settings[key] = (
                str(Path(text).expanduser()) if key == "path" and text.startswith("~/") else value
            )
    return settings


def _print(series: Series, names: Sequence[str], groups: Sequence[str]) -> None:
    """The regions of `series` are the combinations of these `names` and any `groups`."""

    def cell(text: str) -> str:
        text = printable(as_text_cell(text))
        return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text

    times, when = np.unique(series.time, return_inverse=True)
    dates = [""]
    if series.dated or times.any():
        dates = [iso(time) if series.dated else f"{time:g}" for time in times]
    places = list(itertools.product(names, groups) if groups else zip(names))
    regions = [",".join(map(cell, place)) for place in places]
    ranks = np.argsort(np.argsort([place[0] for place in places], kind="stable"))
    order = np.lexsort((ranks[series.region], when))
    sys.stdout.write("date,region,group,value\n" if groups else "date,region,value\n")
    for rows in np.split(order, range(_CHUNK, len(order), _CHUNK)):
        values = ["" if x != x else f"{x:.15g}" for x in series.value[rows].tolist()]
        if series.slack is not None:
            for at in np.flatnonzero((series.slack[rows] > 0) & ~np.isnan(series.value[rows])):
                least, slack = series.value[rows[at]], series.slack[rows[at]]
                values[at] = f"{least:g} to {least + slack:g}" if least else f"<{slack + 1:g}"
        columns = when[rows].tolist(), series.region[rows].tolist(), values
        lines = (f"{dates[d]},{regions[k]},{x}\n" for d, k, x in zip(*columns, strict=True))
        sys.stdout.write("".join(lines))
    sys.stdout.flush()
