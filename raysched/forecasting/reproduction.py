"""The effective reproduction number over time, from the next-generation matrix.

This follows van den Driessche and Watmough (2002). With F the rates at which the infected compartments
cause new infections, and V those at which they empty and fill each other, R is the spectral radius of
F V⁻¹. It is taken in each region, over its groups, with that day's parameters and susceptibles, and as
if the regions that it mixes with had its own prevalence in each group. Water that the
infected contaminate is an infected compartment like any other, and shedding is a part of V.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.inference.posterior.joint import JointModel
from raysched.kernel.curves import Curves
from raysched.kernel.doses.dosing import Dosing
from raysched.model import functions
from raysched.model.dynamics import Dynamics, first_day
from raysched.model.equations import VACCINATION, Model, Output
from raysched.model.strata import Strata
from raysched.model.variables import Layout
from raysched.tables import Columns, long_table

_DRAWS, _MOST_DAILY = 200, 3000  # with more days times strata than this, R is given once a week


class _Slope(NamedTuple):
    """How a flow into the compartment `row` grows with the compartment `column`: by `outer` or, if it does
    so through a mix(), by `outer` times the mix of `inner`."""

    is_infection: bool
    row: int
    column: int
    outer: sp.Expr
    inner: sp.Expr | None


def reproduction_numbers(joint: JointModel, values: Floats, steps: int) -> Columns:
    """The median and the 90% interval by region and day; with chance, only from the end of the data on.

    Empty if the model has no R.
    """
    strata, days = joint.dynamics.strata, joint.observations.last_day
    times = np.arange(
        float(first_day(joint.layout)), days, 1 if days * len(strata) <= _MOST_DAILY else 7
    )
    model = joint.dynamics, joint.layout, joint.doses_given
    if (radii := by_region(*model, values[:_DRAWS], times, steps)) is None:
        return {}
    bands = dict(
        zip(("q05", "median", "q95"), np.quantile(radii, [0.05, 0.5, 0.95], axis=0), strict=True)
    )
    return long_table(bands, day=times.astype(int), region=strata.regions)


def by_region(
    dynamics: Dynamics,
    layout: Layout,
    dosing: Dosing | None,
    values: Floats,
    times: Floats,
    steps: int,
) -> Floats | None:
    """R (scenarios, times, regions).

    None unless the model's infections are flows into compartments that would empty without them.
    """
    if not (slopes := _next_generation(dynamics.model)):
        return None
    entries = list(
        dict.fromkeys(x for each in slopes for x in (each.outer, each.inner or sp.S.One))
    )
    solved = Curves(dynamics, list(map(Output, entries)), layout, dosing).solve(
        values, times, steps
    )
    by_entry, strata = dict(zip(entries, np.moveaxis(solved, 2, 0), strict=True)), dynamics.strata
    try:
        radii = [_radii(slopes, by_entry, strata, k) for k in range(len(strata.regions))]
    except np.linalg.LinAlgError:
        return None
    return np.stack(radii, axis=-1)


def _radii(
    slopes: list[_Slope], values: Mapping[sp.Expr, Floats], strata: Strata, region: int
) -> Floats:
    """R (draws, times) in one region, from the values (draws, times, strata) of the slopes' parts."""
    groups, states = len(strata.groups) or 1, max(max(x.row, x.column) for x in slopes) + 1
    here = slice(region * groups, (region + 1) * groups)
    met = np.eye(len(strata), groups, -here.start)
    for factor in reversed(strata.factors()):
        met = factor @ met
    people = strata.population.reshape(-1, groups)
    # [r, h, g]: the weight in the mix of group g, of one more case here in group h, by way of region r
    weights = met.reshape(-1, groups, groups) * (people / people[region])[..., None]
    shape = values[slopes[0].outer].shape[:2]
    new, moves = np.zeros((2, *shape, states, groups, states, groups))
    for each in slopes:
        spread = np.eye(groups)
        if each.inner is not None:
            inner = values[each.inner].reshape(*shape, -1, groups)
            spread = np.einsum("...rh,rhg->...gh", inner, weights)
        matrix = new if each.is_infection else moves
        matrix[:, :, each.row, :, each.column] += values[each.outer][..., here, None] * spread
    new, moves = (x.reshape(*shape, states * groups, -1) for x in (new, moves))
    entered = np.flatnonzero(new.any(axis=(0, 1, 3)))
    stays = np.linalg.inv(-moves)
    if stays.min() < -1e-9 * np.abs(stays).max():
        raise np.linalg.LinAlgError("the infected compartments grow without infections")
    offspring = (new[..., entered, :] @ stays)[..., entered]
    radii = offspring[..., 0] if len(entered) == 1 else np.linalg.eigvals(offspring)
    return np.abs(radii).max(axis=-1, initial=0)


