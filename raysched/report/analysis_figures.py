"""Figures of what would help most."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from raysched.report.drawing import (
    BLUE,
    MOST_PANELS,
    Picture,
    compact,
    named_rows,
    picture,
    rows_size,
)
from raysched.report.results import Results, day_label


def analyses(results: Results) -> list[Picture]:
    pictures = []

    def bars(name: str, title: str, unit: str, names: np.ndarray, values: np.ndarray) -> None:
        order = np.argsort(-values, kind="stable")[:MOST_PANELS]

        def draw(axes: Axes) -> None:
            axes.barh(range(len(order)), values[order], 0.7, color=BLUE)
            axes.set_xlim(left=min(1.05 * values[order].min(), 0))
            named_rows(axes, list(names[order]))

        pictures.append(picture(name, title, unit, "", draw, rows_size(len(order))))

    if days := results.table("dose_values"):
        title, unit = "One more dose, by day", "fall in the objective, per dose"
        pictures.append(
            picture(
                "dose_values",
                title,
                day_label(results),
                unit,
                lambda axes: axes.bar(days["day"], days["value"], color=BLUE),
            )
        )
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
    if front := results.table("front"):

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
