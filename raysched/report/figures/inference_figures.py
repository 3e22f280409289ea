"""Figures of the fit, the posterior and the chains."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from raysched.report.figures import series
from raysched.report.figures.colours import BLUE, GREY, ORANGE, PALETTE
from raysched.report.figures.drawing import SMALL, Picture, band, dots, picture
from raysched.report.figures.panels import panels
from raysched.report.results import Results
from raysched.report.text import names
from raysched.scenarios.ensemble import MEMBER
from raysched.tables import Columns, where

_MARGINALS, _TRACES = 12, 4


def fit(results: Results, name: str = "fit") -> tuple[list[Picture], list[Picture]]:
    """Each series' total over its predictive band; and each series in its most telling places."""

    def draw(each: series.Drawn, place: str, axes: Axes) -> None:
        part = each.places[place]
        band(axes, part["day"], part["low"], part["high"])
        axes.plot(part["day"], part["median"], color=BLUE, linewidth=1)
        dots(axes, part["day"], part["observed"])
        if (end := results.time_axis.data_end) is not None:
            axes.update_datalim([(end, part["median"][-1])])

    drawn = series.fitted(results, name)
    return panels(results.summary, name, drawn, results.time_axis, draw, _telling)


def _telling(places: dict[str, Columns], count: int) -> list[str]:
    """The places to draw: first those with the highest counts, and then those that the model fits worst."""

    def inside(place: str) -> float:
        rows = places[place]
        return float(
            np.mean((rows["low"] <= rows["observed"]) & (rows["observed"] <= rows["high"]))
        )

    largest = sorted(places, key=lambda place: -places[place]["observed"].sum())
    return largest[: count // 2] + sorted(largest[count // 2 :], key=inside)[: count - count // 2]


def posterior(results: Results) -> tuple[list[Picture], list[Picture]]:
    """Marginals before their priors, with the reduced set on them; and traces of the chains that mixed
    least."""
    draws, points, priors = map(results.table, ("posterior", "scenarios", "prior"))
    if not draws or len(draws["chain"]) < 2:
        return [], []
    summary = results.summary
    parameters = summary["inference"]["parameters"]
    if MEMBER in points:
        points = where(points, **{MEMBER: summary["inference"]["member"]})
        points["weight"] = points["weight"] / points["weight"].sum()

    def marginal(axes: Axes, name: str) -> None:
        low, high = np.quantile(draws[name], [0.001, 0.999])
        edges = np.histogram_bin_edges(draws[name], 30, (low, high))
        density = np.histogram(draws[name], edges)[0] / len(draws[name]) / np.diff(edges)
        axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.55, zorder=2)
        if name in points:
            weights = np.histogram(points[name], edges, weights=points["weight"])[0]
            axes.stairs(weights / np.diff(edges), edges, color=ORANGE, linewidth=1, zorder=3)
        axes.set_yticks([])
        axes.locator_params("x", nbins=2 if abs(high) < 0.01 else 3)  # small numbers are long
        if priors:
            _prior(axes, where(priors, parameter=name), edges[0], edges[-1], density.max())

    def trace(axes: Axes, name: str) -> None:
        for chain, color in zip(np.unique(draws["chain"])[:4], PALETTE, strict=False):
            values = draws[name][draws["chain"] == chain]
            every = max(len(values) // 150, 1)
            axes.plot(np.arange(len(values))[::every], values[::every], color=color, linewidth=0.5)

    worst = sorted(parameters, key=lambda name: parameters[name].get("ess", 0))[:_TRACES]
    return (
        [
            picture(
                f"marginal_{i}",
                x,
                names.parameter_unit(summary, x),
                "density",
                partial(marginal, name=x),
                SMALL,
            )
            for i, x in enumerate(names.by_importance(summary)[:_MARGINALS], 1)
        ],
        [
            picture(f"trace_{i}", name, "draw", "", partial(trace, name=name), SMALL)
            for i, name in enumerate(worst if summary["inference"]["rhat_max"] else [], 1)
        ],
    )


def _prior(axes: Axes, quantiles: Columns, low: float, high: float, peak: float) -> None:
    """Draw a prior's density, as far as one width of the posterior to either side.

    A tall one is cut off.
    """
    values, shares = quantiles["value"][::2], quantiles["quantile"][::2]
    if not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
        return
    density = np.gradient(shares, values)
    axes.fill_between(values, density, color=GREY, alpha=0.25, linewidth=0)
    axes.plot(values, density, color=GREY, linewidth=0.8)
    width = high - low
    axes.set_xlim(np.clip(values[0], low - width, low), np.clip(values[-1], high, high + width))
    axes.set_ylim(0, 1.1 * np.clip(density.max(), peak, 2 * peak))
