"""The joint model as a latent Gaussian model (Rue, Martino and Chopin 2009).

Given a few hyperparameters, the posterior of the many latent unknowns is nearly normal. This module
finds that normal distribution: it linearises the logs of the observations' means, and climbs to the
mode by the Gauss-Newton method. Positions are in the centred transform.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from raysched.arrays import Floats
from raysched.inference import graph
from raysched.inference.arrowhead import Arrowhead
from raysched.inference.blocks import Blocks
from raysched.inference.graph_builder import GraphBuilder
from raysched.inference.joint import JointModel
from raysched.inference.noise import LEAST_MEAN
from raysched.inference.prior_precision import PriorPrecision, prior_widths
from raysched.inference.transform import Transform

_DIFFERENCE = 1e-6  # the step of a finite difference
_LONGEST_STEP = 2.0  # of the climb, in a prior's widths
_NEARLY_EQUAL = 0.03
_CHORD_STEPS = 20
_CORRECTIONS = 8  # of a draw


@dataclass(frozen=True)
class Linearisation:
    """The observations' means around a position. The Jacobian (blocks, rows, slots) is that of
    their logs or, under normal noise, of the means themselves; `linked` has the same scale."""

    position: Floats
    means: Floats
    linked: Floats
    jacobian: Floats
    # The likelihood's Gaussian approximation, by the values of the dispersions.
    likelihoods: dict[bytes, "_Likelihood"] = field(default_factory=dict)


@dataclass(frozen=True)
class _Likelihood:
    log_density: float
    gradient: Floats  # by the latent unknowns
    weights: Floats  # (blocks, rows): each observation's curvature
    precision: Floats  # (blocks, slots, slots)


@dataclass(frozen=True)
class Gaussian:
    """The latent unknowns' posterior, given the others as they are in the position `mean`."""

    around: Linearisation
    mean: Floats
    factor: Arrowhead  # of the precision
    weights: Floats
    log_density: float  # of the joint model, at the point of linearisation
    rise: float  # that is expected from there to the mean

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the other unknowns' marginal density, up to a constant."""
        return self.log_density + self.rise - self.factor.log_determinant


