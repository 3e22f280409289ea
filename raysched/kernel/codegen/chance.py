"""The source of the functions that start a model with whole people, and take its steps.

`kernel.chance.moves` has the method. Each move is one loop over the state, which it changes in place.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from raysched.kernel.chance.moves import Move, Order
from raysched.kernel.codegen.printing import LOOP, Printer, at_row, function
from raysched.kernel.codegen.system import System
from raysched.model.chance import LUCK, STRATUM

IMPORTS = """from raysched.kernel.chance.draws import binomial, clustered, clustered_from, luck, poisson
from raysched.kernel.chance.draws import rounded
from raysched.kernel.native.lanes import load_pair as load, store_pair as store
from raysched.kernel.native.lanes import width_of_pair as width, zero_pair as zero"""
_ARGUMENTS = "n, x, m, p, f, c, t, h, held"
_PRINTER = Printer()
_LUCK = f"luck({_PRINTER.doprint(LUCK)}, {_PRINTER.doprint(STRATUM)}, {{}}, {{}})"

Definitions = Mapping[sp.Symbol, sp.Expr | str]


def start(system: System, parameters: Definitions) -> str:
    assert system.chance
    body = _PRINTER.assignments([*system.initial.values(), LUCK, STRATUM], parameters)
    body.append(f"carried = {_LUCK.format(0.0, 0)}")
    for row, (state, people) in enumerate(system.initial.items()):
        value = _PRINTER.doprint(people)
        if state.name in system.chance.whole and people != 0:
            body.append(f"people, carried = rounded({value}, carried)")
            value = "people"
        body.append(f"store(x, {at_row(row)}, {value})")
    return function("start", "The first state, in whole people.", "n, p, x", LOOP, body)


def steps(system: System, order: Order, definitions: Definitions) -> list[str]:
    """The functions of one step, between which the strata are mixed."""
    writer, outer, middle = _Writer(system, definitions), order.outer, order.middle
    parts = [_function("approach", "The moves before the middle.", writer.moves(outer))]
    if order.is_extrapolated:
        onward = [writer.hold(middle, "{new}"), *writer.moves(middle, middle)]
        parts.append(_function("onward", "The middle moves, for the first half.", onward))
        centre = [writer.hold(middle, "2 * ({new}) - {old}"), *writer.moves(middle[::-1], middle)]
    else:  # the two halves of the innermost move are one draw
        centre = writer.moves(middle[:-1]) + writer.moves(middle[-1:], length="h")
        centre += writer.moves(middle[-2::-1])
    loops = centre + writer.moves(outer[::-1])
    return [*parts, _function("depart", "The rest of the step, in the reverse order.", loops)]


def _function(name: str, purpose: str, loops: list[list[str]]) -> str:
    return function(name, purpose, _ARGUMENTS, LOOP, *(loops or [[]]))


class _Writer:
    """Writes the bodies of loops, and gives each draw of a step a number of its own."""

    def __init__(self, system: System, definitions: Definitions) -> None:
        self._rows = {state: at_row(row) for row, state in enumerate(system.derivatives)}
        self._definitions, self._draws = definitions, 0

    def hold(self, moves: Sequence[Move], formula: str) -> list[str]:
        body = _PRINTER.assignments([move.intensity for move in moves], self._definitions)
        for row, move in enumerate(moves):
            new, old = _PRINTER.doprint(move.intensity), f"load(held, {at_row(row)})"
            body.append(f"store(held, {at_row(row)}, {formula.format(new=new, old=old)})")
        return body

    def moves(
        self, moves: Sequence[Move], held: Sequence[Move] = (), length: str = "h / 2"
    ) -> list[list[str]]:
        return [self._move(move, held, length) for move in moves]

    def _move(self, move: Move, held: Sequence[Move], length: str) -> list[str]:
        wanted = [*move.changes, *move.changes.values(), sp.sympify(move.cluster or 0)]
        if move in held:
            intensity = f"load(held, {at_row(held.index(move))})"
        else:
            wanted.append(move.intensity)
            intensity = _PRINTER.doprint(move.intensity)
        wanted += [LUCK, STRATUM] if move.is_random else []
        body = [f"# {move.name}", *_PRINTER.assignments(wanted, self._definitions)]
        amount = f"({intensity}) * ({length})"
        body.append(f"moved = {self._draw(move, amount) if move.is_random else amount}")
        for state, factor in move.changes.items():
            change = {1: "+ ", -1: "- "}.get(factor, f"+ ({_PRINTER.doprint(factor)}) * ")
            body.append(f"store(x, {self._rows[state]}, {_PRINTER.doprint(state)} {change}moved)")
        return body

    def _draw(self, move: Move, amount: str) -> str:
        self._draws += 1
        # A rate that is a plain number must become lanes.
        arguments = [f"{amount} + zero(p)", _LUCK.format("t", self._draws)]
        name = "binomial" if move.source else "poisson"
        if move.cluster is not None:
            name = "clustered_from" if move.source else "clustered"
            arguments.insert(1, _PRINTER.doprint(move.cluster))
        if move.source:
            arguments.insert(0, _PRINTER.doprint(move.source))
        return f"{name}({', '.join(arguments)})"
