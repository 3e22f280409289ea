"""The unknowns: their priors, and the map from the real line into each prior's support."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from raysched.arrays import Floats, Ints
from raysched.kernel.cache import inlined
from raysched.model.priors import Prior

_FAMILIES = ("uniform", "normal", "lognormal", "gamma", "beta")
_NORMAL, _LOGNORMAL, _GAMMA, _BETA = range(1, 5)


class Unknowns(NamedTuple):
    """For a posterior both weights are 1. Its mode has no Jacobian; least squares has neither."""

    family: Ints
    first: Floats
    second: Floats
    low: Floats
    high: Floats
    prior_weight: float
    jacobian_weight: float
    values: Floats  # (1, unknowns): the position last constrained, as a scenario
    slopes: Floats  # of the values, with respect to the position
    g_values: Floats


def build_unknowns(
    priors: Mapping[str, Prior], prior: bool = True, jacobian: bool = True
) -> Unknowns:
    rows = np.array([[p.first, p.second, p.low, p.high] for p in priors.values()], float)
    first, second, low, high = rows.reshape(-1, 4).T.copy()
    family = np.array([_FAMILIES.index(p.family) for p in priors.values()], np.int64)
    scratch = np.zeros((1, len(priors))), np.zeros(len(priors)), np.zeros(len(priors))
    return Unknowns(family, first, second, low, high, float(prior), float(jacobian), *scratch)


def constrained(unknowns: Unknowns, positions: Floats) -> Floats:
    """Positions (..., unknowns and more) as parameter values (..., unknowns)."""
    low = unknowns.low
    high = unknowns.high
    q = positions[..., : len(unknowns.low)]
    with np.errstate(all="ignore"):
        return np.select(
            [np.isfinite(low + high), np.isfinite(low), np.isfinite(high)],
            [low + (high - low) * expit(q), low + np.exp(q), high - np.exp(q)],
            unknowns.first + unknowns.second * q,
        )


def unconstrained(unknowns: Unknowns, values: Floats) -> Floats:
    low, high = unknowns.low, unknowns.high
    with np.errstate(all="ignore"):
        q = np.select(
            [np.isfinite(low + high), np.isfinite(low), np.isfinite(high)],
            [logit((values - low) / (high - low)), np.log(values - low), np.log(high - values)],
            (values - unknowns.first) / unknowns.second,
        )
    return np.clip(q, -40, 40)


@inlined
def constrain(unknowns: Unknowns, position: Floats, gradient: Floats) -> float:
    """Set `values`, and start `g_values`. Returns the log prior with its Jacobian."""
    total = 0.0
    for j in range(len(unknowns.family)):
        q, low, high = position[j], unknowns.low[j], unknowns.high[j]
        a, b, family = unknowns.first[j], unknowns.second[j], unknowns.family[j]
        if low > -math.inf and high < math.inf:
            tail = math.exp(-abs(q))
            share = (1.0 if q > 0 else tail) / (1 + tail)
            value, slope = low + (high - low) * share, (high - low) * tail / (1 + tail) ** 2
            jacobian, g_jacobian = -abs(q) - 2 * math.log1p(tail), 1 - 2 * share
        elif low > -math.inf or high < math.inf:
            slope = math.exp(q) if low > -math.inf else -math.exp(q)
            value = (low if low > -math.inf else high) + slope
            jacobian = q
            g_jacobian = 1.0
        else:
            value, slope, jacobian, g_jacobian = a + b * q, b, 0.0, 0.0

        prior = g_prior = 0.0
        if family == _NORMAL:
            prior, g_prior = -0.5 * ((value - a) / b) ** 2, (a - value) / b**2
        elif family == _LOGNORMAL:
            z = (q - math.log(a)) / b
            prior, g_prior = -0.5 * z * z - q, -(z / b + 1) / value
        elif family == _GAMMA:
            prior, g_prior = (a - 1) * q - b * value, (a - 1) / value - b
        elif family == _BETA:
            prior = (a - 1) * math.log(value) + (b - 1) * math.log1p(-value)
            g_prior = (a - 1) / value - (b - 1) / (1 - value)

        unknowns.values[0, j], unknowns.slopes[j] = value, slope
        unknowns.g_values[j] = unknowns.prior_weight * g_prior
        gradient[j] += unknowns.jacobian_weight * g_jacobian
        total += unknowns.prior_weight * prior + unknowns.jacobian_weight * jacobian
    return total


@inlined
def pull_back(unknowns: Unknowns, gradient: Floats) -> None:
    for j in range(len(unknowns.family)):
        gradient[j] += unknowns.g_values[j] * unknowns.slopes[j]
