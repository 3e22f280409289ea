"""Whom a study's doses reach, and whether its model must keep count of who has had one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.errors import InputError, blame, unknown
from raysched.kernel.doses.dosing import Dosing, Shot
from raysched.model.dynamics import Dynamics
from raysched.model.equations import VACCINATION, Model
from raysched.model.functions import evaluate, mix
from raysched.phrases import joined
from raysched.progress import Note
from raysched.study.campaign.vaccine import Course
from raysched.study.config.schema import StudySettings
from raysched.study.model.checks import typical_values
from raysched.study.places.calendar import Calendar


def build_dosing(
    study: StudySettings, courses: list[Course], dynamics: Dynamics, calendar: Calendar, note: Note
) -> Dosing:
    """A study's dosing from day 0 on, and without levers."""
    model, people = dynamics.model, dynamics.strata.population
    shots = tuple(shot for course in courses for shot in course.shots)
    earlier = np.zeros((0, len(people) * len(shots)))
    dosing = Dosing(study.vaccine.reach, shots, people, 0, earlier, bool(model.doses))
    with blame("model", "dead"):
        named = _named_deaths(study.model.dead, model)
    with blame("vaccine", "campaigns"):
        campaigns = tuple(sorted({x for x in map(calendar.day, study.vaccine.campaigns) if x > 0}))
        if campaigns and not (model.counts_people and dosing.reach == "everyone"):
            raise InputError("this needs a model of `flows`, and the reach `everyone`.")
    if not shots or dosing.reach == "susceptible":
        return dosing
    if not model.counts_people:
        if _may_gain_susceptibles(model):
            note(
                f"people may enter {model.susceptible}, but a model of `derivatives` cannot tell which "
                "of them have had a dose, so doses may protect far too many or too few. Write it "
                "with `flows`, or set vaccine.reach=susceptible"
            )
        return dosing
    deaths = _deaths(named, model, note)
    if not (deaths or campaigns or _hides_who_was_dosed(model)):
        return dosing
    shots = tuple(shot for course in courses for shot in _in_order_of_effect(course, note))
    return replace(dosing, shots=shots, tracks_people=True, deaths=deaths, campaigns=campaigns)


def birth_rates(dynamics: Dynamics) -> Floats:
    """People who enter the model a day, as a share of each stratum: on day 0, and with typical values of
    the unknowns."""
    model = dynamics.model
    values = typical_values(dynamics) | {"t": 0.0, "ramp": 1.0, "vaccination": 0.0}
    values |= {state.name: evaluate(start, values) for state, start in model.initial.items()}
    for flow, rate in model.rates.items():
        values[flow.name] = evaluate(rate.replace(mix, lambda inner: inner), values)
    births = [
        x.name
        for x, (source, target) in model.ends.items()
        if not source and target in model.people
    ]
    return np.nan_to_num(sum(values[name] for name in births) / dynamics.strata.population)


def _named_deaths(names: list[str], model: Model) -> set[str]:
    """The flows that `names` has, or that enter a compartment which it has."""
    exits = [flow.name for flow, (_, target) in model.ends.items() if target is None]
    for name in names:
        if name not in (*model.compartments, *map(str, model.rates)):
            raise InputError(unknown("compartment or flow", name, [*model.compartments, *exits]))
        if name not in exits and sp.Symbol(name) not in model.absorbing:
            raise InputError(
                f"{name} must be a compartment that nobody leaves, or a flow without `to`."
            )
    return {flow.name for flow, (_, target) in model.ends.items() if {flow.name, target} & {*names}}


def _deaths(named: set[str], model: Model, note: Note) -> tuple[str, ...]:
    """The flows that are deaths.

    A flow out of the model is a death. But where the susceptible never die, and it is the only way on from
    its compartment, it may as well stand for recovery.
    """
    ends = {x.name: pair for x, pair in model.ends.items() if pair[0] in model.people}
    exits = [name for name, (_, target) in ends.items() if target is None]
    going_on = {source for source, target in ends.values() if target}
    all_die = (model.susceptible, None) in ends.values()
    doubtful = [x for x in exits if not (all_die or x in named or ends[x][0] in going_on)]
    if doubtful:
        note(
            f"those who leave the model by {joined(doubtful)} are taken to live on, and to get doses "
            "like everybody else; if they die, list that flow under model.dead"
        )
    return tuple(name for name in ends if name in {*named, *exits} - {*doubtful})


def _hides_who_was_dosed(model: Model) -> bool:
    """Whether people enter a compartment that doses act on; or whether one dose acts on several
    compartments, in which those who have had it may be too."""
    dosed = {model.susceptible, *(dose.source for dose in model.doses)}
    moves_several = len({(dose.dose, dose.vaccine) for dose in model.doses}) < len(model.doses)
    return moves_several or any(target in dosed for _, target in model.ends.values())


def _may_gain_susceptibles(model: Model) -> bool:
    change = model.derivatives[sp.Symbol(model.susceptible)].xreplace({VACCINATION: 0})
    return change != 0 and not all(x.could_extract_minus_sign() for x in sp.Add.make_args(change))


def _in_order_of_effect(course: Course, note: Note) -> Iterator[Shot]:
    """A course's doses, with delays that keep them in order.

    A dose finds its pool only once the dose before has taken effect.
    """
    yield (last := course.shots[0])
    for shot, (soonest, _) in zip(course.shots[1:], course.intervals, strict=True):
        if shot.delay < last.delay - soonest:
            shot = replace(shot, delay=last.delay - soonest)
            note(
                f"dose {shot.number} of {course.name} takes effect after {shot.delay} days, since it "
                "cannot do so ahead of the dose before"
            )
        yield (last := shot)
