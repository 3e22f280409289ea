"""Posteriors and scenario sets that release 0.1.0 stored, read as today's results.

That release made its keys from lists of settings, which are frozen here. Its plans need no
migration, since they are read from policies.parquet.
"""

import hashlib
import json
from collections.abc import Sequence

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.inference.fit import Fit
from raysched.model.equations import TIME
from raysched.model.variables import Layout, split_label
from raysched.runs.store.files import Store, Stored, load_plain
from raysched.runs.store.inputs import by_content
from raysched.scenarios.futures import Futures
from raysched.study.config.schema import StudySettings
from raysched.study.reader import StudyReader

_MODEL = ("model", "parameters", "initial", "start", "seed")
_PLACES = ("regions", "mobility", "onsets")
_PROBLEM = (*_MODEL, *_PLACES, "days", "vaccine", "budget", "objective", "solver")


def find_fit(study: StudyReader, store: Store) -> Stored[Fit] | None:
    if not any(store.folder.glob("infer-*.npz")):
        return None
    key = _key_of_fit(study.settings)
    if (state := load_plain(store.path("infer", key), version=1)) is None:
        return None
    old = state["result"]
    names = {split_label(label)[0] for label in old["names"]}
    layout = study.joint.layout.select(names).without_priors()
    if layout.labels != old["names"]:
        return None
    fit = Fit(
        layout=layout,
        draws=old["draws"],
        chain=old["chain"],
        held_out=old["held_out"],
        mode=old["mode"],
        day=study.joint.observations.last_day,
        summary=old["summary"],
        bands=old["fit"],
        warnings=old["warnings"],
        failure=old["failure"],
    )
    return Stored(key, fit, state["seconds"])


def find_reduction(
    study: StudyReader, store: Store, fit_key: str | None, layout: Layout, day: int | None
) -> Stored[Futures] | None:
    """The reduction of the posterior that is stored under `fit_key` or, if that is None, of the study's
    draws from elsewhere."""
    settings = study.settings
    if fit_key is None and not any(store.folder.glob("infer-*.npz")):
        return None
    fit_key = fit_key or _key_of_fit(settings)
    sections = ["scenarios", *_PROBLEM] if settings.scenarios.k == "auto" else ["scenarios"]
    key = _digest(settings, fit_key, sections)
    if (state := load_plain(store.path("reduce", key), version=1)) is None:
        return None
    if (old_fit := load_plain(store.path("infer", fit_key), version=1)) is None:
        return None
    known = {*study.dynamics.model.parameters, *study.dynamics.variable_names}
    labels = [label for label in old_fit["result"]["names"] if split_label(label)[0] in known]
    points = _rearranged(state["result"]["points"], labels, layout)
    return Stored(
        key, Futures(layout, points, state["result"]["weights"], day=day), state["seconds"]
    )


def _rearranged(points: Floats, labels: list[str], layout: Layout) -> Floats:
    """The points in today's layout.

    Release 0.1.0 kept a table's order, and let a shared column stand in for regional ones.
    """
    columns = [labels.index(x if x in labels else split_label(x)[0]) for x in layout.labels]
    return np.ascontiguousarray(points[:, columns])


def correction_to_fit(study: StudyReader) -> str | None:
    """What that release may have got wrong in fitting this study, if anything."""
    settings, joint = study.settings, study.joint
    mobility, dynamics = settings.mobility, joint.dynamics
    changing = [sp.Symbol(name) for name, each in dynamics.inputs.items() if len(each.days) > 1]
    prevalences = [each.expression for each in joint.observations.outputs if not each.integrated]
    is_matching = settings.inference.method == "fgpgm" and not settings.inference.correct
    faults = {
        "left the locked doses out of a fit": joint.doses_given is not None,
        "ignored mobility.rows": mobility.rows == "destination",
        "ignored mobility.kind": bool(mobility.matrix) and mobility.kind == "commuters",
        "ignored data.last": bool(settings.data.simulate) and settings.data.last is not None,
        "observed the old value on the day of a change": sp.Tuple(*prevalences).has(*changing),
        "took censored counts for missing": any(
            x.slack is not None for x in joint.observations.series
        ),
        "could pass over a short pulse": dynamics.model.right_hand_sides.has(TIME),
        "could take noise for signal in gradient matching": is_matching,
    }
    return next((fault for fault, applies in faults.items() if applies), None)


def _key_of_fit(settings: StudySettings) -> str:
    sections = [*_MODEL, "data", "inference"]
    if settings.inference.path or not settings.data.population:
        sections += _PLACES
    return _digest(settings, "infer", sections)


def _digest(settings: StudySettings, earlier: str, sections: Sequence[str]) -> str:
    values = settings.model_dump(include=set(sections), exclude_defaults=True)
    values.get("inference", {}).pop("allow_unconverged", None)
    for later in ("infections", "labels", "dead"):
        values.get("model", {}).pop(later, None)
    values = {name: by_content(value, {}) for name, value in values.items() if value != {}}
    return hashlib.sha256(json.dumps([1, earlier, values]).encode()).hexdigest()[:24]
