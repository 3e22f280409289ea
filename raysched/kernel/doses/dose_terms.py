"""The terms that doses add to a model's equations, given the controls that `Dosing` makes."""

from dataclasses import dataclass, field

import sympy as sp

from raysched.kernel.doses.dose_pools import PoolEquations, Terms, course_efficacies
from raysched.kernel.doses.dosing import Dosing, Shot
from raysched.model import functions
from raysched.model.equations import VACCINATION, Model

_ARTANH_TERMS = 7  # an error below 2e-6 for hazards up to 1


@dataclass(frozen=True)
class DoseTerms:
    """Flows, each after those that it uses, and any further states that they need."""

    controls: tuple[sp.Symbol, ...] = ()
    rates: Terms = field(default_factory=dict)
    derivatives: Terms = field(default_factory=dict)
    initial: Terms = field(default_factory=dict)


def dose_terms(dosing: Dosing | None, model: Model) -> DoseTerms:
    if dosing is None or not dosing.shots:
        return DoseTerms()
    if dosing.has_pools:
        pools = PoolEquations(dosing, model)
        states = [*pools.derivatives, *pools.initial]
        derivatives, initial = (
            {x: terms[x] for x in states} for terms in (pools.derivatives, pools.initial)
        )
        return DoseTerms(tuple(pools.controls), pools.rates, derivatives, initial)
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
    """What each shot adds to the efficacy of its course."""
    efficacies = [shot.efficacy for shot in shots]
    formulas = [sp.Symbol(x) if isinstance(x, str) else sp.Float(x[0]) for x in efficacies]
    return [after - before for before, after in course_efficacies(shots, formulas)]
