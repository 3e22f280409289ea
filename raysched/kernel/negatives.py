"""Finding compartments that go negative, which no number of people can."""

from collections.abc import Callable, Sequence

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.errors import RunError
from raysched.kernel.binding import bind
from raysched.model.dynamics import Dynamics
from raysched.model.functions import evaluate
from raysched.model.variables import Layout

_TOLERANCE = 1e-7  # as a share of a stratum's people
_FINE_STEPS = 64  # a day


def is_negative(states: Floats, dynamics: Dynamics) -> Bools:
    """Which of the states (..., strata) are below zero by more than rounding."""
    return (states < -_TOLERANCE * dynamics.strata.population) & dynamics.model.counts_people


def has_valid_start(dynamics: Dynamics, layout: Layout, scenarios: Floats) -> Bools:
    """Whether each of the scenarios (count, columns) has no negative compartment on day 0.

    Where nothing was reported, the data may allow a seed of more people than there are.
    """
    initial, is_valid = dynamics.model.initial.values(), np.ones(len(scenarios), bool)
    names = sorted({x.name for each in initial for x in each.free_symbols} & dynamics.inputs.keys())
    values = dict(zip(names, bind(dynamics, names, layout).values(scenarios, 0), strict=True))
    for each in initial:
        is_valid &= ~is_negative(evaluate(each, values), dynamics).any(axis=-1)
    return is_valid


def refuse_negative(
    solve: Callable[[int], Floats], compartments: Sequence[str], dynamics: Dynamics, where: str
) -> None:
    """Stop if the equations themselves make a compartment negative, and not the solver's error.

    `solve(steps a day)` gives the states (days, compartments, strata). `where` names the
    scenario in the message.
    """
    fine = solve(_FINE_STEPS)
    if not len(found := np.argwhere(is_negative(fine, dynamics))):
        return
    day, compartment, stratum = found[0]
    people = fine[day, compartment, stratum]
    if abs(solve(_FINE_STEPS // 2)[day, compartment, stratum] / people - 1) < 0.5:
        cause = "Check the initial state." if day == 0 else "A flow takes more out than it holds."
        raise RunError(
            f"{compartments[compartment]} is negative in {dynamics.strata.labels[stratum]} on day {day} "
            f"({people:,.3g} people), {where}. {cause}"
        )
