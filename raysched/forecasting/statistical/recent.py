"""What the latest weeks said, in each place and at each step of a history."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.errors import RunError
from raysched.forecasting.history import History

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])  # of the quantiles that a method gives
_MEMORY = 0.5  # the weight of each week's growth, over that of the next
_NOISY_COUNT = 30  # at which a place's own last weeks are half noise


@dataclass(frozen=True)
class Recent:
    """A weekly history on the scale of log(1 + value / unit), with each step's level and growth.

    Arrays are (places, steps), or (steps,) for the total. A value at a step uses no later one. A gap is
    filled with the value before it, carried on with the total's growth.
    """

    days: Floats
    people: Floats
    unit: float
    logs: Floats
    is_known: Bools
    level: Floats  # the logs, with some of the noise of small counts taken out
    growth: Floats  # a week, over the latest weeks
    rise_of_total: Floats  # in that one week
    growth_of_total: Floats

    @classmethod
    def of(cls, weekly: History) -> "Recent":
        if weekly.values.shape[1] < 2:
            raise RunError("has less than two weeks of reports, from which no trend can be told.")
        logs, rise = np.log1p(weekly.values / weekly.unit), np.nan_to_num(weekly.growth_of_total())
        is_known = ~np.isnan(logs)
        if not is_known.any(axis=1).all():
            raise RunError("has a place without any whole week of reports.")
        level, growth, of_total = logs.copy(), np.zeros(logs.shape), np.zeros(len(rise))
        for step in range(1, len(rise)):
            carried = grown(logs[:, step - 1], rise[step])
            now = logs[:, step] = np.where(is_known[:, step], logs[:, step], carried)
            growth[:, step] = _blend(growth[:, step - 1], np.nan_to_num(now - logs[:, step - 1]))
            of_total[step] = _blend(of_total[step - 1], rise[step])
            expected = grown(level[:, step - 1], rise[step])
            trust = 1 - 0.6 * noise_share(np.maximum(expected, now))
            level[:, step] = np.where(np.isnan(expected), now, expected + trust * (now - expected))
        return cls(
            weekly.days, weekly.people, weekly.unit, logs, is_known, level, growth, rise, of_total
        )


def grown(logs: Floats, rise: Floats) -> Floats:
    """The logs of 1 + a value, once the log of the value itself has risen. So a place with none keeps none."""
    return np.log1p(np.expm1(logs) * np.exp(rise))


def noise_share(logs: Floats) -> Floats:
    """Roughly how much of a week's change is the chance of small counts: from 1 at none, toward 0."""
    return _NOISY_COUNT / (_NOISY_COUNT + np.expm1(logs))


def _blend(so_far: Floats, latest: Floats) -> Floats:
    return _MEMORY * so_far + (1 - _MEMORY) * latest
