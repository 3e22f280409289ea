"""The joint model as a latent Gaussian model (Rue, Martino and Chopin 2009).

Given a few sizes, spreads and dispersions, the posterior of the many other unknowns is nearly normal.
This module finds that Laplace approximation: it linearises the logs of the observations' means, and
climbs to the mode by the Gauss-Newton method. Positions are in the centred transform.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats
from raysched.inference.laplace.arrowhead import Arrowhead
from raysched.inference.laplace.blocks import Blocks
from raysched.inference.laplace.prior_precision import PriorPrecision, prior_widths
from raysched.inference.posterior.density import LogDensity
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.noise import LEAST_MEAN
from raysched.inference.posterior.transform import Transform
from raysched.model.variables import Variable

_DIFFERENCE = 1e-6  # the step of a finite difference
_LONGEST_STEP = 2.0  # of the climb, in a prior's widths
_STEPS_A_JACOBIAN = 4  # of the climb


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
class Summit:
    """Where a climb ended."""

    position: Floats
    log_density: float
    rise: float  # in log density, that is still expected on the way to the mode


class LatentModel:
    """The variables with these `names` are solved for; only the observations `used` count."""

    def __init__(self, joint: JointModel, steps: int, names: Collection[str]) -> None:
        self.joint, self.transform = joint, Transform(joint.layout, centred=True)
        self.blocks = Blocks.of(joint, names, Roles.of(joint).structural)
        self._widths = prior_widths(joint.layout)
        self._predict, series = joint.predictor(steps), joint.observations.series
        self._is_logged = np.concatenate([[not x.is_additive] * len(x.value) for x in series])
        self.used = np.ones(len(self._is_logged), bool)
        self._prior = PriorPrecision(joint.layout, self.blocks, self._widths)

    def of_data(self, position: Floats, cautious: bool = False) -> Floats:
        """The data's part (blocks, slots, slots) of the precision, which is their Fisher information.

        A `cautious` one asks no observation's mean to change by more than a factor of e.
        """
        observations, layout = self.joint.observations, self.joint.layout
        values = self.transform.values(position)
        means, jacobian = self._linearised(position)
        with np.errstate(all="ignore"):
            slopes = np.where(self._is_logged, np.maximum(means, 0) + LEAST_MEAN, 1)
            weights = (slopes / observations.noise_sd(layout, values[None], means[None])[0]) ** 2
            if cautious:
                scores = observations.log_densities(layout, values, means)[1] * slopes
                weights = np.maximum(weights, np.abs(scores) * self._is_logged)
            jacobian *= np.sqrt(self.blocks.by_block(np.where(self.used, weights, 0)))[..., None]
            return jacobian.swapaxes(1, 2) @ jacobian

    def factor(self, position: Floats, of_data: Floats) -> Arrowhead:
        """The Cholesky factor of the whole precision. Raises LinAlgError if there is none."""
        with np.errstate(all="ignore"):
            precision = of_data + self._prior(position, self.transform.values(position))
            return Arrowhead(precision, self.blocks.own.shape[1])

    def _linearised(self, position: Floats) -> tuple[Floats, Floats]:
        """The means, and the Jacobian (blocks, rows, slots) of their logs or, under normal noise, of
        themselves.

        By finite differences: one solve moves an unknown in every block of one colour.
        """
        blocks, block_size = self.blocks, self.blocks.own.shape[1]
        steps = _DIFFERENCE * self._widths[blocks.slots]
        solve = np.tile(np.arange(blocks.slots.shape[1]), (len(blocks.own), 1)) + 1
        solve[:, :block_size] += blocks.colours[:, None] * block_size
        solve[:, block_size:] += blocks.colours.max() * block_size
        moved = np.tile(position, (solve.max() + 1, 1))
        moved[solve, blocks.slots] += steps
        with np.errstate(all="ignore"):
            means = self._predict(self.transform.values(moved))
            linked = np.where(self._is_logged, np.log(np.maximum(means, 0) + LEAST_MEAN), means)
            changes = np.where(self.used, linked - linked[0], 0)
        return means[0], changes[solve[:, None], blocks.rows[..., None]] / steps[:, None]

    def climb(
        self, density: LogDensity, position: Floats, tolerance: float, jacobians: int = 15
    ) -> Summit:
        """Climb toward the nearest mode, to within `tolerance` in log density.

        The `density` must be that of the observations used. Raises LinAlgError where the model has no
        solution.
        """
        columns, (value, gradient) = self.blocks.columns, density(position)
        for _ in range(jacobians):
            factor = self.factor(position, self.of_data(position, cautious=True))
            for reuses in range(_STEPS_A_JACOBIAN):
                whitened, step = factor.solve(gradient[columns]), np.zeros(len(position))
                rise = float(whitened @ whitened) / 2
                step[columns] = factor.solve_transposed(whitened)
                if rise < tolerance and not reuses:
                    return Summit(position, value, rise)
                step /= max(np.abs(step / self._widths).max() / _LONGEST_STEP, 1)
                for halvings in range(2 if reuses else 10):
                    if (tried := density(position + step / 2**halvings))[0] > value:
                        position, (value, gradient) = position + step / 2**halvings, tried
                        break
                else:
                    if not reuses:
                        return Summit(position, value, rise)
                    break
        return Summit(position, value, rise)
