"""A model's equations: checked, symbolic, and the same in every stratum."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from raysched.errors import InputError, Key, blame, unknown
from raysched.model import functions
from raysched.model.chance import Chance
from raysched.model.expressions import NAME, parse

MAX_COMPARTMENTS = 64
MAX_FLOWS = 256
TIME, POPULATION, RAMP, VACCINATION, ONSET = sp.symbols("t N ramp vaccination onset")
STEEPNESS = sp.Symbol("_steepness")  # of the ramp; no name of a user's starts with an underscore
_BUILT_IN = ("t", "N", "ramp", "vaccination")
_RESERVED = {*_BUILT_IN, "onset", "pi", "rest", "weight", "chain", "draw"}

Formula = str | float


@dataclass(frozen=True)
class Flow:
    """People a day from `source` to `target`; either may be outside the model (None)."""

    source: str | None
    target: str | None
    rate: Formula = 0


@dataclass(frozen=True)
class DoseFlow:
    """Whom the dose with this number moves, and where; of any vaccine, unless one is named."""

    source: str
    target: str | None
    dose: int = 1
    vaccine: str | None = None


def restored_symbol(state: str) -> sp.Symbol:
    """The parameter that is a state's first value, where a scenario gives that."""
    return sp.Symbol(f"_first_{state}")


def dose_symbol(index: int) -> sp.Symbol:
    """The people a day whom one of a model's `doses` moves."""
    return sp.Symbol(f"_vaccination{index}") if index else VACCINATION


@dataclass(frozen=True)
class Output:
    """An expression's value or, if `integrated`, its integral since day 0."""

    expression: sp.Expr
    integrated: bool = False


