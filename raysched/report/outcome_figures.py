"""Figures of what comes of each policy, and of the search."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from raysched.kernel.measures import MEASURES
from raysched.model.strata import ALL_REGIONS
from raysched.report import words
from raysched.report.drawing import (
    BLUE,
    GREY,
    MOST_PANELS,
    PANEL,
    SMALL,
    Picture,
    legend_below,
    named_rows,
    picture,
    policy_style,
)
from raysched.report.results import Results, day_label
from raysched.tables import Columns, where

_TALL = PANEL[0], PANEL[1] + 0.6  # with a legend below


def _bands(axes: Axes, curves: Columns, policies: dict[str, str], legend: bool) -> None:
    for name in policies:
        own, style = where(curves, policy=name), policy_style(name, policies)
        axes.plot(
            own["day"],
            own["mean"],
            label=policies[name],
            linewidth=1.6 if legend else 1.2,
            **style,
        )
        if name in ("none", "pro_rata", list(policies)[-1]):
            axes.fill_between(
                own["day"], own["q05"], own["q95"], color=style["color"], alpha=0.13, linewidth=0
            )
    axes.set_ylim(bottom=min(0, curves["q05"].min()))
    axes.margins(x=0)
    if legend:
        legend_below(axes)


def curves(results: Results) -> tuple[list[Picture], list[Picture]]:
    """For all regions together, and for each of the largest and each group."""
    summary, table = results.summary, results.by_place("curves")
    aim, sizes = summary["objective"], summary["study"]["regions"]
    policies = words.titles(summary)
    total = where(table, region=ALL_REGIONS)
    shown = [
        ("objective", "(objective)", aim["of"], "people"),
        ("infections", "(infections)", "New infections", "people a day"),
    ]
    if immune := aim["immune"]:
        shown.append(("immune", immune, f"Protected by the vaccine ({immune})", "people"))
    overall = [
        picture(
            f"curve_{name}",
            f"{title}, all regions",
            day_label(results),
            unit,
            partial(_bands, curves=where(total, quantity=quantity), policies=policies, legend=True),
            _TALL,
        )
        for name, quantity, title, unit in shown
    ]
    few = {
        name: policies[name] for name in ("none", "pro_rata", summary["comparison"]["reference"])
    }
    own = where(table, quantity="(objective)")
    largest = sorted(sizes, key=lambda name: -sizes[name])[:MOST_PANELS] if len(sizes) > 1 else []
    largest += list(summary["study"].get("groups", []))[-MOST_PANELS:]
    regional = [
        picture(
            f"curve_region_{index}",
            name,
            "day",
            "people",
            partial(_bands, curves=where(own, region=name), policies=few, legend=False),
            SMALL,
        )
        for index, name in enumerate(largest, 1)
    ]
    return [*overall, _outcome_ranges(results, policies)], regional


def _outcome_ranges(results: Results, policies: dict[str, str]) -> Picture:
    outcomes = results.table("outcomes")

    def draw(axes: Axes) -> None:
        for row, name in enumerate(policies):
            own = where(outcomes, policy=name)
            color = policy_style(name, policies)["color"]
            cuts = np.quantile(
                own["outcome"],
                [0.05, 0.25, 0.75, 0.95],
                weights=own["weight"],
                method="inverted_cdf",
            )
            axes.plot(cuts[[0, 3]], [row, row], color=color, linewidth=1.5)
            axes.plot(cuts[1:3], [row, row], color=color, linewidth=9, solid_capstyle="butt")
            axes.plot(
                own["outcome"] @ own["weight"],
                row,
                "o",
                color="white",
                markeredgecolor="black",
                markersize=5,
            )
        named_rows(axes, list(policies.values()))

    aim = results.summary["objective"]
    unit = MEASURES[aim["measure"]].unit
    return picture(
        "spread", "Spread over scenarios", f"{words.outcome_name(aim)} ({unit})", "", draw, _TALL
    )


def convergence(results: Results) -> list[Picture]:
    table = results.table("search")

    def draw(axes: Axes, own: Columns) -> None:
        for index, phase in enumerate(dict.fromkeys(own["phase"])):
            part = where(own, phase=phase)
            axes.plot(
                part["step"],
                part["objective"],
                color=BLUE if index else GREY,
                marker="o^sDv*"[index % 6],
                markevery=[0],
                markersize=5,
                label=phase,
            )
        legend_below(axes)

    return [
        picture(
            f"search_{name}",
            f"Search for the {name} plan",
            "generations, then iterations",
            "best objective on the sample",
            partial(draw, own=where(table, policy=name)),
            _TALL,
        )
        for name in dict.fromkeys(table.get("policy", []))
    ]
