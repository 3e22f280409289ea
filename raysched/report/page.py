"""report.html: one page that needs nothing but itself."""

import datetime
import time
from pathlib import Path

import jinja2
import numpy as np

from raysched import __version__
from raysched.context import Backend
from raysched.report import replay_words, update_words, words
from raysched.report.figures import draw_figures
from raysched.report.results import Results
from raysched.runs.folder import STAGES, Folder
from raysched.runs.keys import key_of
from raysched.tables import Summary


def render(template: str, **values: object) -> bytes:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = words.number
    modules = {"words": words, "update_words": update_words, "replay_words": replay_words}
    return environment.get_template(template).render(**modules, **values).encode()


def write_report(folder: Folder, backend: Backend, force: bool = False) -> None:
    """Draw the page and its figures, unless the folder has them for the results that it shows."""
    key = key_of(__version__, [folder.key(stage) for stage in STAGES if stage != "report"])
    if force or not folder.is_current("report", key):
        began = time.monotonic()
        files = render_run(Results(folder.path, folder.summary).to_send(), backend)
        folder.publish("report", key, {}, files, time.monotonic() - began)


def render_run(results: Results, backend: Backend) -> dict[str, bytes]:
    """The page, and each of its figures as a file."""
    summary, figures = results.summary, draw_figures(results, backend)
    answer = _answer(results) if "policies" in summary else {}
    moved = {
        axis: update_words.moves_by(results, axis)
        for axis in ("region", "group")
        if "update" in summary
    }
    page = render("run.html", summary=summary, figures=figures, answer=answer, moved=moved)
    return {"report.html": page} | {
        f"figures/{each.name}.svg": each.svg for group in figures.values() for each in group
    }


def _answer(results: Results) -> Summary:
    """What to send where, and when."""
    summary, days = results.summary, results.plan_days
    start, reference = summary["study"]["start"], summary["comparison"]["reference"]

    def span(given: np.ndarray) -> str:
        ends = [int(day) for day in days[given > 0][[0, -1]]] if given.any() else []
        if not ends or not start:
            return "days {} to {}".format(*ends) if ends else "–"
        first, last = (datetime.date.fromisoformat(start) + datetime.timedelta(day) for day in ends)
        year = "" if first.year == last.year else f" {first.year}"
        return f"{first.day} {first:%b}{year} to {last.day} {last:%b %Y}"

    def allocation(axis: str) -> list[Summary]:
        sizes = summary["study"].get(f"{axis}s")
        if not (sizes and results.has_doses):
            return []
        doses, fair = results.doses(reference, axis), results.doses("pro_rata", axis).sum(axis=0)
        return [
            {
                "name": name,
                "doses": int(own.sum()),
                "per_100": 100 * own.sum() / sizes[name],
                "pro_rata": int(share),
                "span": span(own),
            }
            for name, own, share in zip(sizes, doses.T, fair, strict=True)
        ]

    return {
        "regions": sorted(allocation("region"), key=lambda row: -row["doses"]),
        "groups": allocation("group"),
        "span": span(results.doses(reference, "region").sum(axis=1)) if results.has_doses else "",
    }
