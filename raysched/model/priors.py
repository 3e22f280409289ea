"""Prior distributions, written as in `lognormal(median=0.2, sigma=0.2)`.

Each family is one class here, listed in `FAMILIES`. Its arguments are expressions, which may name
other parameters. The sampler's compiled density and its gradient are derived from these classes.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from scipy.special import ndtr, ndtri

from raysched.arrays import Floats
from raysched.errors import InputError, unknown
from raysched.model import functions
from raysched.model.expressions import constant, parse
from raysched.model.functions import evaluate, exp, log, log_gamma, normal_cdf, softplus

Values = Mapping[str, Floats | float]  # of the names in a prior's arguments
_CALL = re.compile(r"\s*([A-Za-z_]+)\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True)
class Support:
    """An interval, with a smooth map onto it from the real line, where samplers work."""

    low: sp.Expr
    high: sp.Expr

    def from_line(self, u: sp.Expr) -> sp.Expr:
        if self.low == -sp.oo:
            return u if self.high == sp.oo else self.high - exp(u)
        if self.high == sp.oo:
            return self.low + exp(u)
        return self.low + (self.high - self.low) * functions.logistic(u)

    def to_line(self, x: sp.Expr) -> sp.Expr:
        if self.low == -sp.oo:
            return x if self.high == sp.oo else log(self.high - x)
        if self.high == sp.oo:
            return log(x - self.low)
        return log(x - self.low) - log(self.high - x)

    def log_slope(self, u: sp.Expr) -> sp.Expr:
        """The log of the absolute derivative of `from_line`."""
        if self.low == -sp.oo and self.high == sp.oo:
            return sp.S.Zero
        if self.low == -sp.oo or self.high == sp.oo:
            return u
        return log(self.high - self.low) + u - 2 * softplus(u)


@dataclass(frozen=True)
class Prior:
    """A prior distribution.

    A family defines `normal_on_the_line`, or else both `log_density` and `in_scipy`.
    """

    positive: ClassVar[tuple[str, ...]] = ()  # the arguments that must be above 0
    is_cut_off: ClassVar[bool] = False  # whether the density is above 0 at a finite bound

    @property
    def support(self) -> Support:
        return Support(sp.S.Zero, sp.oo)

    def normal_on_the_line(self) -> tuple[sp.Expr, sp.Expr] | None:
        """The mean and the sd of `support.to_line(x)`, if that is normally distributed."""
        return None

    def log_density(self, x: sp.Expr) -> sp.Expr:
        """Terms that depend on neither x nor the arguments may be left out."""
        raise NotImplementedError

    def in_scipy(self, stats: Any, *arguments: Floats) -> Any:
        """The frozen distribution of `scipy.stats` with these values of the arguments."""
        raise NotImplementedError

    @property
    def arguments(self) -> dict[str, sp.Expr]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def names(self) -> set[str]:
        """The parameters that the arguments name."""
        return {symbol.name for each in self.arguments.values() for symbol in each.free_symbols}

    def quantile(self, shares: Floats | float, values: Values) -> Floats:
        if (normal := self.normal_on_the_line()) is None:
            return self._frozen(values).ppf(shares)
        mean, sd = (evaluate(each, values) for each in normal)
        u = sp.Symbol("_u")
        return evaluate(self.support.from_line(u), {**values, u.name: mean + sd * ndtri(shares)})

    def cdf(self, x: Floats | float, values: Values) -> Floats:
        if (normal := self.normal_on_the_line()) is None:
            return self._frozen(values).cdf(x)
        mean, sd = normal
        value = sp.Symbol("_x")
        return ndtr(evaluate((self.support.to_line(value) - mean) / sd, {**values, value.name: x}))

    def width_on_the_line(self, values: Values) -> Floats:
        """Half the width of the central 68% interval on the real line, which for a normal is its sd."""
        x, ends = sp.Symbol("_x"), self.quantile(np.array([[0.1587], [0.8413]]), values)
        low, high = evaluate(self.support.to_line(x), {**values, x.name: ends})
        return np.abs(high - low) / 2

    def check(self, values: Values) -> None:
        """Refuse arguments that make no distribution."""
        if not np.all(evaluate(self.support.low, values) < evaluate(self.support.high, values)):
            raise InputError("low must be below high.")
        for name in self.positive:
            if not np.all(evaluate(getattr(self, name), values) > 0):
                raise InputError(f"{name} must be above 0.")

    def _frozen(self, values: Values) -> Any:
        from scipy import stats  # slow to import

        return self.in_scipy(stats, *(evaluate(each, values) for each in self.arguments.values()))


@dataclass(frozen=True)
class Uniform(Prior):
    low: sp.Expr
    high: sp.Expr
    is_cut_off = True

    @property
    def support(self) -> Support:
        return Support(self.low, self.high)

    def log_density(self, x: sp.Expr) -> sp.Expr:
        return -log(self.high - self.low)

    def in_scipy(self, stats: Any, *arguments: Floats) -> Any:
        low, high = arguments
        return stats.uniform(low, high - low)


@dataclass(frozen=True)
class Normal(Prior):
    mean: sp.Expr
    sd: sp.Expr
    low: sp.Expr = -sp.oo
    high: sp.Expr = sp.oo
    positive = ("sd",)
    is_cut_off = True

    @property
    def support(self) -> Support:
        return Support(self.low, self.high)

    def normal_on_the_line(self) -> tuple[sp.Expr, sp.Expr] | None:
        return (self.mean, self.sd) if self.support == Support(-sp.oo, sp.oo) else None

    def log_density(self, x: sp.Expr) -> sp.Expr:
        density = -(((x - self.mean) / self.sd) ** 2) / 2 - log(self.sd)
        if not self.names:
            return density
        if self.high == sp.oo:
            return density - log(normal_cdf((self.mean - self.low) / self.sd))
        mass = normal_cdf((self.high - self.mean) / self.sd)
        if self.low != -sp.oo:
            mass -= normal_cdf((self.low - self.mean) / self.sd)
        return density - log(mass)

    def in_scipy(self, stats: Any, *arguments: Floats) -> Any:
        mean, sd, low, high = arguments
        return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


@dataclass(frozen=True)
class LogNormal(Prior):
    median: sp.Expr
    sigma: sp.Expr
    positive = ("median", "sigma")

    def normal_on_the_line(self) -> tuple[sp.Expr, sp.Expr]:
        return log(self.median), self.sigma


@dataclass(frozen=True)
class Gamma(Prior):
    shape: sp.Expr
    rate: sp.Expr
    positive = ("shape", "rate")

    def log_density(self, x: sp.Expr) -> sp.Expr:
        normaliser = self.shape * log(self.rate) - log_gamma(self.shape)
        return normaliser + (self.shape - 1) * log(x) - self.rate * x

    def in_scipy(self, stats: Any, *arguments: Floats) -> Any:
        shape, rate = arguments
        return stats.gamma(shape, scale=1 / rate)


@dataclass(frozen=True)
class Beta(Prior):
    a: sp.Expr
    b: sp.Expr
    positive = ("a", "b")

    @property
    def support(self) -> Support:
        return Support(sp.S.Zero, sp.S.One)

    def log_density(self, x: sp.Expr) -> sp.Expr:
        normaliser = log_gamma(self.a + self.b) - log_gamma(self.a) - log_gamma(self.b)
        return normaliser + (self.a - 1) * log(x) + (self.b - 1) * log(1 - x)

    def in_scipy(self, stats: Any, *arguments: Floats) -> Any:
        return stats.beta(*arguments)


@dataclass(frozen=True)
class Exponential(Prior):
    rate: sp.Expr
    positive = ("rate",)

    def log_density(self, x: sp.Expr) -> sp.Expr:
        return log(self.rate) - self.rate * x

    def in_scipy(self, stats: Any, *arguments: Floats) -> Any:
        return stats.expon(scale=1 / arguments[0])


@dataclass(frozen=True)
class Pooled(Prior):
    """The regional values of a `pooled` parameter.

    They are normal around a shared centre on the line: on the log scale if they are positive, and on the
    logit scale if they have two bounds.
    """

    centre: sp.Expr
    spread: sp.Expr
    low: sp.Expr
    high: sp.Expr
    positive = ("spread",)

    @property
    def support(self) -> Support:
        return Support(self.low, self.high)

    def normal_on_the_line(self) -> tuple[sp.Expr, sp.Expr]:
        return self.support.to_line(self.centre), self.spread


FAMILIES: dict[str, type[Prior]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": LogNormal,
    "gamma": Gamma,
    "beta": Beta,
    "exponential": Exponential,
}


def parse_value(text: str | float, names: Collection[str] = ()) -> float | Prior:
    """A fixed number, or a prior whose arguments may use `names`."""
    call = _CALL.fullmatch(str(text))
    if call is None or call[1] in functions.CALLABLE:
        return constant(str(text))
    if call[1] not in FAMILIES:
        raise InputError(unknown("prior", call[1], FAMILIES))
    prior = FAMILIES[call[1]](**_arguments(call[1], call[2], names))
    if any(each.has(functions.mix) for each in prior.arguments.values()):
        raise InputError(f"in {text!r}: a prior cannot use mix().")
    try:
        if not prior.names:
            prior.check({})
    except InputError as error:
        raise InputError(f"in {text!r}: {error}") from None
    return prior


def _arguments(family: str, text: str, names: Collection[str]) -> dict[str, sp.Expr]:
    expected = {field.name: field.default is MISSING for field in fields(FAMILIES[family])}
    usage = f"write {family}({', '.join(expected)})."
    parts = _split_at_outer_commas(text)
    if len(parts) > len(expected):
        raise InputError(f"too many arguments; {usage}")
    arguments = {}
    for part, by_position in zip(parts, expected, strict=False):
        name, _, value = part.rpartition("=")
        name = name.strip() or by_position
        if name not in expected:
            raise InputError(f"unknown argument {name!r}; {usage}")
        if name in arguments:
            raise InputError(f"{name} is given twice; {usage}")
        arguments[name] = parse(value, names)
    for name, is_required in expected.items():
        if is_required and name not in arguments:
            raise InputError(f"{name} is missing; {usage}")
    return arguments


def _split_at_outer_commas(text: str) -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += {"(": 1, ")": -1}.get(character, 0)
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part for part in parts if part.strip()]
