"""Doses that reach people at random, as daily hazards. Arrays are (..., days, strata).

Those whom doses protect are drawn from those whom none has yet, so the hazards up to any day add up
to -log(the share still unprotected). Models may use `S - vaccination`, so a day's hazard is at most
1, and the rest is carried to the following days.
"""

import math

import numpy as np

from raysched.arrays import Floats, Ints

_LEAST_UNPROTECTED = 1e-6  # a share; a perfect vaccine for everybody would need an infinite rate
_ROUNDING = 1e-7  # where just everybody has had a dose, the gradient is still that of one dose less


def days_carried(most: Floats) -> int:
    """The days that a hazard may need after its dose, if at `most` those shares are protected."""
    return max(math.ceil(-math.log(max(1 - most.max(), _LEAST_UNPROTECTED))) - 1, 0)


def cumulative(protected: Floats, most: Floats) -> Floats:
    """The hazards so far, at the outset and after each day, from the shares newly `protected`."""
    return _applied(-np.log(np.maximum(_unprotected(protected), _least(most))))[0]


def pull_back(protected: Floats, most: Floats, gradient: Floats) -> Floats:
    """A gradient by the result of `cumulative`, as one by `protected`."""
    unbounded, least = _unprotected(protected), _least(most)
    unprotected = np.maximum(unbounded, least)
    index: list[Ints] = list(np.indices(unprotected.shape, sparse=True))
    index[-2] = _applied(-np.log(unprotected))[1]
    g_due = np.zeros(unprotected.shape)
    np.add.at(g_due, tuple(index), gradient)
    g_so_far = g_due * (unbounded > least - _ROUNDING) / unprotected
    # A dose counts on its own day and on every later one.
    return np.flip(np.flip(g_so_far, axis=-2).cumsum(axis=-2), axis=-2)[..., 1:, :]


def _least(most: Floats) -> Floats:
    return np.maximum(1 - most, _LEAST_UNPROTECTED)


def _unprotected(protected: Floats) -> Floats:
    return 1 - pad_days(protected, 1, 0).cumsum(axis=-2)


def pad_days(values: Floats, before: int, after: int) -> Floats:
    days = values.shape[-2]
    padded = np.zeros((*values.shape[:-2], before + days + after, values.shape[-1]))
    padded[..., before : before + days, :] = values
    return padded


def _applied(due: Floats) -> tuple[Floats, Ints]:
    """The part of the cumulative hazards `due` (..., days, strata) that is applied at a rate of at most 1 a
    day.

    Also the last day, up to each, on which nothing was left to carry over.
    """
    days = np.arange(due.shape[-2])[:, None]
    if np.diff(due, axis=-2).max(initial=0) <= 1:
        return due, days
    lead = due - days
    is_caught_up = lead <= np.minimum.accumulate(lead, axis=-2)
    caught_up = np.maximum.accumulate(days * is_caught_up, axis=-2)
    return np.take_along_axis(due, caught_up, axis=-2) + (days - caught_up), caught_up
