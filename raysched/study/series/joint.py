"""A study's dynamics, data and doses already given, as the joint model that inference fits."""

import math

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError, blame
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.observations import Observations, ObservedSeries
from raysched.kernel.doses.dosing import Dosing
from raysched.model.dynamics import Dynamics
from raysched.progress import Note
from raysched.study.config.schema import (
    MAX_PATH_VALUES,
    MAX_UNKNOWNS,
    BudgetSettings,
    StudySettings,
)
from raysched.study.model.parameters import Parameters
from raysched.study.places.calendar import Calendar
from raysched.study.places.coordinates import Coordinates
from raysched.study.series.simulated import simulate_series


def build_joint(
    study: StudySettings,
    coordinates: Coordinates,
    dynamics: Dynamics,
    parameters: Parameters,
    dosing: Dosing,
    given: Floats,
    series: list[ObservedSeries],
    note: Note,
) -> JointModel:
    """Read a study's joint model.

    `given` holds the locked doses from day 0 on. What comes after the data is left out. `dynamics` are
    those that the data come from.
    """
    data = study.data
    if bool(data.series) == bool(data.simulate):
        raise InputError(
            "give either `series` or `simulate`; or else give scenarios.path.", ("data",)
        )
    if reason := why_fitted_without_chance(study):
        note(
            f"the fit solves the equations, since {reason}; a plan's futures then have chance from day 0 on"
        )
    if not (dynamics.unknowns.size or dynamics.model.chance):
        raise InputError("no parameter has a prior, so there is nothing to infer.", ("parameters",))
    if data.population:
        if np.nansum(given):
            note("the fit has no locked doses, since its data are from `data.population`")
        given = given[:0]
    last = last_day_of_data(study, coordinates.calendar)

    def doses_until(time: float) -> Dosing | None:
        so_far = dosing.from_day(math.ceil(time), given)
        # Plans go on from the state of a fit with chance, which must then know who is left to get a dose.
        is_counted = dynamics.model.chance and dosing.has_pools and dosing.shots
        return so_far if len(so_far.earlier) or is_counted else None

    if simulate := data.simulate:
        with blame("data", "simulate"):
            times = np.unique([time for time in simulate.times if last is None or time <= last])
            if not len(times):
                raise InputError("there are no `times` up to data.last.")
            truth, doses = simulate.parameters, doses_until(times[-1])
            series = simulate_series(
                truth, times, simulate.sd, dynamics, doses, parameters, study.seed
            )
    observations = Observations(tuple(series))
    end = observations.times[-1]
    joint = JointModel(dynamics.until(end), observations, doses_until(end))
    _check_unknowns(joint)
    first = (
        None
        if data.population or study.response
        else _first_planned_day(study.budget, coordinates.calendar)
    )
    if first is None or first >= end:
        return joint
    note(
        f"the data go on past {coordinates.calendar.name(first)}, where the plan begins; the fit "
        "assumes that no doses were given from then. budget.locked tells it of any"
    )
    return joint.branching_on(first)


def why_fitted_without_chance(study: StudySettings) -> str | None:
    if study.dynamics == "deterministic":
        return None
    if study.data.simulate or study.data.population:
        return f"its data are from data.{'simulate' if study.data.simulate else 'population'}"
    is_of_equations = study.inference.method in ("fgpgm", "nlls")
    return f"its method is {study.inference.method}" if is_of_equations else None


def last_day_of_data(study: StudySettings, calendar: Calendar) -> int | None:
    with blame("data", "last"):
        return None if study.data.last is None else calendar.day(study.data.last)


def _check_unknowns(joint: JointModel) -> None:
    for variable in joint.observations.unknowns:
        if (
            variable.name in joint.dynamics.model.parameters
            or variable.name in joint.dynamics.unknowns
        ):
            problem = (
                f"{variable.name!r} is both a parameter and an unknown of a series; rename one."
            )
            raise InputError(problem, ("data", "series"))
    in_paths = joint.dynamics.path_layout(joint.observations.last_day).size
    if (others := joint.layout.size - in_paths) > MAX_UNKNOWNS:
        raise InputError(f"a study may have {MAX_UNKNOWNS:,} unknowns; this has {others:,}.")
    if in_paths > MAX_PATH_VALUES:
        raise InputError(
            f"a study may have {MAX_PATH_VALUES:,} values of drift; this has {in_paths:,}. Give "
            "`drift` a longer `step`, or set a later `start`."
        )


def _first_planned_day(budget: BudgetSettings, calendar: Calendar) -> int | None:
    if budget.first is None or budget.last is None:
        return None
    with blame("budget"):
        first = calendar.day(budget.first)
        if budget.locked and budget.locked.last is not None:
            first = max(first, calendar.day(budget.locked.last) + 1)
        return first if first <= calendar.day(budget.last) else None
