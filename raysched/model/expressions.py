"""Arithmetic in model files, parsed against a whitelist and never evaluated as code."""

import math
import operator
import re
from collections.abc import Callable, Collection

import sympy as sp

from raysched.errors import InputError, unknown
from raysched.model import functions

MAX_LENGTH = 2000
MAX_DEPTH = 32
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def parse(text: str | float, names: Collection[str]) -> sp.Expr:
    """The expression in `text`, which may use `names`, numbers, `pi` and the known functions."""
    text = str(text)
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have {MAX_LENGTH} characters; this has {len(text)}.")
    parser = _Parser(text, names)
    expression = parser.sum(0)
    parser.expect("")
    if expression.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise parser.error("this divides by zero.")
    if any(not math.isfinite(float(number)) for number in expression.atoms(sp.Number)):
        raise parser.error("a number is too large.")
    return expression


def constant(text: str) -> float:
    """The value of arithmetic on numbers alone, such as `1 / 3.5`."""
    value = parse(text, ())
    if not value.is_Number:
        raise InputError(f"{text!r} is not a number.")
    return float(value)


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text = text
        self.names = names
        self.tokens = ["", *reversed(_TOKEN.findall(text))]

    def error(self, problem: str) -> InputError:
        return InputError(f"in {self.text!r}: {problem}")

    def accept(self, *options: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in options else None

    def expect(self, token: str) -> None:
        if self.accept(token) is None:
            raise self.unexpected(repr(token) if token else "an operator (+ - * / ^)")

    def unexpected(self, wanted: str) -> InputError:
        found = repr(self.tokens[-1]) if self.tokens[-1] else "the end"
        return self.error(f"expected {wanted}, but found {found}.")

    def sum(self, depth: int) -> sp.Expr:
        value = self.product(depth)
        while sign := self.accept("+", "-"):
            value = self.arithmetic(sign, value, self.product(depth))
        return value

    def product(self, depth: int) -> sp.Expr:
        value = self.signed(depth)
        while sign := self.accept("*", "/"):
            value = self.arithmetic(sign, value, self.signed(depth))
        return value

    def signed(self, depth: int) -> sp.Expr:
        if depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep.")
        if sign := self.accept("+", "-"):
            value = self.signed(depth + 1)
            return -value if sign == "-" else value
        base = self.atom(depth)
        if self.accept("^", "**"):
            return self.apply(functions.power, math.pow, base, self.signed(depth + 1))
        return base

    def atom(self, depth: int) -> sp.Expr:
        if self.accept("("):
            value = self.sum(depth + 1)
            self.expect(")")
            return value
        if _NUMBER.fullmatch(self.tokens[-1]):
            return self.number(float(self.tokens.pop()))
        if not NAME.fullmatch(self.tokens[-1]):
            raise self.unexpected("a number, a name or '('")
        name = self.tokens.pop()
        if self.accept("("):
            return self.call(name, depth + 1)
        if name == "pi":
            return sp.Float(math.pi)
        if name not in self.names:
            alone = f"{name!r} cannot be used here: write a number, or arithmetic on numbers."
            raise self.error(unknown("name", name, self.names) if self.names else alone)
        return sp.Symbol(name)

    def call(self, name: str, depth: int) -> sp.Expr:
        if name not in functions.CALLABLE:
            raise self.error(unknown("function", name, functions.CALLABLE))
        symbolic, count, numeric = functions.CALLABLE[name]
        arguments = [self.sum(depth)]
        while self.accept(","):
            arguments.append(self.sum(depth))
        self.expect(")")
        if len(arguments) != count:
            raise self.error(f"{name} takes {count} argument(s), not {len(arguments)}.")
        return self.apply(symbolic, numeric, *arguments)

    def arithmetic(self, sign: str, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        if sign == "/" and right.is_zero:
            raise self.error("this divides by zero.")
        return self.apply(_OPERATORS[sign], _OPERATORS[sign], left, right)

    def apply(
        self,
        symbolic: Callable[..., sp.Expr],
        numeric: Callable[..., float] | None,
        *arguments: sp.Expr,
    ) -> sp.Expr:
        # Numbers are combined as floats: SymPy would work 9^9^9 out exactly.
        if numeric is None or not all(argument.is_Number for argument in arguments):
            return symbolic(*arguments)
        try:
            return self.number(numeric(*map(float, arguments)))
        except (ArithmeticError, ValueError):
            raise self.error("a part of it has no finite value.") from None

    def number(self, value: float) -> sp.Expr:
        if not math.isfinite(value):
            raise self.error("a number is too large.")
        return (
            sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e6 else sp.Float(value)
        )
