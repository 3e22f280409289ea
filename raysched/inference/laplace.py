"""The nested Laplace approximation: the latent unknowns are integrated out, and the few others
are explored on their marginal density.

The joint density of a size and its path has no useful mode, but the size's marginal density has.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.errors import RunError
from raysched.inference.joint import JointModel
from raysched.inference.latent import Gaussian, LatentModel, Linearisation
from raysched.inference.normal_scores import NormalScores
from raysched.inference.ode_fit import (
    EARLY_SHARES,
    NO_SOLUTION,
    accurate_steps,
    prior_guesses,
    rough_steps,
)
from raysched.inference.transform import Transform
from raysched.model.drift import without_paths
from raysched.model.variables import Variable
from raysched.reuse import reusing_last

_TOLERANCE = 0.01  # in log density, of a climb to the latent mode
_ROUNDS = 25  # of Newton's method on the marginal density


@dataclass(frozen=True)
class Roles:
    """The names of the variables, by how the approximation treats them."""

    latent: list[str]
    scales: list[str]  # spreads, sizes, persistences and dispersions, which no mean uses
    structural: list[str]  # single numbers that change how the means respond to the latent ones

    @classmethod
    def of(cls, joint: JointModel) -> "Roles":
        dynamics, layout = joint.dynamics, joint.layout
        scales = {each.name for each in joint.observations.dispersions}
        for variable in layout:
            normal = variable.prior.normal_on_the_line() if variable.prior else None
            if normal:
                scales.update(symbol.name for symbol in normal[1].free_symbols)
        in_means = set(dynamics.variable_names)
        in_means |= {
            x.share.name for x in joint.observations.series if isinstance(x.share, Variable)
        }
        # The lasting value of a drifting parameter acts just as a shift of its path does.
        drifting = {x for path in dynamics.paths for x in dynamics.inputs[path.parameter].names}
        single = [each.name for each in layout if not each.axes]
        structural = [name for name in single if name in in_means - drifting]
        only_scales = [name for name in single if name in scales - in_means]
        latent = [each.name for each in layout if each.name not in (*structural, *only_scales)]
        return cls(latent, only_scales, structural)


@dataclass(frozen=True)
class Laplace:
    """The approximation at the mode of the outer unknowns, which are the structural ones and then
    the scales. `covariance` is that of their normal scores."""

    model: LatentModel
    roles: Roles
    steps: int
    at_mode: Gaussian
    covariance: Floats

    @property
    def outer(self) -> Ints:
        return _outer(self.model.joint, self.roles)


def _outer(joint: JointModel, roles: Roles) -> Ints:
    columns = map(joint.layout.columns, (*roles.structural, *roles.scales))
    return np.concatenate([np.zeros(0, int), *columns])


class Marginal:
    """The density of the outer unknowns' normal scores near a Gaussian. The means are linearised
    once for each value of the structural unknowns, with the scales that `covariance` expects."""

    def __init__(
        self, model: LatentModel, roles: Roles, centre: Gaussian, covariance: Floats
    ) -> None:
        self.model, self._centre = model, centre
        self._outer, count = _outer(model.joint, roles), len(roles.structural)
        self.scores = NormalScores(model.joint.layout, [*roles.structural, *roles.scales])
        self.point = self.scores.of(centre.mean[self._outer])
        self.slopes = self.scores.to_line(self.point)[1]  # of the positions by the scores
        self._ridges = np.linalg.solve(covariance[:count, :count], covariance[:count])
        self._known: dict[bytes, Linearisation] = {self.point[:count].tobytes(): centre.around}

    def gaussian(self, point: Floats) -> Gaussian | None:
        """None where the model has no solution."""
        position, structural = self._centre.mean.copy(), point[: len(self._ridges)]
        try:
            if (key := structural.tobytes()) not in self._known:
                offset = structural - self.point[: len(structural)]
                position[self._outer] = self.scores.to_line(self.point + offset @ self._ridges)[0]
                self._known[key] = self.model.follow(self._centre.around, position)
            position[self._outer] = self.scores.to_line(point)[0]
            return self.model.gaussian(self._known[key], position)
        except np.linalg.LinAlgError:
            return None

    def __call__(self, point: Floats) -> float:
        found = self.gaussian(point)
        log_slopes = np.log(np.abs(self.scores.to_line(point)[1])).sum()
        return found.log_mass + log_slopes if found else -np.inf


@reusing_last
def marginal_of(laplace: Laplace) -> Marginal:
    return Marginal(laplace.model, laplace.roles, laplace.at_mode, laplace.covariance)


def fit_laplace(
    joint: JointModel, starts: int, rng: np.random.Generator, near: Floats | None = None
) -> Laplace:
    """Given values that are `near` the mode, no search for a first fit is needed."""
    roles = Roles.of(joint)
    if near is None:
        lasting = without_paths(joint.layout)
        some = prior_guesses(lasting, rng)
        guesses = np.zeros((len(some), joint.layout.size))
        guesses[:, : lasting.size] = some
        steps = rough_steps(joint, guesses[:16])
        position = _first_fit(joint, roles, steps, guesses, starts)
    else:
        steps = accurate_steps(joint, near[None])
        position = Transform(joint.layout, centred=True).positions(near)
    for _ in range(3):
        model = LatentModel(joint, steps, roles.latent)
        at_mode, covariance = _marginal_mode(model, roles, position)
        position = at_mode.around.position
        needed = accurate_steps(joint, model.transform.values(position)[None])
        if needed <= steps:
            break
        steps = needed
    at_mode.around.likelihoods.clear()  # which are large, and would be sent to every worker
    return Laplace(model, roles, steps, at_mode, covariance)


def _first_fit(joint: JointModel, roles: Roles, steps: int, guesses: Floats, starts: int) -> Floats:
    """The joint mode with the scales at their medians, from fits to ever more of the data."""
    free = [*roles.latent, *roles.structural]
    if joint.dynamics.paths:
        # Paths can follow the data from almost any start. And in a joint mode, the structural
        # unknowns would take whatever values make the paths small.
        free, starts = roles.latent, 1
    model = LatentModel(joint, steps, free)
    held = np.setdiff1d(np.arange(joint.layout.size), model.columns)
    guesses[:, held] = guesses[0, held]
    ends = np.concatenate([series.end for series in joint.observations.series])
    positions = list(model.transform.positions(guesses))
    for until in np.quantile(ends, [*EARLY_SHARES, 1]):
        model.used = ends <= until
        fits = []
        for position in sorted(positions, key=model.log_density, reverse=True)[:starts]:
            try:
                fits.append(model.climb(position, tolerance=0.5))
            except np.linalg.LinAlgError:
                continue
        if not fits:
            raise RunError(NO_SOLUTION)
        positions = [each.around.position for each in fits]
    return max(fits, key=lambda each: each.log_density).around.position


def _marginal_mode(model: LatentModel, roles: Roles, position: Floats) -> tuple[Gaussian, Floats]:
    """Newton's method with finite differences."""
    size = len(roles.structural) + len(roles.scales)
    steps, covariance = np.full(size, 0.05), np.eye(size)
    centre = model.climb(position, _TOLERANCE)
    for _ in range(_ROUNDS if size else 0):
        marginal = Marginal(model, roles, centre, covariance)
        gradient, hessian = _derivatives(marginal, steps)
        if not np.isfinite(hessian).all():
            steps = steps / 4
            continue
        curvatures, axes = np.linalg.eigh(-hessian)
        covariance = (axes / np.maximum(np.abs(curvatures), 0.7)) @ axes.T
        steps = 0.5 / np.sqrt(np.diag(np.linalg.inv(covariance)))
        move = covariance @ gradient
        if gradient @ move < 0.1:
            break
        move /= max(np.abs(move).max(), 1)
        tried = (marginal.point + move / 2**halvings for halvings in range(6))
        here = marginal(marginal.point)
        higher = next((x for x in tried if marginal(x) > here), None)
        if higher is None or (better := marginal.gaussian(higher)) is None:
            break
        start = max(better.mean, model.at(better.around, better.mean), key=model.log_density)
        centre = model.climb(start, _TOLERANCE)
    return centre, covariance


def _derivatives(marginal: Marginal, steps: Floats) -> tuple[Floats, Floats]:
    point, moves = marginal.point, np.diag(steps)
    middle = marginal(point)
    up, down = (np.array([marginal(point + sign * move) for move in moves]) for sign in (1, -1))
    with np.errstate(invalid="ignore"):
        bends = up + down - 2 * middle
        hessian = np.diag(bends)
        for i, j in itertools.combinations(range(len(steps)), 2):
            both = marginal(point + moves[i] + moves[j]) + marginal(point - moves[i] - moves[j])
            hessian[i, j] = hessian[j, i] = (both - 2 * middle - bends[i] - bends[j]) / 2
        return (up - down) / (2 * steps), hessian / np.outer(steps, steps)
