"""Finding a density's modes, and the Laplace approximation at each."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from raysched.arrays import Floats, Ints
from raysched.inference.posterior.density import LogDensity

_WIDEST = 3.0  # sd given to a direction in which the density is flat, in a position's units


@dataclass(frozen=True)
class Mode:
    """Near a mode, the density is that of position + v @ whitening, for standard normal v.

    So whitening.T @ whitening is the inverse of the Hessian of the negative log density.
    """

    position: Floats
    log_density: float
    whitening: Floats

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the probability around this mode, up to a constant."""
        return self.log_density + float(np.linalg.slogdet(self.whitening)[1])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.position + rng.standard_normal((count, len(self.position))) @ self.whitening


def find_mode(density: LogDensity, start: Floats, whitening: Floats, rounds: int = 30) -> Mode:
    """L-BFGS, restarted in coordinates whitened by the Hessian until it gains nothing more.

    The whitening matters: the curvatures of these densities span ten orders of magnitude.
    """
    position, value = start, density(start)[0]
    for _ in range(rounds):
        whitening = _whiten(density, position, whitening)
        position, reached = _maximise(density, position, whitening)
        gain, value = reached - value, reached
        if not gain > 1e-5:
            break
    return Mode(position, value, _whiten(density, position, whitening))


def conditional_mode(density: LogDensity, start: Floats, whitening: Floats, fixed: Ints) -> Floats:
    """The position of the nearest mode when the coordinates `fixed` stay as they are in `start`."""
    free = np.setdiff1d(np.arange(len(start)), fixed)

    def whole(part: Floats) -> Floats:
        position = start.copy()
        position[free] = part
        return position

    def restricted(part: Floats) -> tuple[float, Floats]:
        value, gradient = density(whole(part))
        return value, gradient[free]

    if len(fixed):
        whitening = np.diag(1 / np.linalg.norm(np.linalg.inv(whitening)[free], axis=1))
    return whole(find_mode(restricted, start[free], whitening, rounds=8).position)


def _maximise(density: LogDensity, start: Floats, whitening: Floats) -> tuple[Floats, float]:
    at_start = density(start)[0]
    if not np.isfinite(at_start):
        return start, -np.inf

    def cost(v: Floats) -> tuple[float, Floats]:
        value, gradient = density(start + v @ whitening)
        # The line search needs a finite wall to back away from, and one that is not too steep.
        loss = at_start - value
        if loss > 1:
            return 1 + np.log(min(loss, 1e300)), -whitening @ gradient / loss
        return loss, -whitening @ gradient

    options = {"maxiter": 200, "ftol": 1e-13, "gtol": 1e-7}
    with np.errstate(all="ignore"):
        fit = minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return (start + fit.x @ whitening, at_start - fit.fun) if fit.fun < 0 else (start, at_start)


def _whiten(density: LogDensity, position: Floats, whitening: Floats) -> Floats:
    """A better whitening, from central differences of the gradient along the rows of this one."""
    step = 1e-4
    changes = [
        density(position - step * row)[1] - density(position + step * row)[1] for row in whitening
    ]
    with np.errstate(all="ignore"):
        hessian = np.array(changes) @ whitening.T / (2 * step)
    if not np.isfinite(hessian).all():
        return whitening
    curvatures, axes = np.linalg.eigh(hessian / 2 + hessian.T / 2)
    directions = axes.T @ whitening
    least = np.maximum((directions**2).sum(axis=1) / _WIDEST**2, 1e-14 * np.abs(curvatures).max())
    return directions / np.sqrt(np.maximum(np.abs(curvatures), least))[:, None]


def local_maxima(density: LogDensity, candidates: Floats, starts: int) -> Floats:
    """The approximate maxima that the best `starts` of the candidates lead to, the highest first."""
    size = candidates.shape[1]
    values = np.array([density(candidate)[0] for candidate in candidates])
    best = [index for index in np.argsort(-values)[:starts] if np.isfinite(values[index])]
    found = [_maximise(density, candidates[index], np.eye(size)) for index in best]
    found.sort(key=lambda maximum: -maximum[1])
    return np.reshape([position for position, _ in found], (-1, size))


def find_modes(density: LogDensity, candidates: Floats, starts: int) -> list[Mode]:
    """The distinct modes that the best `starts` of the candidates lead to, the highest first."""
    modes: list[Mode] = []

    def is_new(position: Floats) -> bool:
        gaps = (np.linalg.lstsq(mode.whitening.T, position - mode.position)[0] for mode in modes)
        return all(np.linalg.norm(gap) > 1 for gap in gaps)

    for start in filter(is_new, local_maxima(density, candidates, starts)):
        # One that is far below the best gets a short try, as it may only be slow to arrive.
        far_below = any(density(start)[0] < mode.log_density - 20 for mode in modes)
        mode = find_mode(density, start, np.eye(len(start)), rounds=2 if far_below else 30)
        if is_new(mode.position):
            modes.append(mode)
    return sorted(modes, key=lambda mode: -mode.log_density)
