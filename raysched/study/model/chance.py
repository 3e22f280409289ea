"""A study's `dynamics`, as the chance in its model."""

import numpy as np
import sympy as sp

from raysched.errors import InputError, blame, unknown
from raysched.model import functions
from raysched.model.chance import Chance
from raysched.model.dynamics import Dynamics
from raysched.model.equations import Model
from raysched.phrases import joined
from raysched.progress import Note
from raysched.study.config.schema import ModelSettings, StudySettings
from raysched.study.model.checks import typical_values


def read_chance(study: StudySettings, dynamics: Dynamics, note: Note) -> Chance | None:
    """None for a deterministic study, whose settings of chance are checked all the same."""
    model = dynamics.model
    with blame("model", "continuous"):
        for name in set(study.model.continuous or ()) - set(model.compartments):
            raise InputError(unknown("compartment", name, model.compartments))
    whole = _whole(study.model, model)
    clusters = {}
    for name, flow in study.model.flows.items():
        if flow.cluster is not None:
            with blame("model", "flows", name, "cluster"):
                if not {flow.source, flow.target} & set(whole):
                    raise InputError("this flow moves no whole people, so it has no clusters.")
                clusters[sp.Symbol(name)] = _cluster(flow.cluster, dynamics)
    if study.dynamics == "deterministic":
        return None
    with blame("dynamics"):
        if not model.counts_people:
            raise InputError(
                "chance needs a model of `flows`, since `derivatives` do not say who goes where."
            )
        if not whole:
            raise InputError("every compartment is `continuous`, so nothing is left to chance.")
        if not dynamics.strata.counts_people:
            raise InputError("chance needs populations in people, and these look like shares.")
    changing = [
        x.name for x, slope in model.derivatives.items() if slope != 0 and x.name not in whole
    ]
    if changing and study.model.continuous is None:
        note(
            f"no flow joins {joined(changing)} to the people, so chance leaves "
            f"{'that' if len(changing) == 1 else 'those'} continuous; model.continuous says which are"
        )
    return Chance(tuple(whole), {flow: size for flow, size in clusters.items() if size != 1})


def _whole(settings: ModelSettings, model: Model) -> list[str]:
    """The compartments of people: those that are joined to the susceptible, to the infections or to the
    `rest`, and those that never change."""
    if settings.continuous is not None:
        return [name for name in model.compartments if name not in settings.continuous]
    known = {
        model.susceptible,
        *(name for name, text in settings.initial.items() if text == "rest"),
    }
    known |= {
        end for flow, ends in model.ends.items() if model.infections.has(flow) for end in ends
    }
    known -= {None, *(x.name for x, slope in model.derivatives.items() if slope == 0)}
    people = model.joined_to(known) or model.compartments
    return [x.name for x, slope in model.derivatives.items() if x.name in people or slope == 0]


def _cluster(text: float | str, dynamics: Dynamics) -> sp.Expr:
    model = dynamics.model
    size = model.expression(text)
    if {x.name for x in size.free_symbols} - dynamics.inputs.keys() or size.has(functions.mix):
        raise InputError("the size of clusters is a number, or an expression of parameters.")
    if (least := np.min(functions.evaluate(size, typical_values(dynamics)))) < 1:
        raise InputError(f"a cluster has at least 1 person, and not {least:.3g}.")
    return size
