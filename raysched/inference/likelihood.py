"""The likelihood of the observations given a model's outputs, with its gradient."""

import copy
import math
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.inference.evidence import Evidence
from raysched.kernel.cache import inlined, internal
from raysched.kernel.lanes import pointer

_NOISES = ("normal", "lognormal", "poisson", "negative_binomial")
_NORMAL, _LOGNORMAL, _POISSON = range(3)
LEAST_MEAN = 1e-9  # keeps a count possible, however unlikely, where the model expects none
LEAST_OVERDISPERSION = 1e-8  # below this, differences of log-gammas are rounding error


class Likelihood(NamedTuple):
    """By series: its rows, its noise, and the columns (-1: fixed) of its share, its spread and
    its first weekday effect. By observation: flat indices into the outputs, and the rest."""

    starts: Ints
    noise: Ints
    columns: Ints
    fixed: Floats
    stride: int  # between regions in the outputs
    end: Ints
    begin: Ints  # -1 for a prevalence
    regions: Ints  # how many are added up
    weekday: Ints
    length: Ints  # in days
    value: Floats
    mean: Floats  # as last predicted
    factors: Floats  # the weekdays' factors, and their gradient

    def writable(self) -> "Likelihood":
        """A copy: arrays that come through Ray are read-only."""
        return copy.deepcopy(self)


def build_likelihood(
    evidence: Evidence, times: Floats, strides: tuple[int, int, int]
) -> Likelihood:
    """For outputs at `times`, stored with `strides` between times, outputs and regions."""
    names = {name: index for index, name in enumerate(evidence.priors)}
    rows, columns, fixed = [], [], []
    for index, series in enumerate(evidence.series):
        offset = index * strides[1] + np.maximum(series.region, 0) * strides[2]
        start = series.end if series.begin is None else series.begin
        end, begin = (np.searchsorted(times, t) * strides[0] + offset for t in (series.end, start))
        regions = np.where(series.region < 0, len(evidence.dynamics.regions), 1)
        weekday = (start + (series.weekday or 0)) % 7
        length = np.maximum(series.end - start, 1)
        rows.append([end, np.where(series.begin is None, -1, begin), regions, weekday, length])
        own = series.priors()
        wanted = [series.share_name, series.spread_name, *(series.weekday_names or [""])[:1]]
        columns.append([names[name] if name in own else -1 for name in wanted])
        fixed.append([x if isinstance(x, float) else 0.0 for x in (series.share, series.spread)])
    value = np.concatenate([series.value for series in evidence.series])
    end, begin, regions, weekday, length = np.concatenate(rows, axis=1).astype(np.int64)
    return Likelihood(
        starts=np.cumsum([0, *(len(series.value) for series in evidence.series)]),
        noise=np.array([_NOISES.index(series.noise) for series in evidence.series]),
        columns=np.array(columns),
        fixed=np.array(fixed),
        stride=strides[2],
        end=end,
        begin=begin,
        regions=regions,
        weekday=weekday,
        length=length,
        value=value,
        mean=np.zeros(len(value)),
        factors=np.zeros((2, 7)),
    )


@inlined
def _log_gamma(x: float) -> tuple[float, float]:
    """Log-gamma up to a constant, and its derivative: Stirling's series, from 8 upwards."""
    product, reciprocals = 1.0, 0.0
    while x < 8:
        product, reciprocals, x = product * x, reciprocals + 1 / x, x + 1
    log, inverse = math.log(x), 1 / x
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    slope = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    shift = 0.0 if reciprocals == 0 else math.log(product)
    return (x - 0.5) * log - x + series - shift, log - inverse / 2 - slope - reciprocals


@inlined
def _each(noise: int, y: float, mean: float, scale: float) -> tuple[float, float, float]:
    """An observation's log likelihood, less `_common`, and its derivatives by mean and scale."""
    if noise == _NORMAL:
        z = (y - mean) / scale
        return -0.5 * z * z, z / scale, z * z / scale
    positive = 1.0 if mean > 0 else 0.0
    mean = mean * positive + LEAST_MEAN
    if noise == _LOGNORMAL:
        z = math.log(y / mean) / scale
        return -0.5 * z * z, positive * z / (scale * mean), z * z / scale
    if noise == _POISSON:
        return y * math.log(mean) - mean, positive * (y / mean - 1), 0.0
    gamma, digamma = _log_gamma(y + scale)
    both, ratio = math.log(mean + scale), (y + scale) / (mean + scale)
    value = gamma + y * math.log(mean) - (y + scale) * both
    return value, positive * (y / mean - ratio), digamma - both - ratio


