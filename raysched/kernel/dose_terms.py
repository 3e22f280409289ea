"""The terms that doses add to a model's equations, given the controls that `Dosing` makes."""

from dataclasses import dataclass, field

import sympy as sp

from raysched.kernel.dosing import Dosing, Shot
from raysched.model import functions
from raysched.model.equations import POPULATION, VACCINATION, Model, dose_symbol

_ARTANH_TERMS = 7  # an error below 2e-6 for hazards up to 1
_FEWEST = 1e-3  # people in a pool, so that an empty one gives no 0 / 0

_Terms = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class DoseTerms:
    """Flows, each after those that it uses, and any further states that they need."""

    controls: tuple[sp.Symbol, ...] = ()
    rates: _Terms = field(default_factory=dict)
    derivatives: _Terms = field(default_factory=dict)
    initial: _Terms = field(default_factory=dict)


def dose_terms(dosing: Dosing | None, model: Model) -> DoseTerms:
    if dosing is None or not dosing.shots:
        return DoseTerms()
    if dosing.own_compartments:
        return _between_compartments(dosing, model)
    susceptible = sp.Symbol(model.susceptible)
    gains = [sp.S.One] if dosing.is_summed else _gains(dosing.shots)
    if dosing.reach == "susceptible":
        doses = _numbered("_doses", len(gains))
        immunised = sum(gain * each for gain, each in zip(gains, doses, strict=True))
        return DoseTerms(doses, {VACCINATION: functions.minimum(immunised, susceptible)})
    hazard, ratio, square = sp.symbols("_hazard _ratio _square")
    if dosing.is_summed:
        return DoseTerms((hazard,), {VACCINATION: hazard * susceptible})
    # The hazard is log(a / b), for the unprotected shares a and b at the day's start and end.
    # That equals 2 artanh((a - b) / (a + b)), whose series is much quicker than a logarithm.
    differences, totals = _numbered("_dosed", len(gains)), _numbered("_undosed", len(gains))
    series = sp.S.Zero
    for order in reversed(range(_ARTANH_TERMS)):
        series = series * square + sp.Rational(2, 2 * order + 1)
    protected = sum(gain * each for gain, each in zip(gains, differences, strict=True))
    unprotected = 2 - sum(gain * (2 - each) for gain, each in zip(gains, totals, strict=True))
    rates = {
        ratio: protected / functions.maximum(unprotected, protected + 1e-12),
        square: ratio * ratio,
        hazard: ratio * series,
        VACCINATION: hazard * susceptible,
    }
    return DoseTerms((*differences, *totals), rates)


def _numbered(name: str, count: int) -> tuple[sp.Symbol, ...]:
    return tuple(sp.Symbol(f"{name}{index or ''}") for index in range(count))


def _gains(shots: tuple[Shot, ...]) -> list[sp.Expr]:
    """What each shot adds to the efficacy of its course. In no scenario does one take any away."""
    gains, so_far = [], sp.S.Zero
    for shot in shots:
        own = shot.efficacy
        efficacy = sp.Symbol(own) if isinstance(own, str) else sp.Float(own[0])
        before = so_far if shot.number > 1 else sp.S.Zero
        so_far = functions.maximum(efficacy, before) if shot.number > 1 else efficacy
        gains.append(so_far - before)
    return gains


def _between_compartments(dosing: Dosing, model: Model) -> DoseTerms:
    """A dose goes to a random member of a pool: all who have had the dose before, infected or not.

    Further states count each pool. The hazard is at most 1 a day, and the doses that this holds up
    wait in a backlog. With the reach `susceptible`, the pool is the compartment itself.
    """
    doses = _numbered("_doses", len(dosing.shots))
    backlogs, hazards = _numbered("_backlog", len(doses)), _numbered("_hazard", len(doses))
    flows = [
        [x for x in model.doses if x.dose == shot.number and x.vaccine in (None, shot.vaccine)]
        for shot in dosing.shots
    ]
    prefix = "_pool_" if dosing.reach == "everyone" else ""
    pools = {own[0].source: sp.Symbol(prefix + own[0].source) for own in flows}
    initial = dict.fromkeys(backlogs, sp.S.Zero)
    if prefix:
        initial |= {pool: model.initial[sp.Symbol(name)] for name, pool in pools.items()}
        ends = {sp.Symbol(x.target) for x in model.doses if x.target}
        initial[pools[flows[0][0].source]] = POPULATION - sum(model.initial[x] for x in ends)
    rates, derivatives = {}, dict.fromkeys(initial, sp.S.Zero)
    for at, (main, *_) in enumerate(flows):
        sharing = [other for other, own in enumerate(flows) if own[0].source == main.source]
        waiting, pool = sum(doses[x] + backlogs[x] for x in sharing), pools[main.source]
        rates[hazards[at]] = (doses[at] + backlogs[at]) / functions.maximum(pool, waiting + _FEWEST)
        derivatives[backlogs[at]] = doses[at] - hazards[at] * pool
        for name, sign in ((main.source, -1), (main.target, 1)):
            if prefix and name in pools:
                derivatives[pools[name]] += sign * hazards[at] * pool
    for index, flow in enumerate(model.doses):
        hazard = sum(each for each, own in zip(hazards, flows, strict=True) if flow in own)
        rates[dose_symbol(index)] = hazard * sp.Symbol(flow.source)
    return DoseTerms(doses, rates, derivatives, initial)
