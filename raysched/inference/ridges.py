"""The ridges along which a posterior with drift can be crossed.

A structural unknown, such as the infectious period, sets how large the drift must be to explain the
data. It can therefore hardly move unless hundreds of other unknowns shift and stretch with it. This
is the change of coordinates that makes them do so.
"""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats, Ints, generator
from raysched.inference.laplace import Laplace, Marginal
from raysched.inference.latent import Gaussian, LatentModel
from raysched.model.drift import Path
from raysched.model.priors import Pooled
from raysched.model.variables import Layout

_DRAWS = 200  # from which sds are compared


@dataclass(frozen=True)
class Ridges:
    """A position is a point with the structural unknowns at their mode, moved `along` each ridge by
    so many sds: mode + a quadratic in `along` + (point − mode) · exp(along @ stretches)."""

    mode: Floats
    structural: Ints
    slopes: Floats  # (ridges, size)
    bends: Floats  # (ridges, ridges, size)
    stretches: Floats  # (ridges, size)

    @classmethod
    def of(cls, laplace: Laplace, marginal: Marginal) -> "Ridges":
        """By finite differences of the means and the sds of the Laplace approximation."""
        mode, outer, count = laplace.at_mode.mean, laplace.outer, len(laplace.roles.structural)
        directions = np.linalg.cholesky(laplace.covariance).T[:count] * marginal.slopes

        def moved(direction: Floats) -> tuple[Floats, Gaussian]:
            found = (
                marginal.gaussian(marginal.scores.of(mode[outer] + direction)) or laplace.at_mode
            )
            offset = found.mean - mode
            offset[outer] = direction
            return offset, found

        slopes, stretches = np.zeros((2, count, len(mode)))
        bends = np.zeros((count, count, len(mode)))
        for i, direction in enumerate(directions):
            (up, above), (down, below) = moved(direction), moved(-direction)
            slopes[i], bends[i, i] = (up - down) / 2, up + down
            stretches[i] = _stretch(laplace.model, above, below)
            for j, other in enumerate(directions[:i]):
                both = moved(direction + other)[0] + moved(-direction - other)[0]
                bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        bends[..., outer] = 0
        layout = laplace.model.joint.layout
        for path in laplace.model.joint.dynamics.paths:
            is_pooled = path.parameter in layout and isinstance(
                layout[path.parameter].prior, Pooled
            )
            if is_pooled and path.axes == layout[path.parameter].axes:
                _keep_pooled(layout, path, mode, slopes, stretches)
                _keep_pooled(layout, path, mode, bends, stretches[:, None] * stretches)
        return cls(mode, outer[:count], slopes, bends, stretches)

    def move(self, point: Floats, along: Floats) -> tuple[Floats, float]:
        """The position, and the log of the map's Jacobian."""
        logs = along @ self.stretches
        return self._centre(along) + (point - self.mode) * np.exp(logs), float(logs.sum())

    def undo(self, position: Floats) -> tuple[Floats, Floats]:
        """The point, and how far along the ridges it was moved."""
        offset = (position - self.mode)[self.structural]
        along = np.linalg.solve(self.slopes[:, self.structural].T, offset)
        return self.mode + (position - self._centre(along)) / np.exp(along @ self.stretches), along

    def pull_back(self, point: Floats, along: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """A log density's gradient by the position, as that of it and of the log Jacobian by the
        point and by `along`."""
        by_point = gradient * np.exp(along @ self.stretches)
        by_along = (self.slopes + along @ self.bends) @ gradient
        return by_point, by_along + self.stretches @ (by_point * (point - self.mode) + 1)

    def _centre(self, along: Floats) -> Floats:
        return self.mode + along @ (self.slopes + along @ self.bends / 2)


def _keep_pooled(
    layout: Layout, path: Path, mode: Floats, derivatives: Floats, of_stretch: Floats
) -> None:
    """Change derivatives (..., size) so that pooled values only stretch around their mean, which
    holds however small their spread is. The local path makes up the difference."""
    own, mean = layout.columns(path.parameter), layout.columns(f"{path.parameter}_mean")
    wanted = derivatives[..., mean] + of_stretch[..., own] * (mode[own] - mode[mean])
    difference = derivatives[..., own] - wanted
    derivatives[..., own] = wanted
    for period in layout.columns(path.name).reshape(-1, len(own)):
        derivatives[..., period] += difference


def _stretch(model: LatentModel, above: Gaussian, below: Gaussian) -> Floats:
    """Half the log ratio of the sds. The data fix the sum of a parameter's lasting value and its
    paths, so all of those must stretch alike; other unknowns do not."""
    layout, dynamics = model.joint.layout, model.joint.dynamics
    normals = generator(0, "stretch").standard_normal((_DRAWS, len(model.columns)))
    ratios, stretch = np.zeros((2, layout.size))
    sds = [each.factor.solve_transposed(normals).std(axis=0) for each in (above, below)]
    ratios[model.columns] = np.log(sds[0] / sds[1]) / 2
    for parameter in dict.fromkeys(path.parameter for path in dynamics.paths):
        paths = [path.name for path in dynamics.paths if path.parameter == parameter]
        lasting = layout.select(dynamics.inputs[parameter].names)
        means = [f"{each.name}_mean" for each in lasting]
        together = layout.columns_of(lasting + layout.select([*paths, *means]))
        own = np.intersect1d(together, model.columns)
        stretch[own] = ratios[layout.columns_of(layout.select(paths))].mean()
    return stretch
