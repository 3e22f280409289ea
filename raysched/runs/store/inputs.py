"""The settings and files that each stage of a run folder rests on.

A command computes only some stages, and the others stay on show. These digests tell whether those
still belong to the folder's study, without reading the study or computing anything.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from raysched.data.files.formats import read_bytes
from raysched.errors import InputError
from raysched.runs.store.folder import LOCKED, Inputs
from raysched.runs.store.keys import key_of
from raysched.study.config.composition import compose_study
from raysched.study.config.schema import StudySettings

# Each of these is a part of its own, and does not count toward the settings above it.
_APART = ("model.labels", "data.last", "inference.method", "budget.locked", "update.every")
_DOSES = "the doses given"  # with their vaccines, which bear on a fit only through those
_OF_A_RESPONSE = (
    "data",
    "data.last",
    "update",
)  # which say when today is, and what has been reported
_OF_CAMPAIGNS = {"ordered", "lead", "duration", "coverage", "rounds"}
_LEARNING = "the backtest that teaches the weights"
_MODEL = ("seed", "dynamics", "model", "parameters", "initial", "start", "levers", "ensemble")
_EPIDEMIC = (*_MODEL, "regions", "mobility", "contacts", "onsets", _DOSES)
_VACCINES = ("vaccine", "vaccines")
_PROBLEM = (
    *_EPIDEMIC,
    *_VACCINES,
    "days",
    "budget",
    "response",
    "baselines",
    "objective",
    "solver",
)


def inputs_of(settings: StudySettings, folder: Path) -> Inputs:
    """The digests of what each stage rests on.

    A stage of planning also rests on the stages before it, whose parts it need not repeat.
    """
    parts = settings.model_dump(exclude_defaults=True)
    for name in _APART:
        section, key = name.split(".")
        parts[name] = parts.get(section, {}).pop(key, None)
    if (locked := parts["budget.locked"]) and locked.get("path") == LOCKED:
        locked["path"] = str(folder / LOCKED)
    parts[_DOSES] = locked and {"table": locked} | {name: parts.get(name) for name in _VACCINES}
    if (response := settings.response) and response.ordered.changed():
        campaigns = response.model_dump(include=_OF_CAMPAIGNS, exclude_defaults=True)
        parts[_DOSES] = {"locked": parts[_DOSES], "campaigns": campaigns} | {
            x: parts.get(x) for x in _VACCINES
        }
    # Weights that are learned rest on the backtest, and forecasts and scenarios rest on them.
    parts[_LEARNING] = parts["backtest"] if settings.backtest.learn_weights else None
    any_fit = (*_EPIDEMIC, "data", "inference")
    fit = (*any_fit, "data.last", "inference.method")
    needs = {
        "infer": fit,
        "forecast": (*fit, "forecast", _LEARNING),
        "reduce": (
            *_PROBLEM,
            "scenarios",
            _LEARNING,
            *(_OF_A_RESPONSE if settings.response else ()),
        ),
        "optimize": ("optimizer",),
        "evaluate": (*_PROBLEM, "policy", "update.every"),
        "update": ("update",),
        "analyse": ("analysis",),
        "backtest": (*any_fit, "forecast", "backtest"),
        "replay": (
            *(*any_fit, *_PROBLEM, "scenarios", "optimizer"),
            *("policy", "update", "replay", _LEARNING),
        ),
    }
    hashes: dict[str, str] = {}
    digests = {
        name: key_of(_sorted(by_content(part, hashes)))[:8]
        for name, part in parts.items()
        if part not in (None, {}) and any(name in needed for needed in needs.values())
    }
    return {
        stage: {x: digests[x] for x in needed if x in digests} for stage, needed in needs.items()
    }


def inputs_in(folder: Path) -> Inputs:
    """The inputs of the folder's own config.yaml, with its files as they are now."""
    with suppress(InputError):
        return inputs_of(compose_study(folder / "config.yaml").settings, folder)
    return {}


def by_content(value: object, hashes: dict[str, str]) -> object:
    """Settings with a digest of each file in place of its path. `hashes` keeps those by path."""
    if not isinstance(value, dict):
        return value
    if isinstance(path := value.get("path"), str):
        if path not in hashes:
            hashes[path] = "missing"
            with suppress(InputError):
                hashes[path] = hashlib.sha256(read_bytes(path)).hexdigest()
        value = value | {"path": hashes[path]}
    return {key: by_content(item, hashes) for key, item in value.items()}


def _sorted(value: object) -> object:
    if not isinstance(value, dict):
        return value
    return {key: _sorted(value[key]) for key in sorted(value)}
