"""A study's vaccines: their doses, who may have them, and their efficacy in any of its forms."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.errors import InputError, Key, blame, unknown
from raysched.kernel.doses.dosing import ONLY_VACCINE, Dosing, Shot
from raysched.model.dynamics import Dynamics
from raysched.model.equations import Model
from raysched.model.expressions import NAME
from raysched.model.functions import evaluate
from raysched.model.variables import Variable
from raysched.planning.feasible.limits import NEVER_DUE
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import Grid
from raysched.study.config.schema import CourseSettings, StudySettings
from raysched.study.places.coordinates import Coordinates, Keyed

_GRID_VALUES = 9


@dataclass(frozen=True)
class Course:
    """One vaccine's doses."""

    name: str
    key: Key  # of its settings
    shots: tuple[Shot, ...]
    intervals: list[tuple[int, int]]  # the soonest and the latest day of each later dose
    eligible: Bools  # by stratum
    reserves: bool  # whether each first dose sets the later ones aside


def _declared(study: StudySettings) -> dict[str, tuple[Key, CourseSettings]]:
    if not study.vaccines:
        return {ONLY_VACCINE: (("vaccine",), study.vaccine)}
    return {name: (("vaccines", name), each) for name, each in study.vaccines.items()}


def _efficacies(settings: CourseSettings) -> list[float | Keyed | str]:
    return list(settings.efficacy) if isinstance(settings.efficacy, list) else [settings.efficacy]


def _parameter(name: str, settings: CourseSettings, number: int) -> str | None:
    """The parameter that is a dose's efficacy, unless that is given in numbers."""
    efficacies = _efficacies(settings)
    if not isinstance(text := efficacies[number - 1], str):
        return None
    prefix = "" if name == ONLY_VACCINE else f"{re.sub('[^A-Za-z0-9]', '_', name)}_"
    return f"{prefix}efficacy{f'_{number}' * (len(efficacies) > 1)}" if "(" in text else text


def efficacy_parameters(study: StudySettings) -> Iterator[tuple[str, Key, str | None]]:
    """Each parameter that is an efficacy, where it is set, and its prior if that declares it."""
    for name, (key, settings) in _declared(study).items():
        for number, text in enumerate(_efficacies(settings), 1):
            if parameter := _parameter(name, settings, number):
                if "(" in str(text) and not NAME.fullmatch(parameter):
                    raise InputError(
                        "to give it a prior, use a name that begins with a letter.", key
                    )
                yield parameter, (*key, "efficacy"), str(text) if "(" in str(text) else None


def build_courses(
    study: StudySettings, dynamics: Dynamics, coordinates: Coordinates
) -> list[Course]:
    """A study's vaccines; none if the model has no vaccination; nor if the study has levers and says
    nothing of doses."""
    model = dynamics.model
    for flow in model.doses:
        if flow.vaccine not in (None, *_declared(study)):
            raise InputError(
                unknown("vaccine", flow.vaccine, study.vaccines), ("model", "vaccination")
            )
    courses = []
    for name, (key, settings) in _declared(study).items():
        with blame(*key, "groups"):
            everybody = np.ones(len(dynamics.strata), bool)
            eligible = coordinates.selected(settings.groups) if settings.groups else everybody
        with blame(*key):
            shots = _shots(name, key, settings, eligible, dynamics, coordinates)
        with blame(*key, "interval"):
            intervals = _intervals(settings, len(shots))
        courses.append(Course(name, key, shots, intervals, eligible, settings.reserve))
    efficacies = [shot.efficacy for course in courses for shot in course.shots]
    if any(isinstance(x, str) for x in efficacies):
        for course in courses:
            if any(not isinstance(x.efficacy, str) and np.ptp(x.efficacy) for x in course.shots):
                raise InputError(
                    "since another efficacy is a parameter, one that differs by region or group "
                    "must be one too. Give it under `parameters`, and name it here.",
                    (*course.key, "efficacy"),
                )
    has_doses = (
        study.vaccines
        or study.vaccine.changed()
        or study.budget.limits_doses
        or study.budget.locked
    )
    return courses if model.susceptible and (has_doses or not study.levers) else []


def _shots(
    name: str,
    key: Key,
    settings: CourseSettings,
    eligible: Bools,
    dynamics: Dynamics,
    coordinates: Coordinates,
) -> tuple[Shot, ...]:
    count = _number_of_doses(name, settings, dynamics.model)
    delays = settings.delay if isinstance(settings.delay, list) else [settings.delay] * count
    if len(delays) != count:
        raise InputError(f"give one `delay`, or one for each of the {count} doses.")
    efficacies: list[Floats | str] = [np.ones(len(dynamics.strata))] * count
    with blame(*key, "efficacy"):
        for at, given in enumerate([] if dynamics.model.doses else _efficacies(settings)):
            if isinstance(given, str):
                efficacies[at] = _checked(_parameter(name, settings, at + 1) or "", dynamics)
            else:
                by_stratum = coordinates.by_stratum(given, np.nan)
                is_needed = np.isnan(by_stratum[eligible]).any()
                efficacies[at] = (
                    coordinates.by_stratum(given) if is_needed else np.nan_to_num(by_stratum)
                )
        for before, after in itertools.pairwise(x for x in efficacies if not isinstance(x, str)):
            if (after < before).any():
                raise InputError(
                    "each is that of the course so far, so none is below the one before."
                )
    numbered = enumerate(zip(efficacies, delays, strict=True), 1)
    return tuple(Shot(efficacy, name, number, delay) for number, (efficacy, delay) in numbered)


