"""report.html: one page that needs nothing but itself."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from raysched.report import analysis_figures, inference_figures, plan_figures, words
from raysched.report.drawing import Picture
from raysched.report.results import Results, where


def render(template: str, **values: Any) -> bytes:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = words.number
    return environment.get_template(template).render(words=words, **values).encode()


def render_run(folder: Path, summary: Mapping[str, Any]) -> dict[str, bytes]:
    """The page, and each of its figures as a file."""
    results = Results(folder, summary)
    figures: dict[str, list[Picture]] = {"fit": inference_figures.fit(results)}
    figures["marginals"], figures["traces"] = inference_figures.posterior(results)
    answer = {}
    if "policies" in summary:
        figures["plan"] = plan_figures.plan(results)
        figures["curves"], figures["regional"] = plan_figures.curves(results)
        figures["search"] = plan_figures.convergence(results)
        figures["analyses"] = analysis_figures.analyses(results)
        answer = _answer(results)
    page = render("run.html", summary=summary, figures=figures, answer=answer)
    return {"report.html": page} | {
        f"figures/{each.name}.svg": each.svg for group in figures.values() for each in group
    }


def _answer(results: Results) -> dict[str, Any]:
    """What to send where, and when."""
    summary, policies = results.summary, results.table("policies")
    sizes, start = summary["study"]["regions"], summary["study"]["start"]
    own = where(policies, policy=summary["comparison"]["reference"])
    doses = own["doses"].reshape(-1, len(sizes))
    days = np.unique(own["day"])
    fair = where(policies, policy="pro_rata")["doses"].reshape(doses.shape).sum(axis=0)

    def span(given: np.ndarray) -> str:
        ends = [int(day) for day in days[given > 0][[0, -1]]] if given.any() else []
        if not ends or not start:
            return "days {} to {}".format(*ends) if ends else "–"
        first, last = (datetime.date.fromisoformat(start) + datetime.timedelta(day) for day in ends)
        year = f" {first.year}" * (first.year != last.year)
        return f"{first.day} {first:%b}{year} to {last.day} {last:%b %Y}"

    rows = [
        {
            "name": name,
            "doses": int(own.sum()),
            "per_100": 100 * own.sum() / sizes[name],
            "pro_rata": int(share),
            "span": span(own),
        }
        for name, own, share in zip(sizes, doses.T, fair, strict=True)
    ]
    return {"regions": sorted(rows, key=lambda row: -row["doses"]), "span": span(doses.sum(axis=1))}
