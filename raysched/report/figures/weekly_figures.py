"""Figures of an update and of a replay."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from raysched.model.strata import ALL_REGIONS
from raysched.planning.compare.hindsight import FORESIGHT, REALLY_GIVEN, WEEKLY
from raysched.report.figures.colours import BLUE, GREY, RED
from raysched.report.figures.drawing import (
    PANEL,
    Picture,
    legend_below,
    named_rows,
    picture,
    rows_size,
)
from raysched.report.figures.time_axis import TimeAxis
from raysched.report.results import Results
from raysched.report.text import replay_words
from raysched.tables import Columns, rows_of, where

_MOST_ROWS = 60


def review(results: Results) -> list[Picture]:
    """Each series' reports against last week's forecast, in the regions with the most."""
    table = results.table("forecast_review")

    def draw(axes: Axes, of_series: Columns) -> None:
        rows, unit = np.arange(len(of_series["region"])), np.maximum(of_series["median"], 1) / 100
        ends = of_series["q05"] / unit, of_series["q95"] / unit
        axes.hlines(rows, *ends, color=BLUE, alpha=0.3, linewidth=6, label="90% interval")
        reported = of_series.get("in_the_end", of_series["observed"])
        axes.plot(reported / unit, rows, "o", color=RED, markersize=4, label="Reported")
        axes.axvline(100, color=GREY, linewidth=0.6)
        named_rows(
            axes, ["In all" if name == ALL_REGIONS else name for name in of_series["region"]]
        )
        legend_below(axes)

    pictures = []
    for at, series in enumerate(dict.fromkeys(table.get("series", [])), 1):
        of_series = where(table, series=series)
        of_series = rows_of(of_series, np.argsort(-of_series["median"], kind="stable")[:_MOST_ROWS])
        title, size = f"Last week's forecast of {series}", rows_size(len(of_series["region"]))
        x = "% of the forecast's median"
        pictures.append(
            picture(f"review_{at}", title, x, "", partial(draw, of_series=of_series), size)
        )
    return pictures


def replay(results: Results) -> list[Picture]:
    replayed = results.summary["replay"]
    policies, weeks = replayed["policies"], replayed["weeks"]
    titles = replay_words.titles(results.summary)
    # Plans with far fewer doses would squeeze the others into a point.
    enough = 0.9 * policies[WEEKLY]["doses"]
    shown = [x for x in titles if x not in ("none", REALLY_GIVEN) or policies[x]["doses"] > enough]

    def gains(axes: Axes) -> None:
        for row, name in enumerate(shown):
            color = BLUE if name == WEEKLY else GREY
            axes.hlines(row, *policies[name]["percent_range"], color=color, linewidth=1.5)
            face = "white" if name == FORESIGHT else color
            axes.plot(policies[name]["percent"], row, "o", color=color, markerfacecolor=face)
        axes.axvline(0, color=GREY, linewidth=0.6)
        named_rows(axes, [titles[name] for name in shown])

    def expected(axes: Axes) -> None:
        day, percent, low, high = (
            [x[key] for x in weeks] for key in ("day", "percent", "q05", "q95")
        )
        axes.vlines(day, low, high, color=BLUE, linewidth=1.5)
        axes.plot(day, percent, "o", color=BLUE, label="Expected that week")
        axes.axhline(policies[WEEKLY]["percent"], color=RED, linewidth=1, label="In hindsight")
        axes.axhspan(*policies[WEEKLY]["percent_range"], color=RED, alpha=0.12, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.6)
        legend_below(axes)

    unit, size = "gain over pro rata (%)", (PANEL[0], max(PANEL[1] + 0.4, 0.3 * len(shown)))
    return [
        picture("replay_gains", "In hindsight", unit, "", gains, size),
        picture(
            "replay_weeks",
            "The weekly plan's gain",
            TimeAxis(results.time_axis.start),
            unit,
            expected,
            size,
        ),
    ]
