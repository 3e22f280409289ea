"""A page that compares the jobs of a sweep."""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from raysched.data.cells.names import tidy
from raysched.files import write_atomically
from raysched.planning.compare.hindsight import WEEKLY
from raysched.planning.response.search import ADAPTIVE, THRESHOLD
from raysched.report.figures.colours import BLUE, GREY, ORANGE, SKY
from raysched.report.figures.drawing import (
    legend_below,
    named_rows,
    picture,
    rows_size,
)
from raysched.report.page import render
from raysched.report.text import words
from raysched.runs.store.folder import SWEEP_TABLE

_MOST_ROWS = 100


def write_sweep_page(out: Path) -> None:
    with (out / SWEEP_TABLE).open(encoding="utf-8", newline="") as file:
        jobs = [{key: tidy(cell) for key, cell in row.items()} for row in csv.DictReader(file)]
    keys = list(jobs[0])[1 : list(jobs[0]).index("status")]
    is_response = THRESHOLD in jobs[0] and not any(job["pro_rata"] for job in jobs)
    rival, plan = (THRESHOLD, ADAPTIVE) if is_response else ("pro_rata", "stochastic")
    plan = WEEKLY if WEEKLY in jobs[0] else plan
    done = [job for job in jobs if job[rival]][:_MOST_ROWS]
    titles = words.OF_A_RESPONSE if is_response else words.POLICIES
    markers = {"none": ("x", GREY), rival: ("D", ORANGE), "nominal": ("s", SKY), plan: ("o", BLUE)}
    labels = [", ".join(Path(job[key]).name for key in keys) for job in done]

    def objectives(axes: Axes) -> None:
        for name, (marker, color) in markers.items():
            if done[0][name]:
                values = [float(job[name] or "nan") for job in done]
                axes.plot(
                    values,
                    range(len(done)),
                    marker,
                    color=color,
                    markersize=7 if name == "nominal" else 4,
                    label=titles.get(name) or words.title(name),
                )
        legend_below(axes)

    def gains(axes: Axes) -> None:
        shares = [100 * (1 - float(job[plan] or "nan") / (float(job[rival]) or 1)) for job in done]
        axes.barh(range(len(done)), shares, 0.7, color=BLUE)

    def by_job(axes: Axes, draw: Callable[[Axes], None]) -> None:
        draw(axes)
        named_rows(axes, labels)

    called = "the " * is_response + titles[rival].lower()
    panels = [
        ("Objective under each policy", "objective (people, or person-days)", objectives),
        (f"Gain over {called}", f"% of {called}'s objective", gains),
    ]
    figures = [
        picture(
            title,
            title,
            unit,
            ", ".join(keys),
            partial(by_job, draw=draw),
            rows_size(len(done) + 3),
        )
        for title, unit, draw in (panels if done else [])
    ]
    write_atomically(
        out / "report.html",
        render(
            "sweep.html",
            jobs=jobs,
            keys=keys,
            figures=figures,
            is_response=is_response,
            rival=rival,
            plan=plan,
        ),
    )
