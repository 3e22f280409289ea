"""Draws from a Laplace approximation: candidates for the outer unknowns, and latent ones for each."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from raysched.arrays import Floats, Ints
from raysched.context import Context
from raysched.inference.laplace import Laplace, marginal_of

GROUPS, _GROUP_SIZE = 24, 8  # of candidates; those of a group share their structural values
_TAILS = 10  # the degrees of freedom of the candidates' t distribution


@dataclass(frozen=True)
class Candidates:
    """Normal scores (count, outer unknowns) near a marginal's mode, with importance weights."""

    points: Floats
    weights: Floats

    @property
    def effective(self) -> float:
        return float(1 / (self.weights @ self.weights))


def weigh_candidates(
    laplace: Laplace, rng: np.random.Generator, context: Context, only_scales: bool = False
) -> Candidates:
    """Importance sampling of the outer unknowns, since the marginal density of a size is skewed.
    The proposal is a Latin hypercube of t distributions, and the weights are truncated as in
    Ionides (2008). With `only_scales`, the structural unknowns stay at their mode."""
    count = GROUPS * _GROUP_SIZE

    def hypercube(rows: int, columns: int) -> Floats:
        shares = np.tile((np.arange(rows)[:, None] + 0.5) / rows, columns)
        return stdtrit(_TAILS, rng.permuted(shares, axis=0))

    structural = hypercube(GROUPS, len(laplace.roles.structural)).repeat(_GROUP_SIZE, axis=0)
    if only_scales:
        structural[:] = 0
    standard = np.hstack([structural, hypercube(count, len(laplace.roles.scales))])
    points = marginal_of(laplace).point + standard @ np.linalg.cholesky(laplace.covariance).T
    calls = [(laplace, group) for group in np.split(points, GROUPS)]
    logs = np.concatenate(context.backend.map(_log_densities, calls))
    logs += (_TAILS + 1) / 2 * np.log1p(standard**2 / _TAILS).sum(axis=1)
    weights = np.exp(logs - logs.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(count))
    return Candidates(points, weights / weights.sum())


def _log_densities(laplace: Laplace, points: Floats) -> Floats:
    return np.array(list(map(marginal_of(laplace), points)))


def draw_positions(
    laplace: Laplace, candidates: Candidates, count: int, rng: np.random.Generator, context: Context
) -> Floats:
    """(count, size), in random order."""
    targets = (np.arange(count) + rng.random()) / count
    chosen = np.searchsorted(np.cumsum(candidates.weights)[:-1], targets, "right")
    normals = rng.standard_normal((count, len(laplace.model.columns)))
    parts = np.array_split(np.arange(count), min(GROUPS, count))
    calls = [(laplace, candidates.points, chosen[part], normals[part]) for part in parts]
    return rng.permutation(np.vstack(context.backend.map(_drawn, calls)))


def _drawn(laplace: Laplace, points: Floats, chosen: Ints, normals: Floats) -> Floats:
    parts = []
    for index in np.unique(chosen):
        found = marginal_of(laplace).gaussian(points[index])
        assert found, "a candidate without a solution has no weight"
        parts.append(laplace.model.draw(found, normals[chosen == index]))
    return np.vstack(parts)
