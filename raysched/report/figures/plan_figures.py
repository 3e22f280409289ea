"""Figures of the plan: its doses by region and by group, and its levers."""

import numpy as np
from matplotlib.axes import Axes

from raysched.arrays import Floats
from raysched.report.figures.colours import BLUE, ORANGE, PALETTE
from raysched.report.figures.drawing import PANEL, Picture, legend_below, named_rows, picture
from raysched.report.results import Results
from raysched.report.text import names
from raysched.tables import where

_MOST_ROWS = 150
_BELOW, _ABOVE = 1.1, 0.45  # inches


def _layout(rows: list[str]) -> tuple[tuple[float, float], tuple[float, float, float, float]]:
    """A size and margins that depend on the rows alone, so that two panels' rows line up."""
    left = 0.25 + 0.067 * min(max(map(len, rows)), 23)
    return (PANEL[0], _BELOW + _ABOVE + max(1.5, 0.16 * len(rows))), (left, _BELOW, 0.25, _ABOVE)


def plan(results: Results) -> list[Picture]:
    pictures, study = [], results.summary["study"]
    if results.has_doses:
        if "groups" in study:
            pictures += _doses(results, "group", "plan_groups")
        if len(study["regions"]) > 1 or "groups" not in study:
            pictures += _doses(results, "region", "plan")
        pictures += _by_shot(results)
    return pictures + _levers(results)


def _heat_map(
    results: Results, name: str, title: str, unit: str, rows: list[str], values: Floats
) -> Picture:
    """Draw a heat map of values (rows, days of the plan)."""
    first, (size, margins) = results.plan_days[0], _layout(rows)

    def draw(axes: Axes) -> None:
        extent = (first, first + values.shape[1], len(rows) - 0.5, -0.5)
        least = min(values.min(), 0)
        image = axes.imshow(
            values, "Blues", aspect="auto", interpolation="none", extent=extent, vmin=least
        )
        box = axes.get_position()
        scale = axes.figure.add_axes((box.x0, 0.45 / size[1], box.width, 0.1 / size[1]))
        axes.figure.colorbar(image, scale, orientation="horizontal", label=unit)
        named_rows(axes, rows)

    return picture(name, title, results.time_axis, "", draw, size, margins)


def _doses(results: Results, axis: str, name: str) -> list[Picture]:
    sizes = results.summary["study"][f"{axis}s"]
    population = np.array(list(sizes.values()))
    doses = results.doses(results.reference, axis)
    shares = 100 * doses.sum(axis=0) / population
    fair = 100 * results.doses("pro_rata", axis).sum(axis=0) / population
    order = np.argsort(-shares, kind="stable") if axis == "region" else np.arange(len(sizes))[::-1]
    order = order[:_MOST_ROWS]
    labels, rows = [list(sizes)[k] for k in order], np.arange(len(order))

    def totals(axes: Axes) -> None:
        axes.barh(rows, shares[order], 0.7, color=BLUE, label="This plan")
        axes.plot(fair[order], rows, "D", color=ORANGE, markersize=4, label="Pro rata")
        named_rows(axes, labels)
        axes.figure.legend(loc="lower center", ncols=2)

    rates = (1000 * doses / population).T[order]
    return [
        _heat_map(
            results, name, f"Doses by {axis} and day", "doses a day per 1,000 people", labels, rates
        ),
        picture(
            f"{name}_totals",
            f"Doses in all, by {axis}",
            "doses per 100 people",
            "",
            totals,
            *_layout(labels),
        ),
    ]


def _by_shot(results: Results) -> list[Picture]:
    rows = where(results.policies, policy=results.reference)
    if "vaccine" not in rows:
        return []
    shots = list(dict.fromkeys(zip(rows["vaccine"], rows["dose_number"], strict=True)))
    if len(shots) < 2:
        return []
    days = results.plan_days

    def draw(axes: Axes) -> None:
        below, edges = np.zeros(len(days)), np.append(days, days[-1] + 1)
        for at, (vaccine, number) in enumerate(shots):
            part = where(rows, vaccine=vaccine, dose_number=number)
            above = below + np.bincount(part["day"] - days[0], part["doses"])
            color = PALETTE[at % len(PALETTE)]
            axes.stairs(
                above,
                edges,
                baseline=below,
                fill=True,
                color=color,
                label=f"{vaccine}, dose {number}",
            )
            below = above
        legend_below(axes)

    title = "Doses by vaccine and dose"
    return [picture("plan_doses", title, results.time_axis, "doses a day", draw)]


def _levers(results: Results) -> list[Picture]:
    table, pictures = results.by_place("levers"), []
    for lever in dict.fromkeys(table.get("lever", [])):
        rows = where(table, policy=results.reference, lever=lever)
        places = list(dict.fromkeys(rows["region"].tolist()))
        values = rows["value"].reshape(-1, len(places)).T[:_MOST_ROWS]
        title = f"The lever {lever}"
        unit = names.unit(results.summary, lever) or names.plain(results.summary, lever)
        pictures.append(
            _heat_map(results, f"lever_{lever}", title, unit, places[:_MOST_ROWS], values)
        )
    return pictures
