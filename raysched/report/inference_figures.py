"""Figures of the fit, the posterior and the chains."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from raysched.report import words
from raysched.report.drawing import BLUE, MOST_PANELS, ORANGE, PALETTE, SMALL, Picture, picture
from raysched.report.results import Results
from raysched.tables import Columns, where

_MARGINALS, _TRACES = 12, 4


def fit(results: Results, name: str = "fit") -> list[Picture]:
    """Each series in each region over its predictive band; the largest, if there are many."""
    table = results.by_place(name)
    pairs = dict.fromkeys(zip(table["series"], table["region"], strict=True)) if table else {}
    parts = {pair: where(table, series=pair[0], region=pair[1]) for pair in pairs}
    shown = sorted(parts, key=lambda pair: -parts[pair]["observed"].sum())[:MOST_PANELS]

    def draw(axes: Axes, part: Columns) -> None:
        order, days = np.argsort(part["day"]), np.maximum(part["length"], 1)
        day, low, median, high = (
            part["day"][order],
            *((part[x] / days)[order] for x in ("low", "median", "high")),
        )
        axes.fill_between(day, low, high, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(day, median, color=BLUE, linewidth=1)
        axes.plot(part["day"], part["observed"] / days, "o", color="black", markersize=1.8)

    return [
        picture(
            f"{name}_{index}",
            pair[0] if pair[1] == "all" else f"{pair[1]}: {pair[0]}",
            "day",
            "count a day" if parts[pair]["length"].any() else "count",
            partial(draw, part=parts[pair]),
            SMALL,
        )
        for index, pair in enumerate(shown, 1)
    ]


def posterior(results: Results) -> tuple[list[Picture], list[Picture]]:
    """Marginals with the reduced set on them, and traces of the chains that mixed least."""
    draws = results.table("posterior")
    points = results.table("scenarios")
    if not draws or len(draws["chain"]) < 2:
        return [], []
    parameters = results.summary["inference"]["parameters"]
    names = sorted(parameters, key=lambda name: (name not in points, words.is_regional(name)))[
        :_MARGINALS
    ]

    def marginal(axes: Axes, name: str) -> None:
        low, high = np.quantile(draws[name], [0.001, 0.999])
        edges = np.histogram_bin_edges(draws[name], 30, (low, high))
        axes.stairs(
            100 * np.histogram(draws[name], edges)[0] / len(draws[name]),
            edges,
            fill=True,
            color=BLUE,
            alpha=0.35,
        )
        if name in points:
            axes.stairs(
                100 * np.histogram(points[name], edges, weights=points["weight"])[0],
                edges,
                color=ORANGE,
                linewidth=1.2,
            )

    def trace(axes: Axes, name: str) -> None:
        for chain, color in zip(np.unique(draws["chain"])[:4], PALETTE, strict=False):
            values = draws[name][draws["chain"] == chain]
            every = max(len(values) // 150, 1)
            axes.plot(np.arange(len(values))[::every], values[::every], color=color, linewidth=0.5)

    worst = sorted(parameters, key=lambda name: parameters[name].get("ess", 0))[:_TRACES]
    return (
        [
            picture(
                f"marginal_{i}", name, "value", "% of weight", partial(marginal, name=name), SMALL
            )
            for i, name in enumerate(names, 1)
        ],
        [
            picture(f"trace_{i}", name, "draw", "", partial(trace, name=name), SMALL)
            for i, name in enumerate(worst, 1)
        ],
    )
