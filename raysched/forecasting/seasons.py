"""A drifting parameter's course through the year, learned from earlier years of the counts.

Each future picks an earlier year, a shift in time and a size, by how well that year's growth, so shifted and
scaled, matches this year's so far. The common path of the drift is then bent, from the end of the data on,
so that the model's total would grow as that year's did. The path's own random steps stay on top of that.
Some futures follow no earlier year at all. The fit to the past is not touched.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.errors import RunError
from raysched.forecasting.history import YEAR
from raysched.inference.fit import Fit, with_longer_paths
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.observations import ALL, Observations
from raysched.inference.posterior.ode_fit import rough_steps
from raysched.model.drift import Path
from raysched.model.dynamics import FUTURE, OWN_LUCK
from raysched.model.variables import Layout

_SHIFTS = np.arange(-70.0, 71.0, 3.5)  # days by which this year may be ahead of an earlier one
_SHIFT_SD = 28  # days
_SIZES = np.array([0.5, 0.75, 1.0, 1.25])  # of this year's growth, over that of the earlier one
_MATCHED_DAYS, _NEEDED_DAYS = 112, 28  # of this year that are compared; that a year must have ahead
_PERSISTENCE = 0.6  # from week to week, of what an earlier year does not explain of the growth
_TEMPER = 0.5  # the power of the likelihood, since no year repeats another but for noise
_NUDGE = 0.01  # of the path, to find how the counts respond to it


@dataclass(frozen=True)
class Seasons:
    """The growth of a series' total in each week so far, and the name of the path that may follow it."""

    path: str
    joint: JointModel  # with the dynamics of the days to come; the series is its first
    days: Floats  # on which the weeks are dated
    growth: Floats  # of the log, over the week before; NaN if it is not known
    period: float  # the days in a week, or in a month if that is what is reported

    @property
    def years(self) -> Ints:
        """How many years ago each season was that has reports for the coming weeks."""
        known = self.days[~np.isnan(self.growth)]
        ago = np.arange(1, int((self.days[-1] - self.days[0]) / YEAR) + 1)
        offsets = known - (self.days[-1] - YEAR * ago[:, None])
        counts = ((offsets > 0) & (offsets <= max(_NEEDED_DAYS, self.period))).sum(axis=1)
        return ago[counts * self.period >= _NEEDED_DAYS / 2]

    def candidates(self, ahead: Floats) -> tuple[Floats, Floats]:
        """The rise of the log total (candidates, `ahead`) by so many days after the latest report, and each
        candidate's probability. What those leave of 1 is the chance that no earlier year is followed.

        This year's growth is taken as an earlier year's, shifted and scaled, plus an autoregression. With
        its variance integrated out, the likelihood is the sum of squared innovations to the power -n / 2.
        """
        is_known, now = ~np.isnan(self.growth), self.days[-1]
        days, growth = self.days[is_known], self.growth[is_known]
        padded = np.r_[growth[0], growth, growth[-1]]
        smooth = (padded[:-2] + 2 * growth + padded[2:]) / 4
        is_matched = days > now - _MATCHED_DAYS
        coming = now + self.period * np.arange(1, np.ceil(ahead.max() / self.period) + 1)
        ago, shift, size = (x.ravel() for x in np.meshgrid(self.years, _SHIFTS, _SIZES))

        def earlier(at: Floats) -> Floats:
            then = at + (shift - YEAR * ago)[:, None]
            return size[:, None] * np.interp(then, days, smooth, left=0, right=0)

        persistence = _PERSISTENCE ** (self.period / 7)
        unexplained = growth[is_matched] - np.vstack(
            [earlier(days[is_matched]), 0 * days[is_matched]]
        )
        innovations = unexplained - persistence * np.pad(unexplained, [(0, 0), (1, 0)])[:, :-1]
        squares = (innovations[:, 1:] ** 2).sum(axis=1) + 1e-4
        likelihood = (squares / squares.min()) ** (-_TEMPER * max(is_matched.sum() - 1, 0) / 2)
        prior = np.exp(-((shift / _SHIFT_SD) ** 2) / 2)
        weights = prior / prior.sum() * likelihood[:-1]
        # After n years, the next is unlike all of them with a chance of at least 1 / (n + 1).
        probabilities = (
            len(self.years) / (len(self.years) + 1) * weights / (weights.sum() + likelihood[-1])
        )

        fading = persistence ** np.arange(1, len(coming) + 1)
        latest = unexplained[:-1, -1:] if is_matched.any() else 0
        rises = np.pad((earlier(coming) + latest * fading).cumsum(axis=1), [(0, 0), (1, 0)])
        at = np.r_[0, coming - now]
        return np.array([np.interp(ahead, at, each) for each in rises]), probabilities


