"""A smooth stand-in for the filter's noisy likelihood, and the posterior of the shared unknowns under it.

A `point` has the normal score of each shared unknown in its prior, and then the values of the shared paths of
drift. The stand-in is quadratic in the point, so given the paths' sizes and persistences, the posterior is normal.
It is fitted by regression on runs of the filter at draws from that very posterior, which at convergence is
variational inference (Salimans and Knowles 2013).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, cho_solve, solve_triangular
from scipy.special import ndtr

from raysched.arrays import Floats, Ints
from raysched.inference.particles.swarm import Rows
from raysched.model.variables import Layout

_STEPS = (1.0, 0.5, 0.3, 0.15)  # of the proposals between two draws, in the prior's sds
_BURN_IN = 25  # draws
_SCORES = np.linspace(-5, 5, 501)
_OUTLIER = 4.0  # a term counts as at most this many sds, and as many units more, below its median
_FACTOR_SD = 0.3
_RIDGES = np.geomspace(1e-1, 1e5, 25)


@dataclass(frozen=True)
class Quadratic:
    """The log likelihood slope · x − x · curvature · x / 2, up to a constant."""

    slope: Floats
    curvature: Floats

    @classmethod
    def flat(cls, size: int) -> "Quadratic":
        return cls(np.zeros(size), np.zeros((size, size)))

    def __call__(self, points: Floats) -> Floats:
        return points @ self.slope - (points @ self.curvature * points).sum(axis=-1) / 2

    def toward(self, other: "Quadratic", share: float) -> "Quadratic":
        return Quadratic(
            self.slope + share * (other.slope - self.slope),
            self.curvature + share * (other.curvature - self.curvature),
        )


@dataclass(frozen=True)
class Design:
    """Draws of the shared unknowns."""

    points: Floats
    values: Floats  # in the joint model's layout, in which the blocks' own unknowns are from their priors
    prior: Floats  # the precision of a point, at the paths' typical sizes and persistences

    def rows(self, indices: Ints) -> "Design":
        return Design(self.points[indices], self.values[indices], self.prior[:0])


class SharedUnknowns:
    def __init__(self, rows: Rows) -> None:
        layout = self._layout = rows.joint.layout
        self._paths = [path for path in rows.joint.dynamics.paths if path.name not in rows.own]
        of_paths = [
            name for path in self._paths for name in (path.name, path.size, path.persistence)
        ]
        lasting = Layout(
            tuple(x for x in layout if x.name not in rows.own and x.name not in of_paths)
        )
        self._lasting = layout.columns_of(lasting)
        governing = [layout[name] for path in self._paths for name in (path.size, path.persistence)]
        self._governing = layout.columns_of(Layout(tuple(governing)))
        self._quantiles = [x.prior.quantile(ndtr(_SCORES), {}) for x in governing if x.prior]
        self._drifting = np.array(
            [x for path in self._paths for x in layout.columns(path.name)], int
        )
        self.lasting, self.size = len(self._lasting), len(self._lasting) + len(self._drifting)

    def draw(self, likelihood: Quadratic, count: int, rng: np.random.Generator) -> Design:
        """Draws from the posterior."""
        points, governing = np.empty((count, self.size)), np.empty((count, len(self._governing)))
        for at, (own, mean, root) in zip(range(count), self._chain(likelihood, rng), strict=False):
            spread = solve_triangular(root.T, rng.standard_normal(self.size), check_finite=False)
            points[at], governing[at] = mean + spread, own
        shares = rng.random((count, self._layout.size)).clip(1e-9, 1 - 1e-9)
        shares[:, self._lasting] = ndtr(points[:, : self.lasting].clip(-7, 7))
        with np.errstate(all="ignore"):
            values = self._layout.quantiles(shares)
        values[:, self._governing], values[:, self._drifting] = governing, points[:, self.lasting :]
        return Design(points, values, self._prior(np.median(governing, axis=0))[0])

    def _chain(
        self, likelihood: Quadratic, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Draws of the paths' sizes and persistences, with the mean and the root of the point's posterior.

        They are a Metropolis chain in which the point is integrated out. Its proposals keep the normal scores'
        prior (preconditioned Crank-Nicolson), and some are long and some short.
        """

        def given(scores: Floats) -> tuple[Floats, float, Floats, Floats]:
            values = [
                np.interp(x, _SCORES, y) for x, y in zip(scores, self._quantiles, strict=True)
            ]
            return np.array(values), *self._given(likelihood, np.array(values))

        scores = np.zeros(len(self._governing))
        values, evidence, mean, root = given(scores)
        for sweep in itertools.count():
            for step, first in itertools.product(_STEPS, range(0, len(scores), 2)):
                other, pair = scores.copy(), slice(first, first + 2)
                other[pair] = np.sqrt(1 - step**2) * scores[pair] + step * rng.standard_normal(2)
                if (found := given(other))[1] - evidence > np.log(rng.random()):
                    scores, (values, evidence, mean, root) = other, found
            if sweep >= _BURN_IN:
                yield values, mean, root

    def _prior(self, governing: Floats) -> tuple[Floats, float]:
        """A point's precision and half of its log determinant, for each path's size and persistence."""
        parts, half = [np.eye(self.lasting)], 0.0
        for path, (size, persistence) in zip(self._paths, governing.reshape(-1, 2), strict=True):
            variable, size = self._layout[path.name], max(size, 1e-4)
            width = variable.size // len(variable.axes[0].labels)
            steps = np.eye(variable.size) - persistence * np.eye(variable.size, k=-width)
            steps[:width] *= np.sqrt(max(1 - persistence**2, 1e-9))
            parts.append(steps.T @ steps / size**2)
            half += np.log(steps.diagonal() / size).sum()
        return block_diag(*parts), half

    def _given(self, likelihood: Quadratic, governing: Floats) -> tuple[float, Floats, Floats]:
        """The log evidence, and the mean and the root of the precision of the point's posterior."""
        prior, half = self._prior(governing)
        root = np.linalg.cholesky(prior + likelihood.curvature)
        mean = cho_solve((root, True), likelihood.slope, check_finite=False)
        return half - np.log(root.diagonal()).sum() + likelihood.slope @ mean / 2, mean, root


