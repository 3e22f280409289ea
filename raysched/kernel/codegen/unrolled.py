"""For a few strata: Runge-Kutta as straight-line code, with the mixing done in registers.

This is a second way to take a step. It is kept since, on the paper's models, it solves about three times as
fast as `stepper` does, and differentiates twice as fast.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.kernel.codegen.adjoint import reverse
from raysched.kernel.codegen.printing import Printer, function
from raysched.kernel.codegen.system import System
from raysched.kernel.native.rows import padded
from raysched.kernel.program import tile_lanes
from raysched.model.strata import Strata

_MOST_STATES = 32  # beyond this, compiling takes long and the registers spill anyway
_MOST_STRATA = 6
# Each stage's forcing, how far ahead the next stage lies, and its slope's weight in the step.
_STAGES = [
    ("f0", "h / 2", "h / 6"),
    ("f1", "h / 2", "h / 3"),
    ("f1", "h", "h / 3"),
    ("f2", "", "h / 6"),
]

_Code = Mapping[sp.Symbol, sp.Expr | str]


def pays(system: System, strata: Strata) -> bool:
    states = len(strata) * len(system.derivatives)
    if sp.Tuple(*system.sources.values()).has(*system.controls):
        return False
    return len(strata.axes) == 1 and len(strata) <= _MOST_STRATA and states <= _MOST_STATES


def functions(system: System, mobility: Floats, dtype: np.dtype) -> list[str]:
    """Whole steps, and single stages for the way back: a whole step of that compiles too slowly.

    Only mobility's 0s and 1s are built in.
    """
    strata = [_Stratum(system, mobility, dtype, k) for k in range(len(mobility))]
    written = [
        (
            "step",
            "One step; w is the mobility, and c has one entry a stratum.",
            "x, p, f0, f1, f2, c, w, h, next_x",
            _step(strata),
        ),
        (
            "next_stage",
            "The next stage's state.",
            "x, p, f, c, w, base, a, next_x",
            _next_stage(strata),
        ),
        (
            "stage_back",
            "The adjoint of a stage: the running total, and the seeds g of the stage before.",
            "x, p, f, c, w, g, gv, base, a, b, total, next_total",
            _stage_back(strata),
        ),
    ]
    loop = f"for j in range(0, {tile_lanes(dtype, unrolled=True)}, width(p)):"
    return [function(name, text, inputs, loop, body) for name, text, inputs, body in written]


def _step(strata: list["_Stratum"]) -> list[str]:
    body = []
    for stage, (forcing, offset, weight) in enumerate(_STAGES):
        body += [f"# stage {stage + 1}", "fence()"]
        for stratum in strata:
            body += stratum.states(forcing, carried=stage > 0)
        for stratum in strata:
            body += stratum.slopes(forcing)
            # A running total, so that no slope outlives its stage.
            for state, at in stratum.places():
                so_far = f"_total_{state}" if stage else state
                total = f"{so_far} + {weight} * _slope_{state}"
                if offset:
                    body.append(f"_next_{state} = load(x, {at}) + {offset} * _slope_{state}")
                    body.append(f"_total_{state} = {total}")
                else:
                    body.append(f"store(next_x, {at}, {total})")
    return body


def _next_stage(strata: list["_Stratum"]) -> list[str]:
    body = [line for stratum in strata for line in stratum.states("f")]
    for stratum in strata:
        body += stratum.slopes("f") + [
            f"store(next_x, {at}, load(base, {at}) + a * _slope_{state})"
            for state, at in stratum.places()
        ]
    return body


def _stage_back(strata: list["_Stratum"]) -> list[str]:
    body = ["fence()", *(line for stratum in strata for line in stratum.states("f"))]
    body += [line for stratum in strata for line in stratum.rates_back()]
    for stratum in strata:
        body += stratum.sources_back()
        for state, at in stratum.places():
            body += [
                f"store(g, {at}, b * load(base, {at}) + a * _change_{state})",
                f"store(next_total, {at}, load(total, {at}) + _change_{state})",
            ]
    return body


class _Stratum:
    """The lines of code for one stratum."""

    def __init__(self, system: System, mobility: Floats, dtype: np.dtype, k: int) -> None:
        self.system, self.mobility, self.k = system, mobility, k
        self.lanes = tile_lanes(dtype, unrolled=True)
        stride = padded(len(mobility), dtype)
        self.controls = {name: f"c[{row * stride + k}]" for row, name in enumerate(system.controls)}
        self.printer = Printer(k)
        self.rates, self.derivatives = system.rates, system.derivatives

    def places(self) -> list[tuple[str, str]]:
        """Each state's name and offset."""
        return [(f"{state}_{self.k}", self._at(row)) for row, state in enumerate(self.derivatives)]

    def states(self, forcing: str, carried: bool = False) -> list[str]:
        """The states, and what they contribute to mixing."""
        lines = [
            f"{state} = _next_{state}" if carried else f"{state} = load(x, {at})"
            for state, at in self.places()
        ]
        sources = {sp.Symbol(f"_source{name}"): x for name, x in self.system.sources.items()}
        return lines + self._assign(sources, self._inputs(forcing))

    def slopes(self, forcing: str) -> list[str]:
        slopes = {sp.Symbol(f"_slope_{x}"): rate for x, rate in self.derivatives.items()}
        return self._assign(slopes, self._flows(forcing))

    def rates_back(self) -> list[str]:
        """The gradients of the controls, of what is mixed, and of the states but for mixing."""
        seeded = {sp.Symbol(f"_seed_{x}"): rate for x, rate in self.derivatives.items()}
        steps, gradient = reverse(self.system, seeded)
        wanted = {
            sp.Symbol(f"_direct_{x}"): gradient[x] for x in [*self.derivatives, *self.controls]
        }
        wanted |= {sp.Symbol(f"_met{name}"): gradient[name] for name in self.system.sources}
        lines = self._assign(wanted, {**self._flows("f"), **self._loads("g", seeded), **steps})
        for row, control in enumerate(self.controls):
            at = self._at(row)
            lines.append(f"store(gv, {at}, load(gv, {at}) + _direct_{control}_{self.k})")
        return lines

    def sources_back(self) -> list[str]:
        """The whole gradients of the states."""
        sources = self.system.sources
        given = {
            sp.Symbol(f"_given{name}"): self._mix(f"_met{name}", back=True) for name in sources
        }
        _, gradient = reverse(self.system, dict(zip(given, sources.values(), strict=True)))
        changes = {
            sp.Symbol(f"_change_{x}"): sp.Symbol(f"_direct_{x}") + gradient[x]
            for x in self.derivatives
        }
        return self._assign(changes, {**self._inputs("f"), **given})

    def _assign(self, wanted: _Code, known: _Code) -> list[str]:
        return self.printer.assignments(wanted, {**known, **wanted})

    def _at(self, row: int) -> str:
        return f"j + {(row * len(self.mobility) + self.k) * self.lanes}"

    def _loads(self, array: str, symbols: Iterable[sp.Symbol]) -> _Code:
        return {symbol: f"load({array}, {self._at(row)})" for row, symbol in enumerate(symbols)}

    def _inputs(self, forcing: str) -> _Code:
        parameters = self._loads("p", [*self.system.parameters, *self.system.constants])
        return {**parameters, **self._loads(forcing, self.system.forcing)}

    def _flows(self, forcing: str) -> _Code:
        mixed = {name: self._mix(f"_source{name}") for name in self.system.sources}
        return {**self._inputs(forcing), **self.controls, **mixed, **self.rates}

    def _mix(self, name: str, back: bool = False) -> str:
        """The sum over strata of `name`, by this stratum's column of the mobility or, `back`, row."""
        entries = np.arange(self.mobility.size).reshape(self.mobility.shape)
        terms = [
            f"{name}_{other}" + ("" if weight == 1 else f" * w[{entry}]")
            for other, entry in enumerate(entries[self.k] if back else entries[:, self.k])
            if (weight := self.mobility.flat[entry]) != 0
        ]
        # A term with weight 1 goes first, so that every multiplication fuses with an addition.
        return " + ".join(sorted(terms, key=len)) or "0.0"
