"""Figures of the plan: its doses by region and by group, and its levers."""

import numpy as np
from matplotlib.axes import Axes

from raysched.arrays import Floats
from raysched.report.drawing import (
    BLUE,
    ORANGE,
    PALETTE,
    Picture,
    legend_below,
    named_rows,
    picture,
    rows_size,
)
from raysched.report.results import Results, day_label
from raysched.tables import where

_MOST_ROWS = 150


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
    """For values (rows, days of the plan)."""
    first, size = results.plan_days[0], rows_size(len(rows) + 3)

    def draw(axes: Axes) -> None:
        extent = (first, first + values.shape[1], len(rows) - 0.5, -0.5)
        least = min(values.min(), 0)
        image = axes.imshow(
            values, "Blues", aspect="auto", interpolation="none", extent=extent, vmin=least
        )
        axes.figure.colorbar(
            image,
            location="bottom",
            label=unit,
            aspect=30,
            fraction=0.25 / size[1],
            pad=0.02 / size[1],
        )
        named_rows(axes, rows)

    return picture(name, title, day_label(results), "", draw, size)


def _doses(results: Results, axis: str, name: str) -> list[Picture]:
    sizes = results.summary["study"][f"{axis}s"]
    population = np.array(list(sizes.values()))
    doses = results.doses(results.reference, axis)
    shares = 100 * doses.sum(axis=0) / population
    fair = 100 * results.doses("pro_rata", axis).sum(axis=0) / population
    order = np.argsort(-shares, kind="stable") if axis == "region" else np.arange(len(sizes))[::-1]
    order = order[:_MOST_ROWS]
    names, rows = [list(sizes)[k] for k in order], np.arange(len(order))

    def totals(axes: Axes) -> None:
        axes.barh(rows, shares[order], 0.7, color=BLUE, label="This plan")
        axes.plot(fair[order], rows, "D", color=ORANGE, markersize=4, label="Pro rata")
        named_rows(axes, names)
        legend_below(axes)

    rates, size = (1000 * doses / population).T[order], rows_size(len(order) + 3)
    return [
        _heat_map(
            results, name, f"Doses by {axis} and day", "doses a day per 1,000 people", names, rates
        ),
        picture(
            f"{name}_totals", f"Doses in all, by {axis}", "doses per 100 people", "", totals, size
        ),
    ]


def _by_shot(results: Results) -> list[Picture]:
    own = where(results.policies, policy=results.reference)
    if "vaccine" not in own:
        return []
    shots = list(dict.fromkeys(zip(own["vaccine"], own["dose_number"], strict=True)))
    if len(shots) < 2:
        return []
    days = results.plan_days

    def draw(axes: Axes) -> None:
        below, edges = np.zeros(len(days)), np.append(days, days[-1] + 1)
        for at, (vaccine, number) in enumerate(shots):
            part = where(own, vaccine=vaccine, dose_number=number)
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
    return [picture("plan_doses", title, day_label(results), "doses a day", draw)]


def _levers(results: Results) -> list[Picture]:
    table, pictures = results.by_place("levers"), []
    for lever in dict.fromkeys(table.get("lever", [])):
        own = where(table, policy=results.reference, lever=lever)
        places = list(dict.fromkeys(own["region"].tolist()))
        values = own["value"].reshape(-1, len(places)).T[:_MOST_ROWS]
        title = f"The lever {lever}"
        pictures.append(
            _heat_map(results, f"lever_{lever}", title, lever, places[:_MOST_ROWS], values)
        )
    return pictures