def with_future(
    fit: Fit, paths: Sequence[Path], seasons: Seasons | None, days: int, rng: np.random.Generator
) -> Fit:
    """A fit whose paths of drift go on through the first `days` days, and follow any earlier seasons."""
    longer = with_longer_paths(fit, paths, days, rng)
    if seasons is None or seasons.path not in fit.layout:
        return longer
    columns = longer.layout.columns(seasons.path)[fit.layout[seasons.path].size :]
    if not len(columns):
        return longer
    bends, probabilities = _bends(fit, seasons, len(columns))
    bends, probabilities = (
        np.vstack([bends, 0 * columns]),
        np.r_[probabilities, 1 - probabilities.sum()],
    )

    def bent(draws: Floats) -> Floats:
        draws = draws.copy()
        draws[:, columns] += bends[rng.choice(len(bends), len(draws), p=probabilities)]
        return draws

    mode = longer.mode.copy()
    mode[columns] += probabilities @ bends
    return replace(longer, draws=bent(longer.draws), held_out=bent(longer.held_out), mode=mode)


def _bends(fit: Fit, seasons: Seasons, periods: int) -> tuple[Floats, Floats]:
    """What each candidate adds to the path in its last so many `periods`, and its probability.

    The model is solved for the posterior's median without random steps, and again with the path nudged from
    each period on. That gives the growth that it expects, and a linear response to solve for the bends.
    """
    joint = seasons.joint
    step = next(path.step for path in joint.dynamics.paths if path.name == seasons.path)
    total = _weekly_total(joint, float(fit.day or 0), step, periods + 1).going_on_from(fit.layout)
    typical = replace(
        fit, mode=np.median(fit.draws, axis=0), draws=fit.draws[:0], held_out=fit.draws[:0]
    )
    last_day = total.observations.last_day
    typical = with_longer_paths(typical, joint.dynamics.paths, last_day, np.random.default_rng(0))
    layout = typical.layout + Layout((FUTURE, OWN_LUCK))
    values = np.tile(np.r_[typical.mode, 0, 0], (periods + 1, 1))
    future = layout.columns(seasons.path)[fit.layout[seasons.path].size :]
    values[1:, future] += _NUDGE * np.triu(np.ones((periods, len(future))))
    values = values[:, layout.columns_of(total.layout)]
    means = total.predict(values, 2 * rough_steps(total, values[:1]))
    growth = np.diff(np.log(np.maximum(means, 1e-9)), axis=1)
    response = (growth[1:] - growth[0]).T / _NUDGE  # (weeks, periods from which the path is higher)
    if not np.isfinite(growth).all() or abs(lasting := response[:, 0].sum()) < 1e-3:
        raise RunError(
            f"{seasons.path} does not move the first series, so it cannot follow its seasons."
        )
    rises, probabilities = seasons.candidates(step * np.arange(1.0, growth.shape[1] + 1))
    misses = np.diff(rises, axis=1, prepend=0) - growth[0]
    # The counts lag behind the path, so an exact solution would swing. A penalty on its steps prevents that.
    penalty = (0.5 * lasting / growth.shape[1]) ** 2 * np.eye(periods)
    steps = np.linalg.solve(response.T @ response + penalty, response.T @ misses.T)
    return steps.cumsum(axis=0).T, probabilities


def _weekly_total(joint: JointModel, day: float, step: int, count: int) -> JointModel:
    """The model of the first series' total, in the `step` days up to that day and in `count` more."""
    series = joint.observations.series[0]
    end = day + step * np.arange(count + 1.0)
    begin = None if series.begin is None else np.maximum(end - step, 0)
    total = replace(series, region=np.full(len(end), ALL), begin=begin, end=end, value=0 * end)
    return replace(joint, observations=Observations((replace(total, complete=None, slack=None),)))
