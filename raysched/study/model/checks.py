"""What is wrong with a model in its strata, and what is valid but more often a slip than meant."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from raysched.arrays import Floats, first_true
from raysched.errors import InputError
from raysched.model import functions
from raysched.model.dynamics import Dynamics
from raysched.model.equations import POPULATION, reachable
from raysched.study.config.schema import StudySettings

_UNRECIPROCATED = 0.1  # the share of contacts above which a matrix may be the wrong way round


def _known_on_day_0(dynamics: Dynamics) -> dict[str, Floats]:
    return {name: each.known[0] for name, each in dynamics.inputs.items()}


def typical_values(dynamics: Dynamics) -> dict[str, Floats | float]:
    """Each parameter by stratum on day 0; an unknown at the median of its prior."""
    unknowns, axes = dynamics.unknowns, dynamics.strata.axes
    medians = unknowns.medians()
    inferred = {x.name: medians[unknowns.columns(x.name, axes)] for x in unknowns}
    return {**_known_on_day_0(dynamics), **inferred}


def refuse_negative_start(dynamics: Dynamics) -> None:
    """Refuse a start that is negative whatever the unknowns are."""
    if not dynamics.model.counts_people:
        return
    known = _known_on_day_0(dynamics)
    for state, start in dynamics.model.initial.items():
        people = np.broadcast_to(functions.evaluate(start, known), len(dynamics.strata))
        if (k := first_true(people < -1e-6)) is not None:
            problem = (
                f"{state} would start with {people[k]:,.6g} people in {dynamics.strata.labels[k]}."
            )
            raise InputError(problem, ("initial",))


def likely_mistakes(dynamics: Dynamics) -> Iterator[str]:
    model, strata = dynamics.model, dynamics.strata
    is_linked = any(np.count_nonzero(x) > np.count_nonzero(x.diagonal()) for x in strata.mixing)
    if is_linked and not model.right_hand_sides.has(functions.mix):
        links = "`contacts` and `mobility` have" if strata.groups else "`mobility` has"
        yield f"the model has no mix(), so {links} no effect"
    for state, change in model.derivatives.items():
        for flow, rate in model.rates.items():
            if change.coeff(flow) == -1 and state not in reachable([rate], model.rates):
                yield (
                    f"the rate of {flow} does not depend on {state}, which it drains. "
                    f"Rates are people a day: should it be multiplied by {state}?"
                )
    at_the_start = sp.Tuple(*model.initial.values())
    for name, each in dynamics.inputs.items():
        symbol = sp.Symbol(name)
        if (
            len(each.days) > 1
            and at_the_start.has(symbol)
            and not model.right_hand_sides.has(symbol)
        ):
            yield f"no rate uses {name}, so its later values have no effect on the epidemic"
    everybody = sp.Add(*model.initial.values())
    if model.counts_people and everybody != POPULATION:
        values = typical_values(dynamics)
        people, size = functions.evaluate(everybody, values).flat[0], strata.population[0]
        if abs(people / size - 1) > 0.05:
            yield (
                f"the initial state holds {people:,.6g} people in {strata.labels[0]}, "
                f"of {size:,.0f}. It counts people, and one compartment may take the `rest`"
            )


def unreciprocated(dynamics: Dynamics, study: StudySettings) -> Iterator[str]:
    """Note a contact matrix that seems to be the wrong way round.

    Group g has as many contacts with h as h has with g. A matrix that is far nearer to that when it is read
    the other way is transposed, or goes with the other form of rate.
    """
    strata, mobility = dynamics.strata, study.mobility
    mixes = dynamics.model.right_hand_sides.atoms(functions.mix)
    is_per_head = any(sp.denom(sp.together(each.args[0])).has(POPULATION) for each in mixes)
    if strata.groups:
        people = strata.members(strata.axes[1:]) @ strata.population
        contacts = strata.mixing[1].T * people / people[:, None]
        if figures := _if_transpose_fits(contacts, people):
            yield (
                f"the contact matrix seems transposed: {figures}. Each row must have one person's "
                "contacts; if each column has them, set contacts.rows=destination"
            )
        if is_per_head:
            yield (
                "a rate has mix(I / N) or the like, which makes it far too small with groups: "
                "mix(I) / N is already the infectious people whom one person meets"
            )
    elif mixes and (mobility.kind == "weights" or (mobility.matrix and not mobility.kind)):
        weights = strata.mixing[0]
        figures = _if_transpose_fits(weights.T if is_per_head else weights, strata.population)
        if figures and is_per_head:
            yield f"the contact matrix in `mobility` seems transposed: {figures}; see mobility.rows"
        elif figures:
            yield (
                "`mobility` seems to be a contact matrix, which goes with rates such as "
                f"S * mix(I / N), and not with S * mix(I) / N: {figures}"
            )


def _if_transpose_fits(contacts: Floats, people: Floats) -> str | None:
    def unmatched(matrix: Floats) -> float:
        total = people[:, None] * matrix * (1 - np.eye(len(people)))
        return float(np.abs(total - total.T).sum() / max(2 * total.sum(), 1e-300))

    as_used, other = unmatched(contacts), unmatched(contacts.T)
    if as_used < max(_UNRECIPROCATED, 2 * other):
        return None
    return f"as it is used, {as_used:.0%} of the contacts are not returned, and the other way {other:.0%}"
