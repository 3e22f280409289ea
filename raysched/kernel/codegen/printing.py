"""Symbolic assignments as lines of Python."""

from collections.abc import Iterable, Mapping

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from raysched.model.equations import TIME, reachable

LOOP = "for j in range(0, n, width(p)):"


def at_row(row: int) -> str:
    """The offset of a row's entry j, as a person would write it."""
    return {0: "j", 1: "n + j"}.get(row, f"{row} * n + j")


class Printer(StrPrinter):
    """Prints a symbol with its stratum as a suffix, so no model's name can be a name of ours."""

    def __init__(self, stratum: str | int = "k") -> None:
        super().__init__()
        self.stratum = stratum

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return "t" if symbol == TIME else f"{symbol.name}_{self.stratum}"

    def _print_Float(self, number: sp.Number) -> str:
        return repr(float(number))

    _print_Rational = _print_Float

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number) if abs(number) < 2**31 else self._print_Float(number)

    def _print_Pow(self, expression: sp.Expr, rational: bool = False) -> str:
        base, exponent = expression.args
        if not (exponent.is_Integer and abs(exponent) <= 4):
            return f"power({self._print(base)}, {self._print(exponent)})"
        factors = "*".join([self.parenthesize(base, PRECEDENCE["Pow"])] * abs(exponent)) or "1"
        return f"({factors})" if exponent >= 0 else f"(1/({factors}))"

    _print_power = _print_Pow

    def assignments(
        self, wanted: Iterable[sp.Expr], definitions: Mapping[sp.Symbol, sp.Expr | str]
    ) -> list[str]:
        """Lines for those definitions that `wanted` needs. A string is code, taken as it is."""
        symbolic = {
            name: value for name, value in definitions.items() if not isinstance(value, str)
        }
        needed = reachable(wanted, symbolic)
        return [
            f"{self.doprint(name)} = {value if isinstance(value, str) else self.doprint(value)}"
            for name, value in definitions.items()
            if name in needed
        ]


def function(name: str, purpose: str, arguments: str, loop: str, *bodies: list[str]) -> str:
    """A compiled function that is one loop for each body. `n` is a count; t, h, a, b are numbers."""
    scalars = {"n": "int64"} | dict.fromkeys(["t", "h", "a", "b"], "float64")
    kinds = ", ".join(scalars.get(argument, "rows") for argument in arguments.split(", "))
    lines = [
        f'@cfunc(void({kinds}), cache=True, error_model="numpy")',
        f"def {name}({arguments}):",
        f'    """{purpose}"""',
    ]
    for body in bodies:
        lines += [f"    {loop}", *(f"        {line}".rstrip() for line in body or ["pass"])]
    return "\n".join(lines)
