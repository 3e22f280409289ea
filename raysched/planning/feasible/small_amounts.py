"""Plans that can be carried out: whole vials, and no shipments of a handful of doses."""

import numpy as np

from raysched.arrays import Floats
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.course_rounding import round_courses
from raysched.planning.feasible.projection import project
from raysched.planning.feasible.rounding import in_whole_vials

_SMALL = 0.01  # as a share of what a region would get on an average day, by population
_ROUNDS = 4


def round_for_shipping(constraints: Constraints, plan: Floats) -> Floats:
    """A valid plan near the valid `plan`.

    Small amounts go to those who get more that day or, with later doses, are saved up. Only a floor, or
    doses that are due, can leave one.
    """
    low, size = constraints.low, constraints.population * constraints.is_dose
    in_a_day = (plan * constraints.is_dose).sum(axis=1)
    if not in_a_day.any():
        return in_whole_vials(constraints, plan)
    fair = in_a_day[in_a_day > 0].mean() * size / size.sum()
    region = np.arange(len(size))
    if constraints.region is not None:
        region[constraints.is_dose] = constraints.region
    least = np.minimum(_SMALL * np.bincount(region, fair)[region], fair)
    if constraints.follow_ups:
        return round_courses(constraints, plan, least)
    for _ in range(_ROUNDS):
        spare = ((plan - low) * (plan < least)).sum(axis=1, keepdims=True)
        if spare.max() < 0.1:
            break
        moved = np.where(plan < least, low, plan + spare * constraints.is_dose)
        plan = project(constraints, moved[None])[0]
    return in_whole_vials(constraints, np.where(plan < least, low, plan))
