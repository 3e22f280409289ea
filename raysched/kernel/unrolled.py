"""For a few regions: a whole Runge-Kutta step as straight-line code, with no trip to memory."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.kernel.printing import Printer, function
from raysched.kernel.program import tile_lanes
from raysched.kernel.system import DOSE, System
from raysched.model.equations import VACCINATION

_MOST_STATES = 32  # beyond this, compiling takes long and the registers spill anyway
_MOST_REGIONS = 6


def pays(system: System, regions: int) -> bool:
    return regions <= _MOST_REGIONS and regions * len(system.derivatives) <= _MOST_STATES


def steps(system: System, mobility: Floats, dtype: np.dtype) -> list[str]:
    """Two functions, for days with and without doses. Only mobility's 0s and 1s are built in."""
    lanes = tile_lanes(dtype, unrolled=True)
    return [
        function(
            name,
            f"One step of length h {purpose}; w is the mobility, and c has one entry a region.",
            "x, p, f0, f1, f2, c, w, h, next_x",
            f"for j in range(0, {lanes}, width(p)):",
            _Step(system, mobility, lanes, dosed).lines(),
        )
        for name, purpose, dosed in [("step", "with doses", True), ("coast", "without", False)]
    ]


class _Step:
    def __init__(self, system: System, mobility: Floats, lanes: int, dosed: bool) -> None:
        self.system, self.mobility, self.lanes = system, mobility, lanes
        self.printers = [Printer(region) for region in range(len(mobility))]
        swap = {} if dosed else {VACCINATION: sp.S.Zero}
        self.rates = {flow: rate.xreplace(swap) for flow, rate in system.rates.items()}
        self.derivatives = {x: rate.xreplace(swap) for x, rate in system.derivatives.items()}

    def lines(self) -> list[str]:
        body = []
        for stage, (forcing, length) in enumerate(
            [("f0", ""), ("f1", "h / 2"), ("f1", "h / 2"), ("f2", "h")], 1
        ):
            body += [f"# stage {stage}"]
            for region, printer in enumerate(self.printers):
                body += self.states(region, printer, stage, length, forcing)
            for region, printer in enumerate(self.printers):
                body += self.slopes(region, printer, stage, forcing)
        for region in range(len(self.printers)):
            for row, state in enumerate(self.derivatives):
                k1, k2, k3, k4 = (f"_slope{stage}_{state}_{region}" for stage in range(1, 5))
                at = self.at(row, region)
                change = f"h / 6 * ({k1} + 2 * ({k2} + {k3}) + {k4})"
                body.append(f"store(next_x, {at}, load(x, {at}) + {change})")
        return body

    def at(self, row: int, region: int) -> str:
        return f"j + {(row * len(self.printers) + region) * self.lanes}"

    def inputs(self, region: int, forcing: str) -> Mapping[sp.Symbol, str]:
        groups = {
            "p": [*self.system.parameters, *self.system.constants],
            forcing: self.system.forcing,
        }
        return {
            symbol: f"load({array}, {self.at(row, region)})"
            for array, symbols in groups.items()
            for row, symbol in enumerate(symbols)
        }

    def states(
        self, region: int, printer: Printer, stage: int, length: str, forcing: str
    ) -> list[str]:
        lines = []
        for row, state in enumerate(self.derivatives):
            change = f" + {length} * _slope{stage - 1}_{state}_{region}" if length else ""
            lines.append(f"{printer.doprint(state)} = load(x, {self.at(row, region)}){change}")
        sources = {
            sp.Symbol(f"_source{name}"): value for name, value in self.system.sources.items()
        }
        return lines + printer.assignments(sources, {**self.inputs(region, forcing), **sources})

    def slopes(self, region: int, printer: Printer, stage: int, forcing: str) -> list[str]:
        slopes = {sp.Symbol(f"_slope{stage}_{x}"): rate for x, rate in self.derivatives.items()}
        definitions = {
            **self.inputs(region, forcing),
            DOSE: f"c[{region}]",
            **{name: self.mixed(name, region) for name in self.system.sources},
            **self.rates,
            **slopes,
        }
        return printer.assignments(slopes, definitions)

    def mixed(self, name: sp.Symbol, region: int) -> str:
        regions = len(self.printers)
        terms = [
            f"_source{name}_{other}" + ("" if weight == 1 else f" * w[{other * regions + region}]")
            for other, weight in enumerate(self.mobility[:, region])
            if weight != 0
        ]
        # A term with weight 1 goes first, so that every multiplication fuses with an addition.
        return " + ".join(sorted(terms, key=len)) or "0.0"
