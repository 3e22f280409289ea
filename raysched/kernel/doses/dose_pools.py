"""Doses in a model whose state must know who has had one.

A first dose goes to a random person who has had none, and a later one to a random person who has had
the dose before, whatever compartment they are in. So each person has a *status*, which says what
doses they have had. A *pool* is all living people of one status, and a dose acts on each member of
its pool at the rate

    hazard = doses a day / people in the pool.

Further states count each pool, and its members in each compartment. A flow of the model takes the
statuses along in proportion to their shares of the compartment that it leaves. Those who enter the
model have had no dose, and the dead leave their pool.

The hazard is at most 1 a day, so that `S - vaccination` cannot be negative. The doses that this holds
up wait in a backlog, and those for whom the pool has nobody left are lost.
"""

from collections import defaultdict
from typing import NamedTuple

import sympy as sp

from raysched.kernel.doses.dosing import Dosing, Shot
from raysched.model import functions
from raysched.model.equations import POPULATION, DoseFlow, Model, dose_symbol

_FEWEST = 1e-3  # people, so that an empty pool or compartment gives no 0 / 0
_NO_DOSE, _ALL_DOSES = "none", "all"  # statuses

Terms = dict[sp.Symbol, sp.Expr]


class _Outcome(NamedTuple):
    """One possible result of a dose.

    With this chance, a dose takes someone from the status `before` to the status `after`, and along
    whichever of the model's dose flows `moves` leaves their compartment.
    """

    before: str
    after: str
    chance: sp.Expr
    moves: tuple[int, ...]


def course_efficacies(
    shots: tuple[Shot, ...], efficacies: list[sp.Expr]
) -> list[tuple[sp.Expr, sp.Expr]]:
    """The efficacy of each shot's course before it and after it, given each shot's `efficacies`.

    In no scenario does a shot take any away.
    """
    found: list[tuple[sp.Expr, sp.Expr]] = []
    for shot, efficacy in zip(shots, efficacies, strict=True):
        before = found[-1][1] if shot.number > 1 else sp.S.Zero
        found.append((before, functions.maximum(efficacy, before) if shot.number > 1 else efficacy))
    return found


def _all_or_nothing(dosing: Dosing) -> list[list[_Outcome]]:
    """Each shot's outcomes.

    After it, the share of people who have responded is its efficacy. Whoever responded to one dose does so
    to the next, which therefore restores protection that has waned.
    """
    outcomes, shots = [], dosing.shots
    efficacies = [sp.Symbol(name) for name in dosing.efficacy_names]
    for at, (before, after) in enumerate(course_efficacies(shots, efficacies)):
        is_last = at + 1 == len(shots) or shots[at + 1].number == 1
        responded, failed = [_ALL_DOSES] * 2 if is_last else [f"responded{at}", f"failed{at}"]
        unprotected, chance, again = _NO_DOSE, after, []
        if shots[at].number > 1:
            unprotected = f"failed{at - 1}"
            chance = (after - before) / functions.maximum(1 - before, 1e-9)
            again = [_Outcome(f"responded{at - 1}", responded, sp.S.One, (0,))]
        anew = _Outcome(unprotected, responded, chance, (0,))
        outcomes.append([anew, _Outcome(unprotected, failed, 1 - chance, ()), *again])
    return outcomes


def _by_compartment(dosing: Dosing, model: Model) -> list[list[_Outcome]]:
    """Each shot's one outcome. A status is named after the compartment that its dose leads to."""
    outcomes: list[list[_Outcome]] = []
    for shot in dosing.shots:
        moves = tuple(
            index
            for index, flow in enumerate(model.doses)
            if flow.dose == shot.number and flow.vaccine in (None, shot.vaccine)
        )
        before = outcomes[-1][0].after if shot.number > 1 else _NO_DOSE
        outcomes.append([_Outcome(before, f"in_{model.doses[moves[0]].target}", sp.S.One, moves)])
    return outcomes


