"""A study's dose days, vaccines, levers and objective, as a planning problem."""

from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError, blame
from raysched.kernel.solver.measures import MEASURES
from raysched.model.dynamics import Dynamics
from raysched.model.equations import Model
from raysched.planning.problem import Member, Objective, Problem
from raysched.planning.risk import Risk
from raysched.progress import Note
from raysched.study.campaign.baselines import with_baselines
from raysched.study.campaign.budget import build_constraints
from raysched.study.campaign.levers import with_levers
from raysched.study.campaign.plan_tables import PlanReader
from raysched.study.config.schema import ModelSettings, ObjectiveSettings, StudySettings
from raysched.study.places.calendar import Calendar
from raysched.study.places.coordinates import Coordinates


def build_problem(
    study: StudySettings, plans: PlanReader, dynamics: Dynamics, given: Floats, note: Note
) -> Problem:
    """Read a study's planning problem.

    `given` holds the locked doses from day 0 on.
    """
    budget, coordinates, calendar = study.budget, plans.coordinates, plans.coordinates.calendar
    if dynamics.model.susceptible is None and (study.vaccines or not study.levers):
        raise InputError("the model has no `vaccination`, so there is nothing to plan.", ("model",))
    days = dose_days(study, calendar)
    with blame("budget"):
        constraints = build_constraints(study, plans, dynamics, days, given, note)
    past_days = len(given[days.start :])
    constraints, levers = with_levers(constraints, study, coordinates, dynamics, days[past_days:])
    dosing = replace(plans.columns.dosing.from_day(days.start, given), levers=levers)
    with blame("objective"):
        objective = read_objective(study, coordinates, dynamics.model, note)
    if not study.model.infections and _infections_are_in_doubt(
        study.model, dynamics.model.susceptible
    ):
        note(
            f"new infections are taken to be {dynamics.model.infections}; "
            "`infections` in the model says which flows are"
        )
    columns = replace(plans.columns, dosing=dosing)
    problem = Problem(
        dynamics, columns, constraints, objective, study.days, past_days, budget.floor
    )
    return with_baselines(problem, study, replace(plans, columns=columns), note)


def as_member(own: Problem, study: Problem) -> Member:
    """What a member's problem adds to that of its study. One plan must mean the same in both."""
    if own.columns.labels != study.columns.labels:
        raise InputError("this member has other doses than the study, so no plan could serve both.")
    for lever, of_study in zip(own.dosing.levers, study.dosing.levers, strict=True):
        if not np.array_equal(lever.rest, of_study.rest):
            raise InputError(
                f"the lever {lever.name} must rest at the same value in all members, since a plan sets it."
            )
    if own.watch and study.watch and own.watch.series != study.watch.series:
        raise InputError(
            "all members watch the same series, since they share one rule.", ("response", "watch")
        )
    return Member(own.dynamics, own.columns, own.objective, own.watch)


def counted_from(problem: Problem, day: int, calendar: Calendar, note: Note) -> Problem:
    """The problem for futures that begin on this day, and so have no past for the objective to count."""
    problem.refuse_late_start(day, calendar.name)
    if day <= problem.objective.first:
        return problem
    note(
        f"the futures go on from their state on {calendar.name(day)}, so the objective counts from then"
    )
    members = {
        x: replace(y, objective=replace(y.objective, first=day)) for x, y in problem.members.items()
    }
    return replace(problem, objective=replace(problem.objective, first=day), members=members)


def dose_days(study: StudySettings, calendar: Calendar) -> range:
    budget = study.budget
    with blame("budget"):
        if budget.first is None or budget.last is None:
            raise InputError("give `first` and `last`, the days on which doses can be given.")
        days = range(calendar.day(budget.first), calendar.day(budget.last) + 1)
        if not 0 <= days.start < days.stop <= study.days:
            raise InputError(
                f"doses run from day {days.start} to day {days.stop - 1}, which must be in order, "
                f"from day 0 on and before the end on day {study.days} (`days`)."
            )
    return days


def _infections_are_in_doubt(model: ModelSettings, susceptible: str | None) -> bool:
    """Whether it is unclear which flows are infections.

    It is clear if one flow leaves the susceptible, and no other enters where that one does.
    """
    flows = model.flows.values()
    entered = {flow.target for flow in flows if flow.source == susceptible}
    return susceptible is not None and sum(flow.target in entered for flow in flows) != 1


def read_objective(
    study: StudySettings, coordinates: Coordinates, model: Model, note: Note
) -> Objective:
    settings = study.objective
    if not (text := settings.of or study.model.objective):
        raise InputError("give `of`, the expression to minimise.")
    key = ("objective", "of") if settings.of else ("model", "objective")
    with blame(*key):
        expression = model.expression(text)
    first = coordinates.calendar.day(settings.first)
    if not 0 <= first < study.days:
        raise InputError(
            f"`first` is day {first}, but must be from 0 to before day {study.days} (`days`)."
        )
    capacity = _capacity(settings, coordinates, note)
    risk = Risk() if settings.cvar is None else Risk(settings.cvar, settings.cvar_weight)
    return Objective(text, expression, settings.measure, first, settings.regional, capacity, risk)


def _capacity(settings: ObjectiveSettings, coordinates: Coordinates, note: Note) -> Floats:
    """The capacities: one for each region if they are measured apart, and otherwise one in all."""
    wanted = 1 if MEASURES[settings.measure].needs_capacity else 0
    if len(settings.changed(["capacity", "capacity_share"])) != wanted:
        raise InputError(
            "the measure `excess`, and no other, takes one of `capacity` and `capacity_share`."
        )
    if settings.capacity is None:
        by_region = (settings.capacity_share or 0) * coordinates.strata.regional_population
    else:
        by_region = coordinates.by_region(settings.capacity)
    if settings.regional:
        return by_region
    if isinstance(settings.capacity, float):
        return np.array([settings.capacity])
    if settings.capacity and len(by_region) > 1:
        note("the regions' capacities are pooled; objective.regional=true keeps them apart")
    return by_region.sum(keepdims=True)