class LatentModel:
    """The variables with the names `latent` are solved for; only the observations `used` count."""

    def __init__(self, joint: JointModel, steps: int, latent: Collection[str]) -> None:
        self._recipe = joint, steps, latent
        self.joint, self.transform = joint, Transform(joint.layout, centred=True)
        self.blocks, self.widths = Blocks.of(joint, latent), prior_widths(joint.layout)
        self.columns = self.blocks.columns
        self.predict = joint.predictor(steps)
        series = joint.observations.series
        self._is_logged = np.concatenate([[x.noise != "normal"] * len(x.value) for x in series])
        self.used = np.ones(len(self._is_logged), bool)
        self._dispersions = joint.layout.columns_of(joint.observations.dispersions)
        self._precision = PriorPrecision(joint.layout, self.blocks, self.widths)
        builder = GraphBuilder(joint.layout.size)
        self._prior = builder.finish(self.transform.add_to(builder, prior=True, jacobian=True)[1])

    def __reduce__(self) -> tuple:
        """A worker builds its own, since loaded code cannot be sent."""
        return LatentModel, self._recipe

    def log_density(self, position: Floats) -> float:
        values = self.transform.values(position)
        means = self.predict(values[None])[0]
        densities = self.joint.observations.log_densities(self.joint.layout, values, means)[0]
        total = densities[self.used].sum() + self._log_prior(position)[0]
        return float(total) if np.isfinite(total) else -np.inf

    def linearise(self, position: Floats) -> Linearisation:
        """By finite differences. One solve moves an unknown of every block at once."""
        slots = self.blocks.slots
        steps = _DIFFERENCE * self.widths[slots]
        moved = np.tile(position, (slots.shape[1] + 1, 1))
        moved[np.arange(1, len(moved)), slots] += steps
        means = self.predict(self.transform.values(moved))
        linked = self._linked(means)
        with np.errstate(invalid="ignore"):
            changes = np.where(self.used, linked[1:] - linked[0], 0)
        jacobian = np.moveaxis(self.blocks.by_block(changes), 0, -1) / steps[:, None]
        return Linearisation(position, means[0], linked[0], np.ascontiguousarray(jacobian))

    def gaussian(self, around: Linearisation, position: Floats, cautious: bool = False) -> Gaussian:
        """For the sizes, spreads and dispersions in `position`. Raises LinAlgError if there is none.
        A `cautious` one asks no observation's mean to change by more than a factor of e."""
        position = self.at(around, position)
        values = self.transform.values(position)
        key = position[self._dispersions].tobytes() + bytes([cautious])
        if key not in around.likelihoods:
            if len(around.likelihoods) > 8:
                around.likelihoods.clear()
            around.likelihoods[key] = self._likelihood(around, values, cautious)
        return self._combined(around, around.likelihoods[key], position, values)

    def rough_gaussian(self, around: Linearisation, position: Floats) -> Gaussian:
        """As `gaussian`, but where new dispersions change all curvatures by nearly one factor, the
        precision is only rescaled. That is good enough to propose moves with."""
        if not around.likelihoods:
            self.gaussian(around, around.position)
        position = self.at(around, position)
        values, (usual,) = self.transform.values(position), around.likelihoods.values()
        return self._combined(
            around, self._likelihood(around, values, like=usual), position, values
        )

    def at(self, around: Linearisation, position: Floats) -> Floats:
        """The outer values of a position, with the latent ones of a linearisation."""
        position = position.copy()
        position[self.columns] = around.position[self.columns]
        return position

    def _combined(
        self, around: Linearisation, likelihood: _Likelihood, position: Floats, values: Floats
    ) -> Gaussian:
        log_prior, gradient = self._log_prior(position)
        with np.errstate(all="ignore"):
            precision = likelihood.precision + self._precision(position, values)
            factor = Arrowhead(precision, self.blocks.own.shape[1])
            whitened = factor.solve(likelihood.gradient + gradient[self.columns])
            log_density, rise = likelihood.log_density + log_prior, float(whitened @ whitened) / 2
        if not np.isfinite(log_density + rise):
            raise np.linalg.LinAlgError
        position[self.columns] += factor.solve_transposed(whitened)
        return Gaussian(around, position, factor, likelihood.weights, log_density, rise)

    def climb(self, position: Floats, tolerance: float, iterations: int = 60) -> Gaussian:
        """The Gaussian at the nearest mode, to within `tolerance` in log density."""
        for _ in range(iterations):
            around = self.linearise(position)
            found = self.gaussian(around, position, cautious=True)
            if found.rise < tolerance or (following := self._step(found)) is None:
                break
            position = following
        return self.gaussian(around, around.position)

    def follow(self, around: Linearisation, position: Floats) -> Linearisation:
        """The linearisation near the mode for other outer values. The way there is found with the
        old Jacobian, at the price of one solve a step."""
        position = self.at(around, position)
        for _ in range(_CHORD_STEPS):
            means = self.predict(self.transform.values(position)[None])[0]
            stale = Linearisation(position, means, self._linked(means), around.jacobian)
            found = self.gaussian(stale, position, cautious=True)
            if (following := self._step(found)) is None:
                break
            position = following
            if found.rise < 0.05:
                break
        return self.linearise(position)

    def _step(self, found: Gaussian) -> Floats | None:
        """A higher position on the way to the Gaussian's mean, if there is one."""
        position = self.at(found.around, found.mean)
        step = found.mean - position
        step /= max(np.abs(step / self.widths).max() / _LONGEST_STEP, 1)
        shorter = (position + step / 2**halvings for halvings in range(8))
        return next((x for x in shorter if self.log_density(x) > found.log_density), None)

    def draw(self, found: Gaussian, normals: Floats) -> Floats:
        """Positions (count, size) from standard normals (count, latent unknowns), by
        randomise-then-optimise (Bardsley et al. 2014), unweighted.

        An epidemic adds up what a linear draw gets wrong in each week's growth. So each draw is
        moved until the model's true means are those that the linearisation gave it.
        """
        count = len(normals)
        linear = np.tile(found.mean, (count, 1))
        linear[:, self.columns] += found.factor.solve_transposed(normals)
        best, error, damping = linear.copy(), np.full(count, np.inf), np.ones((count, 1))
        step = np.zeros(normals.shape)
        for _ in range(_CORRECTIONS):
            rows = np.flatnonzero(error > 1)
            if not len(rows):
                break
            tried = best[rows]
            tried[:, self.columns] += damping[rows] * step[rows]
            whitened = self._whitened_error(found, linear[rows], tried)
            own_error = (whitened**2).sum(axis=1)
            gains = own_error < error[rows]
            best[rows[gains]], error[rows[gains]] = tried[gains], own_error[gains]
            step[rows[gains]] = found.factor.solve_transposed(whitened[gains])
            damping[rows[~gains]] /= 2
        return best

    def _whitened_error(self, found: Gaussian, linear: Floats, tried: Floats) -> Floats:
        around, blocks = found.around, self.blocks
        with np.errstate(all="ignore"):
            actual = self._linked(self.predict(self.transform.values(tried))) - around.linked
            offsets = (tried - around.position)[:, blocks.slots].swapaxes(0, 1)
            curved = blocks.by_block(actual).swapaxes(0, 1) - offsets @ around.jacobian.swapaxes(
                1, 2
            )
            pull = blocks.added_up((curved * found.weights[:, None]) @ around.jacobian)
            moved = found.factor.times_transposed((linear - tried)[:, self.columns])
            return moved - found.factor.solve(pull)

    def _linked(self, means: Floats) -> Floats:
        return np.where(self._is_logged, np.log(np.maximum(means, 0) + LEAST_MEAN), means)

    def _log_prior(self, position: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(len(position))
        return graph.differentiate(self._prior, np.array(position), gradient), gradient

    def _likelihood(
        self,
        around: Linearisation,
        values: Floats,
        cautious: bool = False,
        like: _Likelihood | None = None,
    ) -> _Likelihood:
        observations, layout, means = self.joint.observations, self.joint.layout, around.means

        def score(means: Floats) -> tuple[Floats, Floats]:
            densities, slopes = observations.log_densities(layout, values, means)
            return densities, slopes * np.where(self._is_logged, means + LEAST_MEAN, 1)

        with np.errstate(all="ignore"):
            steps = 1e-4 * np.where(self._is_logged, 1, np.abs(means) + 1)
            densities, scores = score(means)
            moved = np.where(self._is_logged, means * np.exp(steps), means + steps)
            least = np.abs(scores) * self._is_logged if cautious else 0
            curvatures = np.maximum((scores - score(moved)[1]) / steps, least)
            weights = self.blocks.by_block(np.where(self.used, curvatures, 0))
            pull = self.blocks.by_block(np.where(self.used, scores, 0))[:, None] @ around.jacobian
            ratios = (weights / like.weights)[like.weights > 0] if like else np.zeros(0)
            if like and len(ratios) and ratios.std() < _NEARLY_EQUAL * ratios.mean():
                precision = ratios.mean() * like.precision
            else:
                root = np.sqrt(weights)[..., None] * around.jacobian
                precision = root.swapaxes(1, 2) @ root
        total = float(densities[self.used].sum())
        return _Likelihood(total, self.blocks.added_up(pull)[0], weights, precision)
