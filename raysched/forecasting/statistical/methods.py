"""The statistical methods, and how their quantiles become whole futures."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats
from raysched.errors import RunError
from raysched.forecasting.forecast import count_of_futures
from raysched.forecasting.history import History
from raysched.forecasting.quantiles import at_scores
from raysched.forecasting.reports import Reports
from raysched.forecasting.statistical.boosted import boosted_quantiles
from raysched.forecasting.statistical.recent import LEVELS, Recent
from raysched.forecasting.statistical.trend import trend_quantiles

# Each gives the quantiles (places, weeks ahead, `LEVELS`) of the log of 1 + a weekly value.
STATISTICAL: dict[str, Callable[[Recent, int], Floats]] = {
    "trend": trend_quantiles,
    "boosted": boosted_quantiles,
}
_LARGEST_LOG = 40
_PATTERN_WEEKS = 6  # whose days give those of the future their ups and downs
_HALF_THE_ERROR = 0.5  # of its variance is common to all places


@dataclass(frozen=True)
class Extrapolation:
    """All that a statistical member needs: each series so far, and its reports to come."""

    method: str
    histories: tuple[History, ...]
    coming: tuple[Reports, ...]

    def futures(self, rng: np.random.Generator) -> list[Floats]:
        """For each series, the reports (futures, places, days)."""
        count, found = count_of_futures(self.coming), []
        for history, coming in zip(self.histories, self.coming, strict=True):
            try:
                found.append(self._of_series(history, len(np.unique(coming.days)), count, rng))
            except RunError as error:
                raise RunError(f"{coming.series.name} {error}") from None
        return found

    def _of_series(
        self, history: History, ahead: int, count: int, rng: np.random.Generator
    ) -> Floats:
        if np.nanmin(history.values) < 0:
            raise RunError("has values below 0, which a statistical member cannot take.")
        recent, weeks = Recent.of(history.weekly()), math.ceil(ahead / history.reports_a_step)
        quantiles = STATISTICAL[self.method](recent, weeks)
        logs = at_scores(quantiles, LEVELS, _scores(len(quantiles), weeks, count, rng))
        if history.reports_a_step > 1:
            logs = _by_report(history, recent, logs, rng)
        values = np.moveaxis(
            recent.unit * np.expm1(np.clip(logs[:, :ahead], 0, _LARGEST_LOG)), -1, 0
        )
        if not history.is_count:
            return values
        most = np.maximum(history.people, 2 * np.nanmax(history.values, axis=1))
        return np.minimum(values, most[:, None]).round()


def _scores(places: int, weeks: int, count: int, rng: np.random.Generator) -> Floats:
    """Standard normal scores (places, weeks, futures), which join quantiles into futures (a Gaussian copula).

    They err together as a random walk does from week to week, and partly alike in all places.
    """
    common, local = (rng.standard_normal((size, weeks, count)) for size in (1, places))
    steps = math.sqrt(_HALF_THE_ERROR) * common + math.sqrt(1 - _HALF_THE_ERROR) * local
    return steps.cumsum(axis=1) / np.sqrt(np.arange(1, weeks + 1))[:, None]


def _by_report(history: History, recent: Recent, logs: Floats, rng: np.random.Generator) -> Floats:
    """Weekly futures (places, weeks, futures) as daily ones, both on the log scale.

    A smooth line is drawn through the weeks. Each day then departs from it as that weekday did in one of the
    latest weeks.
    """
    size, past = history.reports_a_step, recent.logs[:, -_PATTERN_WEEKS:]
    weeks = np.concatenate(
        [np.broadcast_to(past[..., None], (*past.shape, logs.shape[-1])), logs], 1
    )
    position = (np.arange(weeks.shape[1] * size) - (size - 1) / 2) / size
    left = np.clip(position.astype(int), 0, weeks.shape[1] - 2)
    line = weeks[:, left] + (position - left)[:, None] * np.diff(weeks, axis=1)[:, left]
    line = np.log1p(np.expm1(np.maximum(line, 0)) / size)
    known = past.shape[1] * size
    observed = np.log1p(history.values[:, -known:] / recent.unit)
    departures = np.nan_to_num(observed - np.median(line[:, :known], axis=-1))
    week = rng.integers(past.shape[1], size=(logs.shape[1], logs.shape[2])).repeat(size, axis=0)
    return line[:, known:] + departures[:, week * size + (np.arange(len(week)) % size)[:, None]]
