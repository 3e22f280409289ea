"""How observations scatter around their means. A kind of noise is an entry of `NOISES` and a
branch of `log_density`, and perhaps of `log_normaliser`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats
from raysched.inference.posterior.graph import log_gamma
from raysched.kernel.native.cache import compiled, inlined, internal

_NORMAL, _LOGNORMAL, _POISSON, _NEGATIVE_BINOMIAL, _TAYLOR = range(5)
LEAST_MEAN = 1e-9  # keeps a count possible, however unlikely, where the model expects none
_LEAST_OVERDISPERSION = 1e-8  # below this, differences of log-gammas are rounding error


class Noise(NamedTuple):
    """One kind of noise.

    The functions take arrays of means and of the dispersion, the noise's one parameter.
    """

    code: int
    dispersion: str | None  # the name of that parameter in a study
    default_prior: Callable[[Floats], str]  # of the dispersion, given the observed values
    is_count: bool
    can_give: Callable[[float], bool]  # whether the least observed value is possible
    sd: Callable[[Floats, Floats], Floats]
    sample: Callable[[Floats, Floats, np.random.Generator], Floats]


def _positive(mean: Floats) -> Floats:
    return np.maximum(mean, LEAST_MEAN)


def _poisson(mean: Floats, dispersion: Floats, rng: np.random.Generator) -> Floats:
    return np.asarray(rng.poisson(np.clip(mean, LEAST_MEAN, 1e15)), float)


def _negative_binomial(mean: Floats, dispersion: Floats, rng: np.random.Generator) -> Floats:
    shape = 1 / (dispersion + _LEAST_OVERDISPERSION)
    return _poisson(rng.gamma(shape, _positive(mean) / shape), dispersion, rng)


def _prior_of_sd(values: Floats) -> str:
    size = float(values.std() or np.abs(values).max() or 1)
    return f"lognormal({0.1 * size!r}, 2)"


NOISES = {
    "negative_binomial": Noise(
        code=_NEGATIVE_BINOMIAL,
        dispersion="overdispersion",
        default_prior=lambda values: "exponential(5)",
        is_count=True,
        can_give=lambda value: value >= 0,
        sd=lambda mean, overdispersion: np.sqrt(_positive(mean) + overdispersion * mean**2),
        sample=_negative_binomial,
    ),
    # A negative binomial whose extra variance grows as the mean to the power 1.5 (Taylor 1961).
    "taylor": Noise(
        code=_TAYLOR,
        dispersion="overdispersion",
        default_prior=lambda values: "exponential(1)",
        is_count=True,
        can_give=lambda value: value >= 0,
        sd=lambda mean, extra: np.sqrt(_positive(mean) + extra * _positive(mean) ** 1.5),
        sample=lambda mean, extra, rng: _negative_binomial(
            mean, extra / np.sqrt(_positive(mean)), rng
        ),
    ),
    "poisson": Noise(
        code=_POISSON,
        dispersion=None,
        default_prior=lambda values: "0",
        is_count=True,
        can_give=lambda value: value >= 0,
        sd=lambda mean, _: np.sqrt(_positive(mean)),
        sample=_poisson,
    ),
    "normal": Noise(
        code=_NORMAL,
        dispersion="sd",
        default_prior=_prior_of_sd,
        is_count=False,
        can_give=lambda value: True,
        sd=lambda mean, sd: np.broadcast_to(sd, mean.shape),
        sample=lambda mean, sd, rng: rng.normal(mean, sd),
    ),
    "lognormal": Noise(
        code=_LOGNORMAL,
        dispersion="sigma",
        default_prior=lambda values: "lognormal(0.1, 2)",
        is_count=False,
        can_give=lambda value: value > 0,
        sd=lambda mean, sigma: _positive(mean) * sigma,
        sample=lambda mean, sigma, rng: rng.lognormal(np.log(_positive(mean)), sigma),
    ),
}


@inlined
def log_density(noise: int, y: float, mean: float, dispersion: float) -> tuple[float, float, float]:
    """An observation's log density less `log_normaliser`, up to a constant, and its derivatives by the mean
    and by the dispersion."""
    if noise == _NORMAL:
        z = (y - mean) / dispersion
        return -0.5 * z * z, z / dispersion, z * z / dispersion
    is_positive = 1.0 if mean > 0 else 0.0
    mean = mean * is_positive + LEAST_MEAN
    if noise == _LOGNORMAL:
        z = math.log(y / mean) / dispersion
        return -0.5 * z * z, is_positive * z / (dispersion * mean), z * z / dispersion
    if noise == _POISSON:
        return y * math.log(mean) - mean, is_positive * (y / mean - 1), 0.0
    if noise == _TAYLOR:
        root = math.sqrt(mean)
        relative = dispersion / root
        value, by_mean, by_own = _log_negative_binomial(y, mean, relative)
        normaliser, g_normaliser = log_normaliser(_NEGATIVE_BINOMIAL, relative)
        by_own += g_normaliser
        return (
            value + normaliser,
            is_positive * (by_mean - by_own * relative / mean / 2),
            by_own / root,
        )
    value, by_mean, by_dispersion = _log_negative_binomial(y, mean, dispersion)
    return value, is_positive * by_mean, by_dispersion


@inlined
def _log_negative_binomial(y: float, mean: float, dispersion: float) -> tuple[float, float, float]:
    size = 1 / (dispersion + _LEAST_OVERDISPERSION)
    gamma, digamma = log_gamma(y + size)
    log_sum, ratio = math.log(mean + size), (y + size) / (mean + size)
    value = gamma + y * math.log(mean) - (y + size) * log_sum
    return value, y / mean - ratio, (log_sum + ratio - digamma) * size * size


@inlined
def log_normaliser(noise: int, dispersion: float) -> tuple[float, float]:
    """The part of each log density that depends on the dispersion alone, and its derivative."""
    if noise in (_POISSON, _TAYLOR):
        return 0.0, 0.0
    if noise == _NEGATIVE_BINOMIAL:
        size = 1 / (dispersion + _LEAST_OVERDISPERSION)
        gamma, digamma = log_gamma(size)
        return size * math.log(size) - gamma, (digamma - math.log(size) - 1) * size * size
    return -math.log(dispersion), -1 / dispersion


@inlined
def log_probability(
    noise: int, y: float, slack: float, mean: float, dispersion: float
) -> tuple[float, float, float]:
    """The log density and its derivatives, as `log_density` gives them, of a value that may be a censored
    count, from y to y + slack."""
    if slack > 0:
        return _log_range(noise, y, slack, mean, dispersion)
    return log_density(noise, y, mean, dispersion)


@internal
def _log_range(
    noise: int, y: float, slack: float, mean: float, dispersion: float
) -> tuple[float, float, float]:
    highest, total, g_mean, g_dispersion = -math.inf, 0.0, 0.0, 0.0
    for more in range(int(slack) + 1):
        value, by_mean, by_dispersion = log_density(noise, y + more, mean, dispersion)
        value -= log_gamma(y + more + 1)[0]
        # The sums are kept relative to their highest term, so that none underflows.
        old, new = math.exp(min(highest - value, 0.0)), math.exp(min(value - highest, 0.0))
        highest, total = max(highest, value), total * old + new
        g_mean = g_mean * old + new * by_mean
        g_dispersion = g_dispersion * old + new * by_dispersion
    return highest + math.log(total), g_mean / total, g_dispersion / total


@compiled
def pointwise(
    noise: int,
    dispersion: float,
    y: Floats,
    slack: Floats,
    means: Floats,
    densities: Floats,
    g_means: Floats,
) -> None:
    """Fill in each observation's log density, and its derivative by the mean."""
    normaliser = log_normaliser(noise, dispersion)[0]
    for i in range(len(y)):
        value, g_means[i], _ = log_probability(noise, y[i], slack[i], means[i], dispersion)
        densities[i] = value + normaliser
