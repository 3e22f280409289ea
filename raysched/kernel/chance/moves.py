"""A model's equations as moves, and their order in one step with chance.

A move is one flow of whole people, or the slope of one continuous state. By itself, a flow is solved
exactly: each person in its source leaves with the chance 1 - exp(-hazard × time). A step makes every move for
half of its length, and then again in the reverse order (Strang splitting). So those who enter a compartment can
leave it in the same step, and the errors of means and of probabilities fall with the square of the step.

The moves in the middle are those that need mixing, or whose intensity depends on what they themselves
change. If those affect each other, their intensities are held for the first half, and extrapolated for the
second (Anderson and Mattingly 2011). For a continuous state, that is the midpoint method.
"""

from dataclasses import dataclass

import sympy as sp

from raysched.kernel.codegen.system import System
from raysched.model import functions
from raysched.model.equations import reachable

_FEWEST = 1e-9  # people, so that an empty compartment gives no 0 / 0


@dataclass(frozen=True)
class Move:
    name: str
    # A day: for each person in the `source` if there is one, and otherwise in all.
    intensity: sp.Expr
    changes: dict[sp.Symbol, sp.Expr]  # of states, for each one who is moved
    is_random: bool = False
    source: sp.Symbol | None = None
    cluster: sp.Expr | None = None


@dataclass(frozen=True)
class Order:
    """The moves of the first half of a step."""

    outer: list[Move]
    middle: list[Move]
    is_extrapolated: bool  # whether the middle ones change each other's intensities


def order_of(system: System) -> Order:
    moves, definitions = _moves(system), {**system.rates, **system.sources}

    def needs(move: Move) -> set[sp.Symbol]:
        return reachable([move.intensity], definitions)

    middle = [move for move in moves if needs(move) & {*system.sources, *move.changes}]
    changed = {state for move in middle for state in move.changes}
    outer = [move for move in reversed(moves) if move not in middle]
    return Order(outer, middle, any(needs(move) & changed for move in middle))


def _moves(system: System) -> list[Move]:
    assert system.chance
    whole = {x: y for x, y in system.derivatives.items() if x.name in system.chance.whole}
    changes = {
        flow: {state: slope.coeff(flow) for state, slope in whole.items() if slope.has(flow)}
        for flow in system.rates
    }
    changes = {flow: of_states for flow, of_states in changes.items() if of_states}
    sources = {flow: [x for x, sign in each.items() if sign < 0] for flow, each in changes.items()}
    slopes = []
    for state in [state for state in system.derivatives if state not in whole]:
        slope, by_flow = _split(system, system.derivatives[state], list(changes))
        for flow, factor in by_flow.items():
            changes[flow][state] = factor
        if slope != 0:
            slopes.append(Move(state.name, slope, {state: sp.S.One}))
    flows = []
    for flow, of_states in changes.items():
        source = next(iter(sources[flow]), None)
        intensity = _hazard(system, flow, source) if source else flow
        cluster = system.chance.clusters.get(flow)
        flows.append(Move(flow.name, intensity, of_states, True, source, cluster))
    return flows + slopes


def _split(
    system: System, slope: sp.Expr, flows: list[sp.Symbol]
) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """A continuous state's slope without its multiples of random flows, and those multiples.

    So a running count of cases rises by the people who were drawn, and not by their expected number.
    """
    for name, rate in reversed(list(system.rates.items())):
        if name not in flows and reachable([rate], system.rates) & set(flows):
            slope = slope.xreplace({name: rate})
    factors = {flow: slope.diff(flow) for flow in flows if slope.has(flow)}
    factors = {
        flow: factor
        for flow, factor in factors.items()
        if not reachable([factor], system.rates) & {*flows, *system.sources}
    }
    return sp.sympify(slope.xreplace(dict.fromkeys(factors, sp.S.Zero))), factors


def _hazard(system: System, flow: sp.Symbol, source: sp.Symbol) -> sp.Expr:
    """A flow's rate for each person in its source. Where they cancel, it does not depend on their number."""
    rate = written_out = system.rates[flow]
    for name, other in reversed(list(system.rates.items())):
        written_out = written_out.xreplace({name: other})
    for form in (rate, sp.factor_terms(written_out)):
        if source in sp.Mul.make_args(form):
            return form / source
    return flow / functions.maximum(source, _FEWEST)
