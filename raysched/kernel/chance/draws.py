"""Random numbers of people, for generated code. Arguments are lanes.

A draw is a function of one number `u` from 0 to 1, which is its luck. It inverts the distribution: the count
is above k just if u is below the chance of that. So under the same luck, a few more people at risk change a
draw only a little. A negative `u` stands for no luck at all, and gives the mean.

The binomial, the Poisson and the negative binomial distributions are one family here. Each has a mean and a
`deficit`, which is 1 less the variance over the mean: the chance of a success, 0, and a negative number.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri

from raysched.arrays import Floats
from raysched.kernel.native.lanes import (
    any_below,
    below,
    floor,
    hash_to_share,
    if_below,
    maximum,
    minimum,
    quick_log,
    sqrt,
    survival,
)

# From this mean on, an expansion replaces the search. Its distribution function errs by about 0.001.
_LARGE = 6.0
_RECIPROCALS = 1 / np.maximum(np.arange(32), 1)
_SLACK = 1 - 1e-5  # so that rounding cannot leave a tail that no terms use up
_TICKS = 1 << 20  # of a day, in a draw's counter
_FARTHEST = 4.7  # the root of -log(4u(1 - u)), for the least u

_inlined = register_jitable(forceinline=True, error_model="numpy")


def _normal_over_gap(root: Floats) -> Floats:
    gap = np.sqrt(-np.expm1(-(root**2)))
    return -ndtri(np.exp(-(root**2)) / (2 + 2 * gap)) / gap


_SERIES = Chebyshev.interpolate(_normal_over_gap, 7, [0, _FARTHEST]).convert(kind=Polynomial)
_C = tuple(float(f"{coefficient:.7g}") for coefficient in _SERIES.coef)


@_inlined
def luck(future: Any, stratum: Any, t: float, draw: int) -> Any:
    """The `u` of one draw in the step that begins at time t. A `future` of 0 has no luck."""
    u = hash_to_share(future, stratum, (draw << 40) + int(t * _TICKS + 0.5))
    return if_below(future, 0.5, -1.0, u)


@_inlined
def _normal(u: Any) -> Any:
    """The value that a standard normal exceeds with the chance u (in the form of Giles, 2011)."""
    x = minimum(_FARTHEST, sqrt(maximum(0.0, -quick_log(4.0 * u * (1.0 - u) + 1e-30))))
    square = x * x
    low = (_C[0] + _C[1] * x) + square * (_C[2] + _C[3] * x)
    high = (_C[4] + _C[5] * x) + square * (_C[6] + _C[7] * x)
    return (1.0 - 2.0 * u) * (low + square * square * high)


@_inlined
def _inverse(mean: Any, deficit: Any, surprise: Any, u: Any) -> Any:
    """The count of any of the three distributions. `surprise` is -log(the chance of 0)."""
    ratio = 1.0 - deficit
    limit, count = _LARGE * maximum(ratio, 1.0), 0.0 * mean
    if any_below(limit, mean):  # the Cornish-Fisher expansion, to the second order
        w, sd, spread = _normal(u), sqrt(mean * ratio), deficit * ratio
        skew = (2.0 + 2.0 * deficit + (ratio - deficit) * w * w) * (1 / 6)
        kurtosis = w * (14.0 * spread - 2.0 - (1.0 + 2.0 * spread) * w * w) / (72.0 * sd)
        count = if_below(limit, mean, maximum(0.0, floor(mean + (sd * w + skew + kurtosis))), count)
    is_searched = if_below(limit, mean, 0.0, below(0.0, u))
    if any_below(u, is_searched * surprise - (1.0 - is_searched)):
        term, tail = survival(minimum(80.0, surprise))
        left = is_searched * (_SLACK * tail - u)
        # Each term is the last times rise / k - fall.
        inverse = 1.0 / ratio
        rise, fall, k = (mean + deficit) * inverse, deficit * inverse, 0
        while any_below(0.0, left):
            for _ in range(4):
                count = if_below(0.0, left, count + 1.0, count)
                k += 1
                term *= rise * (_RECIPROCALS[k] if k < len(_RECIPROCALS) else 1 / k) - fall
                left -= term
            if k >= 16:  # rounding may leave a tail that the terms never use up
                left = if_below(k, 3.0 * (mean + limit), left, 0.0)
    return count


@_inlined
def binomial(people: Any, hazard: Any, u: Any) -> Any:
    """How many of the people leave, if each stays with the chance e^-hazard."""
    hazard = maximum(0.0, minimum(40.0, hazard))
    if not (any_below(0.0, people * hazard) and any_below(u, people * hazard)):
        return 0.0 * hazard
    stay, leave = survival(hazard)
    chance, own = leave, u
    if any_below(stay, leave):  # then those who stay are counted
        chance = minimum(stay, leave)
        hazard = if_below(stay, leave, -quick_log(leave), hazard)
        own = if_below(stay, leave, maximum(1e-10, 1.0 - u), u)
    count = minimum(people, _inverse(people * chance, chance, people * hazard, own))
    return if_below(u, 0.0, people * leave, if_below(stay, leave, people - count, count))


@_inlined
def poisson(mean: Any, u: Any) -> Any:
    mean = maximum(0.0, mean)
    return if_below(u, 0.0, mean, _inverse(mean, 0.0 * mean, mean, u))


@_inlined
def clustered(mean: Any, size: Any, u: Any) -> Any:
    """People who come in clusters of logarithmic sizes, which makes their number negative binomial.

    `size` is that of the cluster which a person is in, on average.
    """
    mean, size = maximum(0.0, mean), maximum(1.0001, size + 0.0 * mean)
    surprise = mean * quick_log(size) / (size - 1.0)
    return if_below(u, 0.0, mean, _inverse(mean, 1.0 - size, surprise, u))


@_inlined
def clustered_from(people: Any, hazard: Any, size: Any, u: Any) -> Any:
    """As `binomial`, but in clusters. One takes at most the people who are there."""
    leave = survival(maximum(0.0, minimum(40.0, hazard)))[1]
    return minimum(people, clustered(people * leave, size, u))


@_inlined
def rounded(people: Any, carried: Any) -> tuple[Any, Any]:
    """People rounded up or down so that the mean stays, and the fraction to carry to the next compartment.

    The first is given `u`. Carrying keeps the total of all compartments.
    """
    people = maximum(0.0, people + 0.0 * carried)
    fraction = people - floor(people) + minimum(carried, 0.9999999)
    whole = floor(people) + floor(fraction)
    return if_below(carried, 0.0, people, whole), if_below(
        carried, 0.0, carried, fraction - floor(fraction)
    )
