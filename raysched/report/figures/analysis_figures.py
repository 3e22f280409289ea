"""Figures of what would help most."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from raysched.report.figures.colours import BLUE, ORANGE, PALETTE
from raysched.report.figures.drawing import (
    Picture,
    compact,
    legend_below,
    named_rows,
    picture,
    rows_size,
)
from raysched.report.results import Results
from raysched.report.text import names
from raysched.tables import where

_MOST_BARS = 24


def analyses(results: Results) -> list[Picture]:
    pictures = []

    def bars(name: str, title: str, unit: str, rows: np.ndarray, values: np.ndarray) -> None:
        order = np.argsort(-values, kind="stable")[:_MOST_BARS]

        def draw(axes: Axes) -> None:
            axes.barh(range(len(order)), values[order], 0.7, color=BLUE)
            axes.set_xlim(left=min(1.05 * values[order].min(), 0))
            named_rows(axes, list(rows[order]))

        pictures.append(picture(name, title, unit, "", draw, rows_size(len(order))))

    if days := results.table("dose_values"):
        title, unit = "One more dose, by day", "fall in the objective, per dose"

        def by_day(axes: Axes) -> None:
            if "vaccine" not in days:
                axes.bar(days["day"], days["value"], color=BLUE)
                return
            for name, color in zip(dict.fromkeys(days["vaccine"]), itertools.cycle(PALETTE)):
                of_vaccine = where(days, vaccine=name)
                axes.step(
                    of_vaccine["day"], of_vaccine["value"], where="post", color=color, label=name
                )
            legend_below(axes)

        pictures.append(picture("dose_values", title, results.time_axis, unit, by_day))
        caps = results.table("cap_values")
        bars(
            "cap_values",
            "A cap one dose a day higher",
            "fall in the objective",
            caps["region"],
            caps["value"],
        )
    if drivers := results.table("information"):
        bars(
            "drivers",
            "What drives the outcome",
            "variance explained (%)",
            drivers["quantity"],
            100 * drivers["variance_share"],
        )
    if "cost" in (front := results.table("front")):

        def by_cost(axes: Axes) -> None:
            tail = f"Worst {100 * (1 - results.summary['front']['cvar']):.3g}% of scenarios"
            axes.plot(front["cost"], front["cvar"], "s--", color=ORANGE, markersize=4, label=tail)
            axes.plot(front["cost"], front["mean"], "o-", color=BLUE, markersize=4, label="Mean")
            axes.set_ylim(bottom=min(front["mean"].min(), 0))
            legend_below(axes)

        outcome = names.outcome(results.summary)
        pictures.append(picture("front", "What the levers buy", "cost", outcome, by_cost))
    elif front:

        def draw(axes: Axes) -> None:
            dots = axes.scatter(
                100 * front["fairness"],
                front["mean"],
                c=front["cvar"],
                cmap="cividis",
                edgecolors="black",
                linewidths=0.4,
            )
            axes.figure.colorbar(
                dots, label="objective in the tail (CVaR)", format=FuncFormatter(compact)
            )

        pictures.append(
            picture(
                "front",
                "The price of fairness",
                "least share of pro rata (%)",
                "mean objective",
                draw,
            )
        )
    return pictures
