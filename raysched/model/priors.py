"""Prior distributions, written as in `lognormal(median=0.2, sigma=0.2)`."""

import math
import re
from dataclasses import dataclass
from typing import Any

from raysched.errors import InputError, unknown
from raysched.model.expressions import constant

# Each family's arguments, with the defaults of those that may be left out.
FAMILIES: dict[str, dict[str, float | None]] = {
    "uniform": {"low": None, "high": None},
    "normal": {"mean": None, "sd": None, "low": -math.inf, "high": math.inf},
    "lognormal": {"median": None, "sigma": None},
    "gamma": {"shape": None, "rate": None},
    "beta": {"a": None, "b": None},
    "exponential": {"rate": None},
}
_CALL = re.compile(r"\s*([A-Za-z_]+)\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True)
class Prior:
    """A family, its first two arguments, and the interval on which it is positive."""

    family: str
    first: float
    second: float
    low: float
    high: float

    def distribution(self) -> Any:
        """The same prior as a frozen SciPy distribution."""
        from scipy import stats

        a, b = self.first, self.second
        match self.family:
            case "uniform":
                return stats.uniform(a, b - a)
            case "normal":
                return stats.truncnorm((self.low - a) / b, (self.high - a) / b, a, b)
            case "lognormal":
                return stats.lognorm(b, scale=a)
            case "gamma":
                return stats.gamma(a, scale=1 / b)
            case _:
                return stats.beta(a, b)


def parse_value(text: str | float) -> float | Prior:
    """A fixed number, or a prior."""
    call = _CALL.fullmatch(str(text))
    if call is None or call[1] in ("exp", "log", "sqrt"):
        return constant(str(text))
    family = call[1]
    if family not in FAMILIES:
        raise InputError(unknown("prior", family, FAMILIES))
    given = _arguments(family, call[2])
    low = given.get("low", 0.0)
    high = given.get("high", 1.0 if family == "beta" else math.inf)
    if low >= high:
        raise InputError(f"in {text!r}: low must be below high.")
    for name, value in given.items():
        if name not in ("low", "high", "mean") and value <= 0:
            raise InputError(f"in {text!r}: {name} must be above 0.")
    if family == "exponential":
        return Prior("gamma", 1.0, given["rate"], low, high)
    first, second, *_ = given.values()
    return Prior(family, first, second, low, high)


def _arguments(family: str, text: str) -> dict[str, float]:
    values = dict(FAMILIES[family])
    names = list(values)
    usage = f"write {family}({', '.join(names)})."
    parts = [part for part in text.split(",") if part.strip()]
    if len(parts) > len(names):
        raise InputError(f"too many arguments; {usage}")
    seen = set()
    for position, part in enumerate(parts):
        name, _, value = part.rpartition("=")
        name = name.strip() or names[position]
        if name not in values:
            raise InputError(f"unknown argument {name!r}; {usage}")
        if name in seen:
            raise InputError(f"{name} is given twice; {usage}")
        seen.add(name)
        values[name] = constant(value)
    if missing := [name for name, number in values.items() if number is None]:
        raise InputError(f"{missing[0]} is missing; {usage}")
    return {name: number for name, number in values.items() if number is not None}
