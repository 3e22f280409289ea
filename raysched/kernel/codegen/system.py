"""A model cut down to what one job needs, with everything that can be worked out early hoisted."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from raysched.kernel.doses.dose_terms import dose_terms
from raysched.kernel.doses.dosing import Dosing
from raysched.model import functions
from raysched.model.chance import LUCK, STRATUM, Chance
from raysched.model.equations import (
    ONSET,
    POPULATION,
    RAMP,
    STEEPNESS,
    TIME,
    Model,
    Output,
    dose_symbol,
    reachable,
    restored_symbol,
)

Definitions = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class System:
    """One stratum's equations. Each group may use those above it."""

    parameters: tuple[sp.Symbol, ...]  # inputs that a scenario sets
    controls: tuple[sp.Symbol, ...]  # inputs that a plan sets
    constants: Definitions  # fixed for as long as the parameters are
    forcing: Definitions  # depend on time, but on no state or plan
    initial: Definitions
    sources: Definitions  # a mixed quantity, and what each stratum contributes to it
    rates: Definitions
    derivatives: Definitions
    outputs: tuple[sp.Expr, ...]
    varied: tuple[sp.Symbol, ...]  # what the adjoint differentiates with respect to
    chance: Chance | None


def build_system(
    model: Model,
    outputs: Sequence[Output],
    dosing: Dosing | None,
    onsets: bool,
    unknown: Collection[str] | None = None,
) -> System:
    """The part of `model` that `outputs` depend on; without a `dosing` there are no doses.

    With chance it has all compartments, so that the same luck gives the same outbreak in every job.
    The adjoint is with respect to the parameters `unknown` or, if that is None, to the controls.
    """
    swap = {RAMP: functions.logistic(STEEPNESS * (TIME - ONSET)) if onsets else sp.S.One}
    doses = dose_terms(dosing, model)
    if not doses.rates:
        swap |= {dose_symbol(index): sp.S.Zero for index in range(len(model.doses) or 1)}
    levers = {
        sp.Symbol(each.name): sp.Symbol(f"_lever_{each.name}")
        for each in (dosing.levers if dosing else ())
    }
    swap |= {parameter: parameter + change for parameter, change in levers.items()}
    controls = (*doses.controls, *levers.values())
    rates = {flow: rate.xreplace(swap) for flow, rate in {**doses.rates, **model.rates}.items()}
    changes = {**model.derivatives, **doses.derivatives}
    derivatives = {state: rate.xreplace(swap) for state, rate in changes.items()}
    initial, observed = {**model.initial, **doses.initial}, []
    initial |= {sp.Symbol(state): restored_symbol(state) for state in model.restored}
    for index, output in enumerate(outputs):
        expression = output.expression.xreplace(swap)
        if output.integrated:
            total = sp.Symbol(f"_total{index}")
            derivatives[total], initial[total] = expression, sp.S.Zero
            expression = total
        observed.append(expression)

    chance = model.chance
    clusters = {x: y.xreplace(swap) for x, y in chance.clusters.items()} if chance else {}
    for_chance = [*model.derivatives, *clusters.values(), LUCK, STRATUM] if chance else []
    needed = reachable([*observed, *for_chance], {**rates, **derivatives})
    states = [state for state in derivatives if state in needed]
    needed |= reachable([initial[state] for state in states], {})
    names = [*model.parameters, *(dosing.known_inputs if dosing else ())]
    declared = [*map(sp.Symbol, names), POPULATION, ONSET, STEEPNESS, LUCK, STRATUM]
    declared += map(restored_symbol, model.restored)
    parameters = tuple(symbol for symbol in declared if symbol in needed)
    varied = controls if unknown is None else tuple(p for p in parameters if p.name in unknown)
    hoister = _Hoister({*states, *rates, *varied, *controls})

    def prepare(expression: sp.Expr) -> sp.Expr:
        return hoister.hoist(hoister.name_mixes(expression))

    return System(
        rates={flow: prepare(rate) for flow, rate in rates.items() if flow in needed},
        derivatives={state: prepare(derivatives[state]) for state in states},
        outputs=tuple(prepare(expression) for expression in observed),
        initial={state: initial[state] for state in states},
        chance=chance and Chance(chance.whole, {x: prepare(y) for x, y in clusters.items()}),
        parameters=parameters,
        controls=controls,
        constants=_inverted(hoister.constants),
        forcing=_inverted(hoister.forcing),
        sources=_inverted(hoister.sources),
        varied=varied,
    )


def _inverted(names: Mapping[sp.Expr, sp.Symbol]) -> Definitions:
    return {symbol: expression for expression, symbol in names.items()}


class _Hoister:
    """Gives names to the parts of expressions that need not be worked out at every stage."""

    def __init__(self, varying: set[sp.Symbol]) -> None:
        self.varying = varying
        self.constants: dict[sp.Expr, sp.Symbol] = {}
        self.forcing: dict[sp.Expr, sp.Symbol] = {}
        self.sources: dict[sp.Expr, sp.Symbol] = {}

    def name_mixes(self, expression: sp.Expr) -> sp.Expr:
        for call in sp.ordered(expression.atoms(functions.mix)):
            mixed = _name(self.sources, "_mixed", self.hoist(call.args[0]))
            self.varying.add(mixed)
            expression = expression.xreplace({call: mixed})
        return expression

    def hoist(self, expression: sp.Expr) -> sp.Expr:
        if not expression.free_symbols & self.varying:
            if expression.has(TIME):
                return _name(self.forcing, "_forcing", expression)
            if expression.is_Atom or (-expression).is_Atom:
                return expression
            return _name(self.constants, "_constant", expression)
        if expression.is_Add or expression.is_Mul:
            fixed, rest = expression.as_independent(*self.varying, as_Add=expression.is_Add)
            parts = expression.func.make_args(rest)
            return expression.func(self.hoist(fixed), *map(self.hoist, parts))
        if expression.is_Atom:
            return expression
        return expression.func(*map(self.hoist, expression.args))


def _name(names: dict[sp.Expr, sp.Symbol], prefix: str, expression: sp.Expr) -> sp.Symbol:
    return names.setdefault(expression, sp.Symbol(f"{prefix}{len(names)}"))
