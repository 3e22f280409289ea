"""The searched plans that a run folder already holds."""

from collections.abc import Mapping
from typing import Any

from raysched.arrays import Floats
from raysched.runs.publishing import plan_rows
from raysched.study.case import Case

_SEARCHED = ("nominal", "stochastic")


def fitting(table: Mapping[str, Any], case: Case) -> dict[str, Floats]:
    """The searched plans in a table of policies, if they are for this study's days and regions."""
    own, plans = plan_rows(case, case.problem.no_doses), {}
    for name in _SEARCHED if table else ():
        rows = table["policy"] == name
        if all(
            table[column][rows].tolist() == own[column].tolist() for column in ("day", "region")
        ):
            plans[name] = table["doses"][rows].reshape(case.problem.no_doses.shape).astype(float)
        elif rows.any():
            case.note(
                f"the {name} plan in the folder is for other days or regions, and is not used"
            )
    return plans


def valid(plans: Mapping[str, Floats], case: Case) -> dict[str, Floats]:
    problem, kept = case.problem, {}
    for name, plan in plans.items():
        breach = problem.limits.breach(
            plan,
            lambda d: case.world.calendar.name(problem.first_dose + d),
            problem.dynamics.regions,
        )
        if breach:
            case.note(f"the {name} plan in the folder breaks a limit, and is not scored: {breach}")
        else:
            kept[name] = plan
    return kept
