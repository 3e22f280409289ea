"""A damped trend (Gardner and McKenzie 1985) on the log scale: recent growth goes on, and fades."""

import numpy as np
from scipy.special import stdtrit

from raysched.arrays import Floats
from raysched.forecasting.statistical.recent import LEVELS, Recent, grown, noise_share

_DAMPING = 0.7  # the share of its growth that is left after a week
_TAILS = 5  # degrees of freedom of the errors' t distribution
_USUAL_ERROR = 0.13  # of the log of a large count, a week ahead
_LEAST_MEAN = 0.02  # so that a place without reports may yet get one
_HALF_LIFE = 8  # weeks, of the weight of a past error
_PRIOR_WEEKS = 1.0  # of errors, that the usual one counts as


def trend_quantiles(recent: Recent, weeks: int) -> Floats:
    """The quantiles (places, weeks, `LEVELS`) of the coming logs.

    A place's growth is the mean of its own and the total's, and nearer to the total's where its counts are
    small. The widths are scaled to the errors that the same method made in recent weeks, in all places.
    """
    ahead = np.arange(1, weeks + 1)
    own = (1 - noise_share(recent.level)) / 2
    growth = own * recent.growth + (1 - own) * recent.growth_of_total
    medians = grown(recent.level[..., None], growth[..., None] * np.cumsum(_DAMPING**ahead))
    # By the delta method: the sd of the log of 1 + a Poisson count whose mean is itself uncertain.
    means = np.expm1(medians) + _LEAST_MEAN
    widths = np.sqrt(_USUAL_ERROR**2 * ahead**1.5 * means**2 + means) / (1 + means)
    # What is learned from places with reports says little of those without.
    scale = 1 + (_scale_of_errors(recent, medians, widths) - 1) * (means / (1 + means))[:, -1]
    return medians[:, -1, :, None] + (scale * widths[:, -1])[..., None] * stdtrit(_TAILS, LEVELS)


def _scale_of_errors(recent: Recent, medians: Floats, widths: Floats) -> float:
    """The mean size of past errors, in units of their widths, for forecasts (places, steps, weeks ahead)."""
    steps, weeks = medians.shape[1:]
    total = weight = _PRIOR_WEEKS * weeks
    for ahead in range(1, min(weeks, steps - 1) + 1):
        errors = np.abs(recent.logs[:, ahead:] - medians[:, :-ahead, ahead - 1])
        errors /= widths[:, :-ahead, ahead - 1]
        # Where nothing was forecast and nothing came, the error says nothing of the others.
        is_used = recent.is_known[:, ahead:] & (recent.level[:, :-ahead] > 0.5)
        ages = np.arange(steps - ahead)[::-1]
        weights = is_used * 0.5 ** (ages / _HALF_LIFE) / np.maximum(is_used.sum(axis=0), 1)
        total, weight = total + np.nansum(weights * errors), weight + weights.sum()
    return float(total / weight)
