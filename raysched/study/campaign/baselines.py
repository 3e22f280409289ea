"""The baselines that a study declares: orders of priority, and doses from a table."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError, blame
from raysched.model.expressions import NAME
from raysched.planning.feasible.projection import project
from raysched.planning.feasible.small_amounts import round_for_shipping
from raysched.planning.problem import Problem
from raysched.planning.search.policies import BUILT_IN, OLDEST_FIRST
from raysched.progress import Note
from raysched.study.campaign.plan_tables import PlanReader, read_plan_table
from raysched.study.config.schema import DoseTable, StudySettings
from raysched.study.places.coordinates import Coordinates


def with_baselines(
    problem: Problem, study: StudySettings, plans: PlanReader, note: Note
) -> Problem:
    """The problem with the study's own baselines.

    Where the groups are ages, the oldest first is always one.
    """
    coordinates, priorities, fixed = plans.coordinates, {}, {}
    groups = coordinates.groups
    if groups and groups.by_year is not None and OLDEST_FIRST not in study.baselines:
        priorities[OLDEST_FIRST] = _tiers([[name] for name in reversed(groups.names)], coordinates)
    for name, settings in study.baselines.items():
        with blame("baselines", name):
            check_name(name, BUILT_IN)
            for key in settings.changed(["threshold", "campaigns"]):
                raise InputError(f"`{key}` is for a study with a `response`.")
            if bool(settings.priority) == bool(settings.doses):
                raise InputError("give either `priority` or `doses`.")
            if settings.wait is not None and not (
                settings.priority and problem.constraints.follow_ups
            ):
                note(
                    f"baselines.{name}.wait has no effect, since it is for a `priority` with later doses"
                )
            if not plans.courses:
                raise InputError("a baseline shares out doses, and this study has none.")
            if settings.doses:
                fixed[name] = _within_limits(name, settings.doses, problem, plans, note)
            else:
                priorities[name] = _tiers(settings.priority, coordinates)
    waits = {name: each.wait for name, each in study.baselines.items() if each.wait is not None}
    return replace(problem, priorities=priorities, fixed_plans=fixed, waits=waits)


def check_name(name: str, taken: Collection[str]) -> None:
    if name in taken or not NAME.fullmatch(name):
        raise InputError("give it a name of its own, of ASCII letters, digits and underscores.")


def _tiers(priority: list[list[str]], coordinates: Coordinates) -> Floats:
    if not all(priority):
        raise InputError("a tier of `priority` is empty.")
    return 1.0 * np.array([coordinates.selected(tier) for tier in priority])


def _within_limits(
    name: str, options: DoseTable, problem: Problem, plans: PlanReader, note: Note
) -> Floats:
    """The valid plan that is nearest to the table."""
    constraints, past = problem.constraints, problem.past_days
    doses = plans.doses_in(read_plan_table(options, note), options, problem.dose_days, clip=True)
    wanted = constraints.low.copy()
    wanted[past:, : doses.shape[1]] = np.nan_to_num(doses[past:])
    if not (total := problem.columns.doses(wanted[past:]).sum()):
        raise InputError(f"{options.path} has no doses on the days that are planned.")
    if not plans.breach(wanted, constraints, problem.dose_days):
        return wanted
    # A second dose that is overdue is added, rather than its first dose taken away.
    firm = replace(
        constraints, population=constraints.population / (1 + 99 * constraints.is_first_dose)
    )
    plan = round_for_shipping(constraints, project(firm, wanted[None])[0])
    change = constraints.compress(plan - wanted) * constraints.lengths[:, None]
    note(
        f"the baseline {name} is the nearest plan to its table that keeps every limit. Of "
        f"{total:,.0f} doses, it leaves out {np.maximum(-change, 0).sum():,.0f}, and it adds "
        f"{np.maximum(change, 0).sum():,.0f} at other times or places"
    )
    return plan
