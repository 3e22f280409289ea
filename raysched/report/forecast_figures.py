"""Figures of a forecast, of R over time, and of a backtest."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from raysched.model.strata import ALL_REGIONS
from raysched.report.drawing import BLUE, GREY, MOST_PANELS, PANEL, RED, SMALL, Picture, picture
from raysched.report.results import Results, day_label
from raysched.tables import Columns, rows_of, split_by, where

_MOST_FANS = 10  # in one panel of a backtest


def _in_days(results: Results, table: Columns) -> Columns:
    if "date" not in table:
        return table
    start = np.datetime64(results.summary["study"]["start"])
    dated = {"day": table["date"]} | {name: x for name, x in table.items() if name == "origin"}
    return table | {name: (x - start) / np.timedelta64(1, "D") for name, x in dated.items()}


def _fan(axes: Axes, part: Columns) -> None:
    """The median, with the 50% and the 90% interval."""
    day, value = np.unique(part["day"]), part["value"]
    at = {x: value[np.isclose(part["quantile"], x)] for x in (0.05, 0.25, 0.5, 0.75, 0.95)}
    for low, high, alpha in ((0.05, 0.95, 0.18), (0.25, 0.75, 0.3)):
        if len(day) > 1:
            axes.fill_between(day, at[low], at[high], color=BLUE, alpha=alpha, linewidth=0)
        else:
            axes.vlines(day, at[low], at[high], color=BLUE, alpha=alpha, linewidth=4)
    axes.plot(day, at[0.5], color=BLUE, linewidth=1)


def _panels(
    results: Results, name: str, quantiles: Columns, reported: Columns, draw: Callable[..., None]
) -> tuple[list[Picture], list[Picture]]:
    """Each series' total, and the largest regions."""
    totals, regional = [], []
    for series, own in split_by(quantiles, "series").items():
        parts, seen = split_by(own, "region"), where(reported, series=series)
        seen_in, unseen = split_by(seen, "region"), rows_of(seen, np.zeros(0, int))
        for region, part in parts.items():
            own_seen = seen_in.get(region, unseen)
            own_draw = partial(_clipped, draw=draw, part=part, seen=own_seen)
            if region == ALL_REGIONS:
                totals.append((f"{series}, in all", own_draw))
            elif len(parts) > 2:
                regional.append((own_seen["observed"].sum(), f"{region}: {series}", own_draw))
    largest = sorted(regional, key=lambda each: -each[0])[:MOST_PANELS]
    return (
        [
            picture(f"{name}_total_{i}", title, day_label(results), "reported", own_draw, PANEL)
            for i, (title, own_draw) in enumerate(totals, 1)
        ],
        [
            picture(f"{name}_{i}", title, "day", "reported", own_draw, SMALL)
            for i, (_, title, own_draw) in enumerate(largest, 1)
        ],
    )


def _clipped(axes: Axes, draw: Callable[..., None], part: Columns, seen: Columns) -> None:
    """A wide interval far ahead must not flatten the data."""
    draw(axes, part, seen)
    medians = part["value"][part["quantile"] == 0.5]
    if (top := 2.5 * np.r_[seen["observed"], medians].max()) > 0 and axes.get_ylim()[1] > top:
        axes.set_ylim(max(axes.get_ylim()[0], min(-0.04 * top, part["value"].min())), top)


def forecast(results: Results) -> tuple[list[Picture], list[Picture]]:
    def draw(axes: Axes, part: Columns, seen: Columns) -> None:
        _fan(axes, part)
        is_later = seen["day"] >= part["day"].min()
        for rows, color in ((~is_later, "black"), (is_later, RED)):
            axes.plot(seen["day"][rows], seen["observed"][rows], "o", color=color, markersize=1.8)

    quantiles = _in_days(results, results.by_place("forecast"))
    return _panels(results, "forecast", quantiles, results.by_place("reported"), draw)


def reproduction(results: Results) -> list[Picture]:
    table, sizes = results.table("reproduction"), results.summary["study"]["regions"]

    def draw(axes: Axes, part: Columns) -> None:
        axes.fill_between(part["day"], part["q05"], part["q95"], color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(part["day"], part["median"], color=BLUE, linewidth=1)
        axes.axhline(1, color=GREY, linewidth=0.6)
        axes.axvline(
            results.summary["forecast"]["data_until"], color=GREY, linewidth=0.6, linestyle=":"
        )

    regions = sorted(dict.fromkeys(table.get("region", [])), key=lambda name: -sizes.get(name, 0))
    return [
        picture(
            f"r_{i}", region, "day", "R", partial(draw, part=where(table, region=region)), SMALL
        )
        for i, region in enumerate(regions[:MOST_PANELS], 1)
    ]


def backtest(results: Results) -> tuple[list[Picture], list[Picture]]:
    quantiles = _in_days(results, results.by_place("backtest"))
    origins = np.unique(quantiles["origin"])
    # So few are drawn that no two overlap.
    reach = (quantiles["day"] - quantiles["origin"]).max()
    gap = max(reach, np.ptp(origins) / _MOST_FANS)
    shown = [origins[0]]
    for origin in origins:
        if origin >= shown[-1] + gap:
            shown.append(origin)

    def draw(axes: Axes, part: Columns, seen: Columns) -> None:
        for origin in shown:
            _fan(axes, where(part, origin=origin))
        axes.plot(seen["day"], seen["observed"], "o", color="black", markersize=1.8)

    quantiles = rows_of(quantiles, np.isin(quantiles["origin"], shown))
    return _panels(results, "backtest", quantiles, results.by_place("backtest_truth"), draw)