def without_outliers(terms: Floats) -> Floats:
    """Terms (runs, terms) of log likelihoods, with the lowest of each raised, so that no run decides a fit."""
    middle = np.median(terms, axis=0)
    return np.maximum(
        terms, middle - _OUTLIER * (1.5 * np.median(np.abs(terms - middle), axis=0) + 1)
    )


def fit_quadratic(points: Floats, terms: Floats, lasting: int) -> Quadratic:
    """The stand-in for the sums of `terms` (runs, terms) at the points, whose first entries are `lasting`.

    There are far too few runs to fit each entry of the curvature. But each term's own slope is precise, and
    the sum of those slopes' outer products estimates the curvature (Berndt, Hall, Hall and Hausman 1974). The
    regression corrects its scale, and, as far as the runs show, its entries among the lasting unknowns.
    """
    (count, size), centre = points.shape, points.mean(axis=0)
    basis, scale = np.linalg.qr((points - centre) / np.sqrt(count))
    x, terms = basis * np.sqrt(count), terms - terms.mean(axis=0)
    slopes = x.T @ terms / count
    noise = ((terms**2).sum() - count * (slopes**2).sum()) / (count - size - 1)
    outer = _positive(slopes @ slopes.T - noise / count * np.eye(size))
    bowl, total = -(x @ outer * x).sum(axis=1) / 2, terms.sum(axis=1)
    factor = _factor(_without(x, bowl), _without(x, total))
    rows, columns = np.triu_indices(lasting)
    weight, entries = np.where(rows == columns, 0.5, np.sqrt(0.5)), np.zeros((size, size))
    products = _without(x, -weight * x[:, rows] * x[:, columns])
    entries[rows, columns] = weight * _ridge(
        products, _without(x, total - factor * bowl), count - size - 1
    )
    curvature = _positive(factor * outer + entries + entries.T)
    slope = x.T @ (total + (x @ curvature * x).sum(axis=1) / 2) / count
    # A likelihood has a top, which must not lie far above what was seen.
    curvature += np.outer(slope, slope) / (2 * (size + 10 + 4 * total.max()))
    inverse = np.linalg.inv(scale)
    curvature = inverse @ curvature @ inverse.T
    return Quadratic(inverse @ slope + curvature @ centre, (curvature + curvature.T) / 2)


def _positive(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.T


def _without(x: Floats, values: Floats) -> Floats:
    """What a linear regression on the whitened points x leaves of some values."""
    return values - values.mean(axis=0) - x @ (x.T @ values) / len(x)


def _factor(feature: Floats, values: Floats) -> float:
    """The positive multiple of a feature that fits the values, drawn toward 1 where they say little."""
    power = feature @ feature + 1e-300
    factor = feature @ values / power
    variance = float(np.mean((values - factor * feature) ** 2) / power)
    drawn = float(factor * _FACTOR_SD**2 + variance) / (_FACTOR_SD**2 + variance)
    return max(drawn, min(variance**0.5, 1))


def _ridge(features: Floats, values: Floats, freedom: int) -> Floats:
    """The coefficients of a ridge regression, whose penalty is the one with the highest marginal likelihood."""
    left, sizes, right = np.linalg.svd(features, full_matrices=False)
    seen, shrunk = left.T @ values, sizes**2 / (sizes**2 + _RIDGES[:, None])
    unexplained = np.maximum(values @ values - shrunk @ seen**2, 1e-300)
    best = np.argmin(freedom * np.log(unexplained) - np.log1p(-shrunk).sum(axis=1))
    return right.T @ (sizes / (sizes**2 + _RIDGES[best]) * seen)