def _number_of_doses(name: str, settings: CourseSettings, model: Model) -> int:
    efficacies = _efficacies(settings)
    if not model.doses:
        if settings.doses not in (None, len(efficacies)):
            raise InputError(f"for {settings.doses} doses, give a list of as many efficacies.")
        return len(efficacies)
    if any(each != 1 for each in efficacies):
        raise InputError(
            "this model has a compartment for each dose, so its own parameters say how well they "
            "protect. Leave out `efficacy`; `doses` sets their number. For protection that is "
            "all or nothing, give the model's `vaccination` as one entry, and not as a list."
        )
    numbers = {flow.dose for flow in model.doses if flow.vaccine in (None, name)}
    count = settings.doses or (len(efficacies) if len(efficacies) > 1 else max(numbers, default=1))
    for number in sorted(set(range(1, count + 1)) - numbers):
        raise InputError(f"the model's `vaccination` has no dose {number} for this vaccine.")
    return count


def _intervals(settings: CourseSettings, doses: int) -> list[tuple[int, int]]:
    if isinstance(settings.interval, int):
        return _intervals(settings.model_copy(update={"interval": [settings.interval] * 2}), doses)
    given = [each for each in settings.interval if isinstance(each, list)]
    if not given and settings.interval:
        given = [[each for each in settings.interval if not isinstance(each, list)]] * max(
            doses - 1, 1
        )
    if doses == 1 and given:
        raise InputError("a vaccine of one dose has none. Give an `efficacy` for each dose.")
    intervals = [
        (each[0], NEVER_DUE if each[1] is None else each[1])
        for each in given
        if len(each) == 2 and each[0]
    ]
    if len(intervals) != doses - 1 or any(soonest > latest for soonest, latest in intervals):
        raise InputError(
            "give the fewest and the most days from one dose to the next, as in [21, 42]; the most "
            "may be null."
        )
    return intervals


def _checked(name: str, dynamics: Dynamics) -> str:
    if name not in dynamics.model.parameters:
        raise InputError(unknown("parameter", name, dynamics.model.parameters))
    if len(dynamics.inputs[name].days) > 1:
        raise InputError(f"{name} changes over time, which an efficacy cannot.")
    extremes = dynamics.inputs[name].known.ravel()
    if name in dynamics.unknowns:
        extremes = _ends_of_prior(dynamics, dynamics.unknowns[name])
    if not ((extremes >= 0) & (extremes <= 1)).all():
        raise InputError(
            "an efficacy lies from 0 to 1. A prior must keep to that, as beta(8, 2) and "
            "normal(0.8, 0.1, low=0, high=1) do."
        )
    return name


def _ends_of_prior(dynamics: Dynamics, variable: Variable) -> Floats:
    assert variable.prior
    inputs = dynamics.unknowns.prior_inputs(variable, dynamics.unknowns.medians())
    support = variable.prior.support
    return np.r_[evaluate(support.low, inputs), evaluate(support.high, inputs)]


def _uncertain(dosing: Dosing) -> list[str]:
    return list(dict.fromkeys(x.efficacy for x in dosing.shots if isinstance(x.efficacy, str)))


def efficacy_grids(dosing: Dosing, dynamics: Dynamics) -> list[Grid]:
    """Quantiles of the efficacies' priors, for scenarios from elsewhere that lack their columns."""
    grids, shares = [], (np.arange(_GRID_VALUES) + 0.5) / _GRID_VALUES
    for variable in dynamics.unknowns.select(_uncertain(dosing)):
        if variable.prior and not variable.parents:
            values = variable.prior.quantile(
                np.tile(shares[:, None], variable.size), variable.known
            )
            bare = Variable(variable.name, variable.axes)
            grids.append(Grid(bare, tuple(values.T.copy()), values.mean(axis=0)))
    return grids


def check_efficacy_columns(dosing: Dosing, futures: Futures) -> None:
    for name in filter(futures.layout.__contains__, _uncertain(dosing)):
        values = futures.points[:, futures.layout.columns(name)]
        if len(outside := values[(values < 0) | (values > 1)]):
            raise InputError(
                f"{name} is an efficacy, from 0 to 1, but has the value {outside[0]:g}."
            )
