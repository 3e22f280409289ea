"""Figures of what comes of each policy, and of the search."""

import textwrap
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from raysched.model.strata import ALL_REGIONS
from raysched.phrases import capitalised
from raysched.report.figures.colours import BLUE, GREY
from raysched.report.figures.drawing import (
    MOST_PANELS,
    PANEL,
    SMALL,
    Picture,
    band,
    legend_below,
    named_rows,
    picture,
    policy_style,
    shortened,
)
from raysched.report.results import Results
from raysched.report.text import names, words
from raysched.tables import Columns, split_by, where

_TALL = PANEL[0], PANEL[1] + 0.6  # with a legend below


def _style(results: Results, name: str, policies: dict[str, str]) -> dict[str, Any]:
    """A response's own policy and its rival look as a plan and pro rata do."""
    roles = (
        {results.reference: "stochastic", results.rival: "pro_rata"} if results.is_response else {}
    )
    return policy_style(roles.get(name, name), [x for x in policies if x not in roles])


def _bands(
    axes: Axes, curves: Columns, results: Results, policies: dict[str, str], legend: bool
) -> None:
    for name in policies:
        rows, style = where(curves, policy=name), _style(results, name, policies)
        axes.plot(
            rows["day"],
            rows["mean"],
            label=policies[name],
            linewidth=1.6 if legend else 1.2,
            **style,
        )
        if name in ("none", results.rival, list(policies)[-1]):
            band(axes, rows["day"], rows["q05"], rows["q95"], style["color"], 0.13)
    axes.set_ylim(bottom=min(0, curves["q05"].min()))
    axes.margins(x=0)
    if legend:
        legend_below(axes)


def curves(results: Results) -> tuple[list[Picture], list[Picture]]:
    """Draw the epidemic under each policy, for all regions together, and for the places in which the plan
    differs most from pro rata."""
    summary, table, axis = results.summary, results.by_place("curves"), results.time_axis
    aim, policies = summary["objective"], words.titles(summary)
    total, unit = where(table, region=ALL_REGIONS), names.quantity_unit(summary)
    shown = [("objective", "(objective)", capitalised(names.quantity(summary)), unit)]
    by_quantity = split_by(total, "quantity")
    objective = by_quantity["(objective)"]
    if not np.allclose(objective["mean"], by_quantity.get("(infections)", objective)["mean"]):
        shown.append(("infections", "(infections)", "New infections", "people a day"))
    if (immune := aim["immune"]) in by_quantity:
        shown.append(("immune", immune, "Protected by the vaccine", "people"))
    overall = [
        picture(
            f"curve_{name}",
            shortened(f"{title}, in all", 42),
            axis,
            own_unit,
            partial(
                _bands,
                curves=by_quantity[quantity],
                results=results,
                policies=policies,
                legend=True,
            ),
            _TALL,
        )
        for name, quantity, title, own_unit in shown
    ]
    few = {name: policies[name] for name in ("none", results.rival, results.reference)}
    places = split_by(where(table, quantity="(objective)"), "region")

    def difference(place: str) -> float:
        plan, fair = (
            where(places[place], policy=x)["mean"] for x in (results.reference, results.rival)
        )
        return float(np.abs(plan - fair).sum())

    chosen = []
    for kind in ("region", "group"):
        of_kind = [results.place(kind, x) for x in summary["study"].get(f"{kind}s", ())]
        if len(of_kind) > 1 and of_kind[0] in places:
            chosen += sorted(of_kind, key=difference, reverse=True)[:MOST_PANELS]
    regional = [
        picture(
            f"curve_region_{index}",
            name,
            axis,
            unit,
            partial(_bands, curves=places[name], results=results, policies=few, legend=False),
            SMALL,
        )
        for index, name in enumerate(chosen, 1)
    ]
    return [*overall, _outcome_ranges(results, policies)], regional


def _outcome_ranges(results: Results, policies: dict[str, str]) -> Picture:
    def draw(axes: Axes) -> None:
        for row, name in enumerate(policies):
            rows = where(results.outcomes, policy=name)
            color = _style(results, name, policies)["color"]
            cuts = results.outcome_range(name, [0.05, 0.25, 0.75, 0.95])
            axes.plot(cuts[[0, 3]], [row, row], color=color, linewidth=1.5)
            axes.plot(cuts[1:3], [row, row], color=color, linewidth=9, solid_capstyle="butt")
            axes.plot(
                rows["outcome"] @ rows["weight"],
                row,
                "o",
                color="white",
                markeredgecolor="black",
                markersize=5,
            )
        named_rows(axes, list(policies.values()))

    outcome = textwrap.fill(names.outcome(results.summary), 32)
    return picture("spread", "Spread over futures", outcome, "", draw, _TALL)


def convergence(results: Results) -> list[Picture]:
    table = results.table("search")

    def draw(axes: Axes, rows: Columns) -> None:
        for index, phase in enumerate(dict.fromkeys(rows["phase"])):
            part = where(rows, phase=phase)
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
            f"Search for the {words.titles(results.summary).get(name, name).lower().removeprefix('searched ')}",
            "generations" if results.is_response else "generations, then iterations",
            "best objective on the sample",
            partial(draw, rows=where(table, policy=name)),
            _TALL,
        )
        for name in dict.fromkeys(table.get("policy", []))
    ]