class PoolEquations:
    """The `rates` of the dose flows, and the `derivatives` and `initial` values of further states.

    There is a control for each shot in each campaign: its doses a day. Campaigns know nothing of each
    other's doses, so each has its own pools.
    """

    def __init__(self, dosing: Dosing, model: Model) -> None:
        self._dosing, self._model = dosing, model
        self._dose_flows = model.doses or (DoseFlow(str(model.susceptible), model.immune),)
        self._outcomes = _by_compartment(dosing, model) if model.doses else _all_or_nothing(dosing)
        self._held = self._statuses_by_compartment()
        self.controls: list[sp.Symbol] = []
        self.rates: Terms = {}
        self.derivatives: Terms = defaultdict(lambda: sp.S.Zero)
        self.initial: Terms = defaultdict(lambda: sp.S.Zero)
        self._moved = [sp.S.Zero] * len(self._dose_flows)
        for campaign in range(len(dosing.campaigns) + 1):
            self._campaign = campaign
            self._add_start()
            self._add_doses()
            self._add_flows()
        self.rates |= {dose_symbol(index): rate for index, rate in enumerate(self._moved)}

    def _first_status(self, compartment: str) -> str:
        """The status of a compartment's people on day 0.

        Only a compartment for one dose says that they have had it.
        """
        for outcome, *_ in self._outcomes if self._model.doses else ():
            if any(self._dose_flows[index].target == compartment for index in outcome.moves):
                return outcome.after
        return _NO_DOSE

    def _move(self, outcome: _Outcome, compartment: str) -> int | None:
        """The dose flow that an outcome takes the people of a compartment along, if there is one."""
        return next((x for x in outcome.moves if self._dose_flows[x].source == compartment), None)

    def _destination(self, outcome: _Outcome, compartment: str) -> str | None:
        index = self._move(outcome, compartment)
        return compartment if index is None else self._dose_flows[index].target

    def _statuses_by_compartment(self) -> dict[str, list[str]]:
        """The statuses that each compartment can come to hold.

        Where that is just one, no further state is needed.
        """
        model, held = self._model, {name: list[str]() for name in self._model.people}
        waiting: list[tuple[str | None, str]] = [
            (name, self._first_status(name)) for name in held if model.initial[sp.Symbol(name)] != 0
        ]
        waiting += [(target, _NO_DOSE) for source, target in model.ends.values() if source is None]
        waiting += [(name, _NO_DOSE) for name in held if self._dosing.campaigns]
        while waiting:
            name, status = waiting.pop()
            if name in held and status not in held[name]:
                held[name].append(status)
                waiting += [(to, status) for source, to in model.ends.values() if source == name]
                waiting += [
                    (self._destination(outcome, name), outcome.after)
                    for of_shot in self._outcomes
                    for outcome in of_shot
                    if outcome.before == status
                ]
        return held

    def _symbol(self, kind: str, *names: object) -> sp.Symbol:
        return sp.Symbol("_".join(map(str, ["", f"{kind}{self._campaign}", *names])))

    def _is_counted(self, status: str, compartment: str | None) -> bool:
        """Whether those members have a state of their own. Those without a dose are the rest."""
        return status != _NO_DOSE and len(self._held.get(compartment or "", ())) > 1

    def _members(self, status: str, compartment: str) -> sp.Expr:
        if self._is_counted(status, compartment):
            return self._symbol("members", self._model.people.index(compartment), status)
        others = [self._members(x, compartment) for x in self._held[compartment] if x != status]
        return sp.Symbol(compartment) - sp.Add(*others)

    def _change(self, status: str, compartment: str | None, rate: sp.Expr) -> None:
        if compartment and self._is_counted(status, compartment):
            self.derivatives[self._members(status, compartment)] += rate

    def _add_start(self) -> None:
        self.initial[self._symbol("pool", _NO_DOSE)] = POPULATION
        for name in self._held if self._campaign == 0 else ():
            status, people = self._first_status(name), self._model.initial[sp.Symbol(name)]
            self.initial[self._symbol("pool", _NO_DOSE)] -= people
            self.initial[self._symbol("pool", status)] += people
            if self._is_counted(status, name):
                self.initial[self._members(status, name)] = people

    def _pool(self, outcomes: list[_Outcome]) -> sp.Expr:
        """The people whom a shot may go to. With the reach `susceptible`, that is one compartment."""
        if self._dosing.reach == "susceptible":
            return sp.Symbol(self._dose_flows[outcomes[0].moves[0]].source)
        return sp.Add(*{self._symbol("pool", outcome.before) for outcome in outcomes})

    def _add_doses(self) -> None:
        doses, backlogs = (
            [self._symbol(kind, at) for at in range(len(self._outcomes))]
            for kind in ("doses", "backlog")
        )
        self.controls += doses
        # Rounding can leave a backlog just below 0. Beside an empty pool, that would give any hazard at all.
        late = [functions.maximum(0, backlog) for backlog in backlogs]
        pools = list(map(self._pool, self._outcomes))
        for at, (outcomes, pool) in enumerate(zip(self._outcomes, pools, strict=True)):
            sharing = [other for other, theirs in enumerate(pools) if theirs == pool]
            held_up = sum(late[other] for other in sharing) + _FEWEST
            waiting = held_up + sum(doses[other] for other in sharing)
            hazard, in_vain = self._symbol("hazard", at), 1 - functions.maximum(0, pool) / held_up
            self.rates[hazard] = (doses[at] + late[at]) / functions.maximum(pool, waiting)
            lost = late[at] * functions.maximum(in_vain, 0)
            self.derivatives[backlogs[at]] = doses[at] - hazard * pool - lost
            for outcome in outcomes:
                self._add_outcome(outcome, hazard * outcome.chance)

    def _add_outcome(self, outcome: _Outcome, rate: sp.Expr) -> None:
        """Add the flows of one outcome of a dose.

        `rate` is that for each person who has the status before.
        """
        if self._dosing.reach == "susceptible":
            for index in outcome.moves:
                self._moved[index] += rate * sp.Symbol(self._dose_flows[index].source)
            return
        before, after = (self._symbol("pool", status) for status in outcome[:2])
        self.derivatives[before] -= rate * before
        self.derivatives[after] += rate * before
        for name in [name for name, held in self._held.items() if outcome.before in held]:
            dosed = rate * self._members(outcome.before, name)
            self._change(outcome.before, name, -dosed)
            self._change(outcome.after, self._destination(outcome, name), dosed)
            if (move := self._move(outcome, name)) is not None:
                self._moved[move] += dosed

    def _add_flows(self) -> None:
        for flow, (source, target) in self._model.ends.items():
            if source not in self._held:
                if target in self._held:
                    self.derivatives[self._symbol("pool", _NO_DOSE)] += flow
                continue
            for status in self._held[source]:
                part = self._part_of(flow, status, source)
                self._change(status, source, -part)
                self._change(status, target, part)
                if flow.name in self._dosing.deaths:
                    self.derivatives[self._symbol("pool", status)] -= part

    def _part_of(self, flow: sp.Symbol, status: str, source: str) -> sp.Expr:
        """The people a day with this status whom a flow moves."""
        everybody, members = sp.Symbol(source), self._members(status, source)
        rate = self._model.rates[flow]
        if members == everybody:
            return flow
        if everybody in sp.Mul.make_args(rate) and not self._model.chance:
            return rate / everybody * members
        share = members / functions.maximum(everybody, _FEWEST)
        return flow * functions.minimum(1, functions.maximum(0, share))