def _next_generation(model: Model) -> list[_Slope]:
    """The terms of F and of -V, over the infected compartments."""
    if not (flows := _flows(model)):
        return []
    infections, rates = flows
    infected = _infected(model, infections, rates)
    if model.absorbing & set(infected) or any(_has_no_slope(x, infected) for x in rates.values()):
        return []
    return [
        _Slope(flow in infections, row, column, sign * outer, inner)
        for row, state in enumerate(infected)
        for flow, rate in rates.items()
        if (sign := model.derivatives[state].coeff(flow))
        for column, other in enumerate(infected)
        for outer, inner in _terms(rate, other, infected)
    ]


def infected_people(model: Model) -> list[str]:
    """The compartments of people on the way from one infection to the next; none, if that is not known."""
    if not (flows := _flows(model)):
        return []
    people = model.joined_to({end for flow in flows[0] for end in model.ends[flow]})
    return [state.name for state in _infected(model, *flows) if state.name in people]


def _flows(model: Model) -> tuple[set[sp.Symbol], dict[sp.Symbol, sp.Expr]] | None:
    """The infections, if they are flows; and each flow's rate, written out and without doses."""
    infections = set(sp.Add.make_args(model.infections))
    if not model.counts_people or not infections <= model.rates.keys():
        return None
    rates = {VACCINATION: sp.S.Zero}
    for flow, rate in model.rates.items():
        rates[flow] = rate.xreplace(rates)
    return infections, rates


def _infected(
    model: Model, infections: set[sp.Symbol], rates: Mapping[sp.Symbol, sp.Expr]
) -> list[sp.Symbol]:
    """The compartments on the way from one infection to the next: people, and any water, surfaces or
    mosquitoes in between."""
    later = _downstream_of(model, infections, rates)
    force = sp.Add(*(rates[flow] for flow in infections))
    # With importations, the force also changes with those in its denominator, who infect nobody.
    imported = _value(force, later)
    found = {
        state
        for state in later - (model.absorbing if imported else set())
        if any(not _value(outer, later) * imported < 0 for outer, _ in _terms(force, state, later))
    }
    for _ in later:
        inflows = [
            rates[flow] for flow, (_, to) in model.ends.items() if to in {x.name for x in found}
        ]
        found |= {
            x for x in later - model.absorbing if any(_terms(rate, x, later) for rate in inflows)
        }
    return [state for state in model.derivatives if state in found]


def _downstream_of(
    model: Model, infections: set[sp.Symbol], rates: Mapping[sp.Symbol, sp.Expr]
) -> set[sp.Symbol]:
    """The compartments that infections enter, and all that are filled because of those.

    A flow adds its target if its source is downstream; or if its rate is 0 while nobody is downstream, as
    with shedding or a mosquito's bite. The source of such a flow is susceptible, and is not added.
    """
    ends = {flow: [x and sp.Symbol(x) for x in names] for flow, names in model.ends.items()}
    susceptible, reached = ({ends[flow][side] for flow in infections} - {None} for side in (0, 1))
    for _ in model.compartments:
        for flow, (source, target) in ends.items():
            if not (source in reached or rates[flow].free_symbols & reached):
                continue
            if source and source not in reached:
                if _value(rates[flow], reached) != 0:
                    continue
                susceptible.add(source)
            reached |= {target} - {None} - susceptible
    return reached


def _value(expression: sp.Expr, empty: Iterable[sp.Symbol]) -> float:
    """An expression's value with these compartments empty, in one stratum, and with arbitrary values for
    all else."""
    plain = sp.sympify(expression).replace(functions.mix, lambda inner: inner)
    names = sorted(symbol.name for symbol in plain.free_symbols)
    values = dict(zip(names, np.linspace(0.3, 0.4, len(names)), strict=True)) | {"N": 100.0}
    value = float(functions.evaluate(plain, values | {state.name: 0.0 for state in empty}))
    return 0.0 if np.isnan(value) else value


def _has_no_slope(rate: sp.Expr, infected: list[sp.Symbol]) -> bool:
    """Whether a rate takes a root of the infected, and so rises infinitely steeply from none."""
    roots = [x for x in rate.atoms(functions.sqrt, functions.power) if not x.args[-1].is_Integer]
    return any(x.args[0].has(*infected) and _value(x.args[0], infected) == 0 for x in roots)


def _terms(
    rate: sp.Expr, state: sp.Symbol, infected: Iterable[sp.Symbol]
) -> list[tuple[sp.Expr, sp.Expr | None]]:
    """The `outer` and `inner` parts of a rate's derivative by a compartment, with nobody infected."""
    mixes = {call: sp.Dummy() for call in rate.atoms(functions.mix)}
    plain, calls = rate.xreplace(mixes), {mixed: call for call, mixed in mixes.items()}

    def at_the_outset(slope: sp.Expr) -> sp.Expr:
        slope = slope.xreplace(calls).xreplace(dict.fromkeys(infected, sp.S.Zero))
        return sp.sympify(slope).xreplace({functions.mix(sp.S.Zero): sp.S.Zero})

    terms = [(at_the_outset(plain.diff(state)), None)] + [
        (at_the_outset(plain.diff(mixed)), at_the_outset(call.args[0].diff(state)))
        for call, mixed in mixes.items()
    ]
    return [(outer, inner) for outer, inner in terms if outer != 0 and inner != 0]
