"""report.html: one page that needs nothing but itself."""

import base64
import hashlib
import time
from pathlib import Path

import jinja2

from raysched import __version__, phrases
from raysched.context import Backend
from raysched.report.figures.catalogue import draw_figures
from raysched.report.figures.picker import places_of
from raysched.report.results import Results
from raysched.report.text import (
    allocation,
    ensemble_words,
    event_words,
    names,
    replay_words,
    response_replay_words,
    response_words,
    update_words,
    words,
)
from raysched.runs.store.folder import STAGES, Folder
from raysched.runs.store.keys import key_of

_TEMPLATES = Path(__file__).parent / "templates"
# Those that templates call.
_MODULES = (
    allocation,
    ensemble_words,
    event_words,
    names,
    phrases,
    replay_words,
    response_replay_words,
    response_words,
    update_words,
    words,
)


def render(template: str, **values: object) -> bytes:
    loader = jinja2.FileSystemLoader(_TEMPLATES)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = phrases.number
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    modules = {module.__name__.rpartition(".")[2]: module for module in _MODULES}
    return environment.get_template(template).render(**modules, **values).encode()


def write_report(folder: Folder, backend: Backend, force: bool = False) -> None:
    """Draw the page and its figures, unless the folder has them for the results that it shows."""
    keys = [folder.key(stage) for stage in STAGES if stage != "report"]
    key = key_of(__version__, keys, [folder.summary.get(x) for x in ("warnings", "assumptions")])
    if force or not folder.is_current("report", key):
        began = time.monotonic()
        files = render_run(Results(folder.path, folder.summary).to_send(), backend)
        folder.publish("report", key, {}, files, time.monotonic() - began)


def render_run(results: Results, backend: Backend) -> dict[str, bytes]:
    """The page, and each of its figures as a file."""
    summary, figures = results.summary, draw_figures(results, backend)
    moved = {
        axis: update_words.moves_by(results, axis)
        for axis in ("region", "group")
        if "update" in summary and not results.is_response
    }
    sizes = summary["study"]["regions"]
    script = (_TEMPLATES / "picker.js").read_text(encoding="utf-8")
    page = render(
        "run.html",
        results=results,
        summary=summary,
        figures=figures,
        moved=moved,
        places=places_of(results),
        first_place=max(sizes, key=sizes.get),
        script=script,
        # The page's policy lets this one script run, and nothing that a name might smuggle in.
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return {"report.html": page} | {
        f"figures/{each.name}.svg": each.svg for group in figures.values() for each in group
    }
