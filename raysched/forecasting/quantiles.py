"""Distributions that are known only by some of their quantiles."""

import numpy as np
from scipy.special import ndtri

from raysched.arrays import Floats


def at_scores(values: Floats, levels: Floats, scores: Floats) -> Floats:
    """Other quantiles of distributions whose quantiles at `levels` are `values` (..., levels).

    The wanted levels are given by their standard normal `scores` (..., any number). Quantiles are taken to
    be linear in the score between those that are known, and beyond the outermost two.
    """
    known = ndtri(levels)
    scores = np.broadcast_to(scores, (*values.shape[:-1], scores.shape[-1]))
    above = np.clip(np.searchsorted(known, scores), 1, len(known) - 1)
    low, high = (np.take_along_axis(values, at, -1) for at in (above - 1, above))
    return low + (high - low) * (scores - known[above - 1]) / np.diff(known)[above - 1]