@dataclass(frozen=True)
class Model:
    """A model's equations.

    `rates` names the flows, each after those that it uses; `derivatives` may refer to them.
    """

    compartments: tuple[str, ...]
    parameters: tuple[str, ...]
    rates: Mapping[sp.Symbol, sp.Expr]
    derivatives: Mapping[sp.Symbol, sp.Expr]
    initial: Mapping[sp.Symbol, sp.Expr]
    susceptible: str | None  # the compartment that doses take people from
    immune: str | None  # and the one that they put them in
    counts_people: bool  # built from flows, so no compartment may be negative
    absorbing: frozenset[sp.Symbol]  # compartments that nobody leaves
    infections: sp.Expr  # people newly infected a day
    # What stands for each drifting parameter, wherever an expression names it.
    drifting: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    doses: tuple[DoseFlow, ...] = ()  # if each dose has a compartment of its own
    chance: Chance | None = None  # without it, the model is its differential equations
    restored: tuple[str, ...] = ()  # the states that a scenario gives, in place of `initial`

    @property
    def right_hand_sides(self) -> sp.Tuple:
        """All rates and derivatives, for asking what they use."""
        return sp.Tuple(*self.rates.values(), *self.derivatives.values())

    @cached_property
    def ends(self) -> dict[sp.Symbol, tuple[str | None, str | None]]:
        """The compartments that each flow leaves and enters; None is outside the model."""

        def end(flow: sp.Symbol, sign: int) -> str | None:
            changes = self.derivatives.items()
            return next((x.name for x, change in changes if change.coeff(flow) == sign), None)

        return {flow: (end(flow, -1), end(flow, 1)) for flow in self.rates}

    @cached_property
    def people(self) -> list[str]:
        """The compartments that flows and doses join to the susceptible.

        Others hold such as bacteria in water, mosquitoes or a running count.
        """
        return self.joined_to({self.susceptible})

    def joined_to(self, compartments: set[str | None]) -> list[str]:
        """These compartments, and all that flows and doses join to them."""
        links = [*self.ends.values(), (self.susceptible, self.immune)]
        links += [(dose.source, dose.target) for dose in self.doses]
        found = set(compartments)
        for _ in self.compartments:
            found |= {end for link in links if found & set(link) - {None} for end in link}
        return [name for name in self.compartments if name in found]

    @cached_property
    def counters(self) -> dict[sp.Symbol, sp.Symbol]:
        """The name of a running count for each flow of infections, and for any beside one, such as importations."""
        ends = {pair for flow, pair in self.ends.items() if self.infections.has(flow)}
        flows = [flow for flow, pair in self.ends.items() if pair in ends]
        return {flow: sp.Symbol(f"_counted_{flow}") for flow in flows}

    def with_counters(self) -> "Model":
        """The model in which those counts are further states."""
        derivatives = {**self.derivatives, **{state: flow for flow, state in self.counters.items()}}
        initial = {**self.initial, **dict.fromkeys(self.counters.values(), sp.S.Zero)}
        return replace(self, derivatives=derivatives, initial=initial)

    def expression(self, text: Formula) -> sp.Expr:
        """An expression of this model's compartments, flows and parameters."""
        flows = [flow.name for flow in self.rates]
        names = [*self.compartments, *self.parameters, *flows, *_BUILT_IN]
        return _checked_mixing(parse(text, names), flows).xreplace(self.drifting)

    def with_drift(self, drifting: dict[sp.Symbol, sp.Expr]) -> "Model":
        """The model with these expressions, of further parameters, in place of some of its own."""

        def rewritten(equations: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
            return {name: each.xreplace(drifting) for name, each in equations.items()}

        return replace(
            self,
            rates=rewritten(self.rates),
            derivatives=rewritten(self.derivatives),
            initial=rewritten(self.initial),
            infections=self.infections.xreplace(drifting),
            drifting=drifting,
        )


def build_model(
    compartments: Sequence[str],
    parameters: Sequence[str],
    flows: Mapping[str, Flow],
    derivatives: Mapping[str, Formula],
    initial: Mapping[str, Formula],
    vaccination: Flow | None,
    infections: Sequence[str] = (),
    doses: Sequence[DoseFlow] = (),
) -> Model:
    """Check a declared model and turn its text into symbols. `doses` replace `vaccination`."""
    if doses:
        _check_doses(doses, bool(flows))
        vaccination = Flow(doses[0].source, doses[0].target)
    _check_names({"compartments": compartments, "parameters": parameters, "flows": list(flows)})
    if len(compartments) > MAX_COMPARTMENTS or len(flows) > MAX_FLOWS:
        limit = f"{MAX_COMPARTMENTS} compartments and {MAX_FLOWS} flows"
        raise InputError(f"a model may have {limit}.", ("model",))
    if bool(flows) == bool(derivatives):
        raise InputError("give either `flows` or `derivatives`.", ("model",))
    names = [*compartments, *parameters, *flows, *_BUILT_IN]
    change = {sp.Symbol(name): sp.S.Zero for name in compartments}
    rates = {}
    for name, flow in flows.items():
        _connect(change, sp.Symbol(name), flow, ("model", "flows", name))
        with blame("model", "flows", name, "rate"):
            rates[sp.Symbol(name)] = _checked_mixing(parse(flow.rate, names), flows)
    if vaccination:
        # A model of plain derivatives writes the term itself; its compartments are only checked.
        _connect(
            change if flows else dict(change), VACCINATION, vaccination, ("model", "vaccination")
        )
    for index, dose in list(enumerate(doses))[1:]:
        key = ("model", "vaccination", index)
        _connect(change, dose_symbol(index), Flow(dose.source, dose.target), key)
    for name, text in derivatives.items():
        with blame("model", "derivatives", name):
            _check_compartment(name, compartments)
            change[sp.Symbol(name)] = _checked_mixing(parse(text, names), flows)
    if derivatives and (missing := [name for name in compartments if name not in derivatives]):
        raise InputError(f"{missing[0]} has no derivative.", ("model", "derivatives"))
    start = _initial_state(initial, compartments, parameters)
    if vaccination and not any(rate.has(VACCINATION) for rate in change.values()):
        problem = "no derivative has the term `vaccination`, so doses would do nothing."
        raise InputError(problem, ("model", "vaccination"))
    entered = {flow.target for flow in flows.values()}
    susceptible = vaccination.source if vaccination else None
    if flows and susceptible and susceptible not in entered and start[sp.Symbol(susceptible)] == 0:
        raise InputError(
            f"{susceptible} starts empty and stays so. Add `{susceptible}: rest`.",
            ("model", "initial"),
        )
    left = {flow.source for flow in [*flows.values(), vaccination] if flow}
    left |= {dose.source for dose in doses}
    with blame("model", "infections"):
        infected = [_checked_mixing(parse(text, names), flows) for text in infections]
        if len(set(infected)) < len(infected):
            raise InputError("a flow is listed twice.")
    if vaccination and not infections:
        infected = _likely_infections(flows, rates, change, vaccination, doses)
    return Model(
        compartments=tuple(compartments),
        parameters=tuple(parameters),
        rates=_in_order_of_use(rates),
        derivatives=change,
        initial=start,
        susceptible=susceptible,
        immune=vaccination.target if vaccination else None,
        counts_people=bool(flows),
        absorbing=frozenset(sp.Symbol(x) for x in compartments if flows and x not in left),
        infections=sp.Add(*infected),
        doses=tuple(doses),
    )


def _check_doses(doses: Sequence[DoseFlow], has_flows: bool) -> None:
    key = ("model", "vaccination")
    if not has_flows:
        raise InputError("a compartment for each dose needs a model of `flows`.", key)
    if doses[0].dose != 1:
        raise InputError("the list begins with the first dose, as given to the susceptible.", key)
    for index, flow in enumerate(doses):
        before = [each.target for each in doses if each.dose == flow.dose - 1]
        if flow.dose > 1 and flow.source not in before:
            problem = f"dose {flow.dose} takes people from {flow.source}, where no dose {flow.dose - 1} puts them."
            raise InputError(problem, (*key, index))


def _likely_infections(
    flows: Mapping[str, Flow],
    rates: Mapping[sp.Symbol, sp.Expr],
    derivatives: Mapping[sp.Symbol, sp.Expr],
    vaccination: Flow,
    doses: Sequence[DoseFlow],
) -> list[sp.Expr]:
    """The infections of a model that names none: the flows out of the susceptible or the vaccinated whose
    rates depend on other people.

    Failing those, all that leaves the susceptible other than by doses.
    """
    contagious, exposed = [], {vaccination.source, vaccination.target, *(x.target for x in doses)}
    for name, flow in flows.items():
        if flow.target and flow.source and flow.source in exposed:
            others = derivatives.keys() - {sp.Symbol(flow.source)}
            if reachable([sp.Symbol(name)], rates) & others:
                contagious.append(sp.Symbol(name))
    change = derivatives[sp.Symbol(vaccination.source)].xreplace({VACCINATION: 0})
    leaving = [-term for term in sp.Add.make_args(change) if term.could_extract_minus_sign()]
    return contagious or leaving


def reachable(
    expressions: Iterable[sp.Expr], definitions: Mapping[sp.Symbol, sp.Expr]
) -> set[sp.Symbol]:
    """The symbols that `expressions` depend on, directly or through `definitions`."""
    found: set[sp.Symbol] = set()
    waiting = list(expressions)
    while waiting:
        new = waiting.pop().free_symbols - found
        found |= new
        waiting += [definitions[symbol] for symbol in new if symbol in definitions]
    return found


def _check_names(groups: Mapping[str, Sequence[str]]) -> None:
    seen: set[str] = set()
    for group, names in groups.items():
        for name in names:
            with blame("model", group, name):
                if not NAME.fullmatch(name) or len(name) > 64:
                    raise InputError(
                        f"{name!r} is no valid name. Use up to 64 ASCII letters, digits and "
                        "underscores, starting with a letter."
                    )
                if name in _RESERVED or name in functions.CALLABLE:
                    raise InputError(f"{name!r} has a meaning of its own; choose another name.")
                if name in seen:
                    raise InputError(f"the name {name!r} is used twice.")
            seen.add(name)


def _check_compartment(name: str, compartments: Collection[str]) -> None:
    if name not in compartments:
        raise InputError(unknown("compartment", name, compartments))


def _connect(change: dict[sp.Symbol, sp.Expr], rate: sp.Symbol, flow: Flow, key: Key) -> None:
    if flow.source == flow.target:
        raise InputError("`from` and `to` must differ, and one of them must be given.", key)
    for end, name, sign in (("from", flow.source, -1), ("to", flow.target, 1)):
        if name is not None:
            with blame(*key, end):
                _check_compartment(name, [compartment.name for compartment in change])
            change[sp.Symbol(name)] += sign * rate


def _checked_mixing(expression: sp.Expr, flows: Collection[str]) -> sp.Expr:
    for call in expression.atoms(functions.mix):
        inner = call.args[0]
        if inner.has(functions.mix, VACCINATION, *map(sp.Symbol, flows)):
            raise InputError("mix() takes compartments and parameters, not flows or another mix().")
    return expression


def _in_order_of_use(rates: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    ordered: dict[sp.Symbol, sp.Expr] = {}
    while waiting := [flow for flow in rates if flow not in ordered]:
        ready = [flow for flow in waiting if rates[flow].free_symbols.isdisjoint(waiting)]
        if not ready:
            key = ("model", "flows", waiting[0].name, "rate")
            raise InputError("this rate depends on itself, directly or through other flows.", key)
        ordered |= {flow: rates[flow] for flow in ready}
    return ordered


def _initial_state(
    initial: Mapping[str, Formula], compartments: Sequence[str], parameters: Sequence[str]
) -> dict[sp.Symbol, sp.Expr]:
    state = {sp.Symbol(name): sp.S.Zero for name in compartments}
    rest = [name for name, text in initial.items() if text == "rest"]
    for name, text in initial.items():
        with blame("model", "initial", name):
            _check_compartment(name, compartments)
            if name in rest[1:]:
                raise InputError(f"{rest[0]} already takes the rest of the population.")
            if name not in rest:
                state[sp.Symbol(name)] = parse(text, [*parameters, "N"])
                if state[sp.Symbol(name)].has(functions.mix):
                    raise InputError("the initial state cannot use mix().")
    if rest:
        state[sp.Symbol(rest[0])] = POPULATION - sp.Add(*state.values())
    return state
