"""Figures of a forecast, of R over time, and of a backtest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from raysched.report.figures import series
from raysched.report.figures.colours import BLUE, GREY, RED
from raysched.report.figures.drawing import (
    Picture,
    band,
    dots,
    legend_below,
    picture,
)
from raysched.report.figures.panels import panels
from raysched.report.figures.time_axis import TimeAxis
from raysched.report.results import Results
from raysched.tables import Columns, split_by, where

_MOST_FANS = 10  # in one panel of a backtest
_UNSEEN = {"day": np.zeros(0), "observed": np.zeros(0)}
Draw = Callable[[Axes, Columns, Columns], None]  # from the quantiles, and what was reported


def _fan(axes: Axes, part: Columns) -> None:
    """The median, with the 50% and the 90% interval."""
    band(axes, part["day"], part["q05"], part["q95"], alpha=0.18)
    band(axes, part["day"], part["q25"], part["q75"], alpha=0.3)
    axes.plot(part["day"], part["median"], color=BLUE, linewidth=1)


def _panels(
    results: Results, name: str, truth: str, axis: TimeAxis, draw: Draw
) -> tuple[list[Picture], list[Picture]]:
    """Each series' total, and each series where the most is forecast."""
    reported = series.reported(results, truth)

    def draw_clipped(each: series.Drawn, place: str, axes: Axes) -> None:
        part, seen = each.places[place], reported.get(each.name, {}).get(place, _UNSEEN)
        draw(axes, part, seen)
        # A wide interval far ahead must not flatten the data.
        (low, high), top = axes.get_ylim(), 2.5 * np.r_[seen["observed"], part["median"]].max()
        if 0 < top < high:
            axes.set_ylim(max(low, min(-0.04 * top, part["q05"].min())), top)

    def largest(places: dict[str, Columns], count: int) -> list[str]:
        # Where most medians are 0, the tops of the intervals and then the reports tell places apart.
        def size(place: str) -> tuple[float, ...]:
            seen = [each.get(place, _UNSEEN)["observed"].sum() for each in reported.values()]
            return places[place]["median"].sum(), places[place]["q95"].sum(), sum(seen)

        return sorted(places, key=size, reverse=True)[:count]

    predicted = series.predicted(results, name)
    return panels(results.summary, name, predicted, axis, draw_clipped, largest)


def forecast(results: Results) -> tuple[list[Picture], list[Picture]]:
    def draw(axes: Axes, part: Columns, seen: Columns) -> None:
        _fan(axes, part)
        is_later = seen["day"] >= part["day"].min()
        for rows, color in ((~is_later, "black"), (is_later, RED)):
            dots(axes, seen["day"][rows], seen["observed"][rows], color)

    # A forecast knows nothing of the plan's doses.
    axis = replace(results.time_axis, first_dose=None)
    return _panels(results, "forecast", "reported", axis, draw)


def reproduction(results: Results) -> list[Picture]:
    """Draw R over time in the only region, with its interval; or each region's median, and their mean."""
    if not (table := results.table("reproduction")):
        return []
    regions, sizes = split_by(table, "region"), results.summary["study"]["regions"]
    first = next(iter(regions.values()))

    def draw(axes: Axes) -> None:
        medians = np.array([rows["median"] for rows in regions.values()])
        axes.axhline(1, color="black", linewidth=0.6)
        if len(regions) == 1:
            band(axes, first["day"], first["q05"], first["q95"])
            axes.plot(first["day"], first["median"], color=BLUE, linewidth=1.6)
            return
        lines = axes.plot(first["day"], medians.T, color=GREY, linewidth=0.5, alpha=0.4)
        lines[0].set_label("Each region's median")
        mean = np.average(medians, axis=0, weights=[sizes[name] for name in regions])
        axes.plot(first["day"], mean, color=BLUE, linewidth=1.8, label="Their mean, by people")
        legend_below(axes)

    return [
        picture("r_total", "R over time", replace(results.time_axis, first_dose=None), "R", draw)
    ]


def backtest(results: Results) -> tuple[list[Picture], list[Picture]]:
    quantiles = results.in_days(results.table("backtest"))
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
        dots(axes, seen["day"], seen["observed"])

    return _panels(results, "backtest", "backtest_truth", TimeAxis(results.time_axis.start), draw)
