"""Figures of a response: where its campaigns may go, and what a replay ordered."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from raysched.planning.compare.hindsight import WEEKLY
from raysched.report.figures.colours import BLUE, GREY, ORANGE, PALETTE, SKY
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
from raysched.report.text import names, response_replay_words, words
from raysched.tables import rows_of, where

_MOST_ROWS = 25


def campaigns(results: Results) -> list[Picture]:
    """The regions that are likeliest to get a campaign: that chance, and the mean day of the order."""
    table, titles = results.table("campaign_chances"), words.titles(results.summary)
    own, rival = (where(table, policy=name) for name in (results.reference, results.rival))
    order = np.lexsort((own["mean_day"], -own["chance"]))
    order = order[np.maximum(own["chance"], rival["chance"])[order] >= 0.005][:_MOST_ROWS]
    if not len(order):
        return []
    own, rival, rows = rows_of(own, order), rows_of(rival, order), np.arange(len(order))
    is_now = np.isin(
        own["region"], [each["region"] for each in results.summary["response"]["orders"]]
    )

    def chances(axes: Axes) -> None:
        for chosen, color, label in ((is_now, BLUE, "Order now"), (~is_now, SKY, "Perhaps later")):
            if chosen.any():
                axes.barh(rows[chosen], 100 * own["chance"][chosen], 0.7, color=color, label=label)
        axes.plot(
            100 * rival["chance"],
            rows,
            "D",
            color=ORANGE,
            markersize=4,
            label=titles[results.rival],
            clip_on=False,
        )
        axes.set_xlim(0, 100)
        named_rows(axes, own["region"].tolist())
        legend_below(axes)

    def days(axes: Axes) -> None:
        axes.plot(
            own["mean_day"], rows, "o", color=BLUE, markersize=4, label=titles[results.reference]
        )
        axes.plot(
            rival["mean_day"],
            rows,
            "D",
            color=ORANGE,
            markersize=4,
            label=titles[results.rival],
            fillstyle="none",
        )
        left, right = axes.get_xlim()
        axes.set_xlim(min(left, right - 14), right + 1)
        named_rows(axes, own["region"].tolist())
        legend_below(axes)

    size, axis = rows_size(len(rows) + 2), TimeAxis(results.time_axis.start)
    return [
        picture("campaign_chances", "Chance of a campaign", "% of futures", "", chances, size),
        picture("campaign_days", "Mean day of its order", axis, "", days, size),
    ]


def replay(results: Results) -> list[Picture]:
    replayed, titles = results.summary["replay"], response_replay_words.titles(results.summary)
    regions = list(
        dict.fromkeys(
            x["region"] for x in sorted(replayed["campaigns"], key=lambda x: x["ordered"])
        )
    )[:_MOST_ROWS]

    def outcomes(axes: Axes) -> None:
        for row, name in enumerate(titles):
            color, figures = BLUE if name == WEEKLY else GREY, replayed["policies"][name]
            axes.hlines(row, *figures["range"], color=color, linewidth=1.5)
            axes.plot(figures["objective"], row, "o", color=color)
        named_rows(axes, list(titles.values()))

    def orders(axes: Axes) -> None:
        for at, name in enumerate(
            shown := [x for x in reversed(titles) if replayed["policies"][x]["doses"]]
        ):
            own = [
                x for x in replayed["campaigns"] if x["policy"] == name and x["region"] in regions
            ]
            rows = np.array([regions.index(x["region"]) for x in own]) + 0.6 * (
                (at + 0.5) / len(shown) - 0.5
            )
            style: dict[str, Any] = {
                "color": PALETTE[at % len(PALETTE)],
                "markersize": 5,
                "label": titles[name],
            }
            axes.plot([x["first"] for x in own], rows, "osD^vP*X"[at % 8], **style)
        left, right = axes.get_xlim()
        axes.set_xlim(min(left, right - 14), right + 1)
        named_rows(axes, regions)
        legend_below(axes)

    size = PANEL[0], max(PANEL[1] + 0.6, 1.8 + 0.25 * len(regions))
    pictures = [
        picture(
            "replay_outcomes",
            "In hindsight",
            textwrap.fill(names.outcome(results.summary), 32),
            "",
            outcomes,
            size,
        )
    ]
    if regions:
        pictures.append(
            picture(
                "replay_campaigns",
                "First day of each campaign",
                TimeAxis(results.time_axis.start),
                "",
                orders,
                size,
            )
        )
    return pictures
