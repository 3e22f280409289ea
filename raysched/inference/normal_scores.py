"""Coordinates in which each of some unknowns has a standard normal prior.

Where the data allow a size to be near 0, the posterior of its logarithm has a long tail, which is
that of its prior. Its normal score has none, so a normal distribution fits it far better.
"""

import numpy as np
import sympy as sp
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from raysched.arrays import Floats
from raysched.model.drift import without_paths
from raysched.model.functions import evaluate
from raysched.model.variables import Layout

_GRID = np.linspace(-4, 4, 33)  # of scores; beyond it the map goes on as a straight line
_VALUE = sp.Symbol("_value")


class NormalScores:
    """For the single numbers `names`. A prior's parents stand at their medians."""

    def __init__(self, layout: Layout, names: list[str]) -> None:
        lasting = without_paths(layout)
        medians, self._splines = lasting.medians(), []
        for name in names:
            prior, inputs = lasting[name].prior, lasting.prior_inputs(lasting[name], medians)
            assert prior
            values = prior.quantile(ndtr(_GRID), inputs)
            line = evaluate(prior.support.to_line(_VALUE), inputs | {_VALUE.name: values})
            kept = np.isfinite(line)
            self._splines.append(CubicSpline(_GRID[kept], line[kept], bc_type="natural"))

    def to_line(self, scores: Floats) -> tuple[Floats, Floats]:
        """The positions with these scores (..., names), and their derivatives by them."""
        positions, slopes = np.empty((2, *scores.shape))
        for at, spline in enumerate(self._splines):
            inside = np.minimum(np.maximum(scores[..., at], spline.x[0]), spline.x[-1])
            slopes[..., at] = slope = spline(inside, 1)
            positions[..., at] = spline(inside) + slope * (scores[..., at] - inside)
        return positions, slopes

    def of(self, positions: Floats) -> Floats:
        """The inverse of `to_line`, by Newton's method from the nearest knot."""
        scores = np.empty(positions.shape)
        for at, spline in enumerate(self._splines):
            scores[..., at] = spline.x[np.abs(spline.c[-1] - positions[..., [at]]).argmin(axis=-1)]
        for _ in range(50):
            found, slopes = self.to_line(scores)
            scores += (step := (positions - found) / slopes)
            if np.abs(step).max(initial=0) < 1e-7:
                break
        return scores