@inlined
def _common(noise: int, scale: float) -> tuple[float, float]:
    """The part of each observation's log likelihood that depends on the scale alone."""
    if noise == _POISSON:
        return 0.0, 0.0
    if noise <= _LOGNORMAL:
        return -math.log(scale), -1 / scale
    gamma, digamma = _log_gamma(scale)
    return scale * math.log(scale) - gamma, math.log(scale) + 1 - digamma


@internal
def log_likelihood(
    data: Likelihood, outputs: Floats, values: Floats, g_outputs: Floats, g_values: Floats
) -> float:
    """Adds to the gradients of the outputs and of the unknowns' values."""
    flat = pointer(outputs)
    g_flat = pointer(g_outputs)
    factors = data.factors[0]
    g_factors = data.factors[1]
    total = 0.0
    for series in range(len(data.noise)):
        noise, first, last = data.noise[series], data.starts[series], data.starts[series + 1]
        at_share = data.columns[series, 0]
        at_spread = data.columns[series, 1]
        at_week = data.columns[series, 2]
        share = data.fixed[series, 0] if at_share < 0 else values[at_share]
        spread = data.fixed[series, 1] if at_spread < 0 else values[at_spread]
        scale = 1 / (spread + LEAST_OVERDISPERSION) if noise > _POISSON else spread
        if at_week >= 0:
            _weekday_factors(values[at_week:], factors, g_factors)
        common, g_common = _common(noise, scale)
        g_scale, g_share = g_common * (last - first), 0.0
        for i in range(first, last):
            amount, factor, end, begin = 0.0, 1.0, data.end[i], data.begin[i]
            for k in range(0, data.regions[i] * data.stride, data.stride):
                amount += flat[end + k] - (flat[begin + k] if begin >= 0 else 0.0)
            days = range(data.weekday[i], data.weekday[i] + data.length[i] * (at_week >= 0))
            for day in days:
                factor += (factors[day % 7] - 1) / data.length[i]
            data.mean[i] = share * factor * amount
            value, g_mean, g_each = _each(noise, data.value[i], data.mean[i], scale)
            total, g_scale = total + value + common, g_scale + g_each
            g_share += g_mean * factor * amount
            for day in days:
                g_factors[day % 7] += g_mean * share * amount / data.length[i]
            for k in range(0, data.regions[i] * data.stride, data.stride):
                g_flat[end + k] += g_mean * share * factor
                if begin >= 0:
                    g_flat[begin + k] -= g_mean * share * factor
        if at_share >= 0:
            g_values[at_share] += g_share
        if at_spread >= 0:
            g_values[at_spread] += -g_scale * scale * scale if noise > _POISSON else g_scale
        if at_week >= 0:
            _weekday_gradient(factors, g_factors, g_values[at_week:])
    return total


@inlined
def _weekday_factors(effects: Floats, factors: Floats, g_factors: Floats) -> None:
    """Factors that average 1, so that weekdays move reports around but create none."""
    total = 0.0
    for day in range(7):
        factors[day] = math.exp(effects[day]) if day < 6 else 1.0
        g_factors[day] = 0.0
        total += factors[day]
    for day in range(7):
        factors[day] *= 7 / total


@inlined
def _weekday_gradient(factors: Floats, g_factors: Floats, g_effects: Floats) -> None:
    mean = 0.0
    for day in range(7):
        mean += g_factors[day] * factors[day] / 7
    for day in range(6):
        g_effects[day] += factors[day] * (g_factors[day] - mean)


def noise_sd(noise: str, mean: Floats, spread: Floats | float) -> Floats:
    if noise == "normal":
        return np.broadcast_to(spread, mean.shape)
    mean = np.maximum(mean, LEAST_MEAN)
    return mean * spread if noise == "lognormal" else np.sqrt(mean + spread * mean**2)


def add_noise(noise: str, mean: Floats, spread: Floats | float, rng: np.random.Generator) -> Floats:
    """Observations as they might have been."""
    if noise == "normal":
        return rng.normal(mean, spread)
    mean = np.maximum(mean, LEAST_MEAN)
    if noise == "lognormal":
        return rng.lognormal(np.log(mean), spread)
    if noise == "negative_binomial":
        shape = 1 / (spread + LEAST_OVERDISPERSION)
        mean = rng.gamma(shape, mean / shape)
    return np.asarray(rng.poisson(np.minimum(mean, 1e15)), float)
