"""Finding a density's peaks, and the Gaussian that fits each."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from raysched.arrays import Floats
from raysched.inference.density import Function

_WIDEST = 3.0  # sd given to a direction in which the density is flat, in a position's units


@dataclass(frozen=True)
class Mode:
    """Near its peak, the density is that of position + v @ basis, for standard normal v."""

    position: Floats
    height: float
    basis: Floats

    @property
    def log_mass(self) -> float:
        return self.height + float(np.linalg.slogdet(self.basis)[1])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.position + rng.standard_normal((count, len(self.position))) @ self.basis


def climb(density: Function, start: Floats, basis: Floats, rounds: int = 30) -> Mode:
    """L-BFGS, restarted in coordinates whitened by the Hessian until it gains nothing more.

    The whitening matters: the curvatures of these densities span ten orders of magnitude.
    """
    position, height = start, density(start)[0]
    for _ in range(rounds):
        basis = _whiten(density, position, basis)
        position, reached = _ascend(density, position, basis)
        gain, height = reached - height, reached
        if not gain > 1e-5:
            break
    return Mode(position, height, _whiten(density, position, basis))


def _ascend(density: Function, start: Floats, basis: Floats) -> tuple[Floats, float]:
    height = density(start)[0]
    if not np.isfinite(height):
        return start, -np.inf

    def cost(v: Floats) -> tuple[float, Floats]:
        value, gradient = density(start + v @ basis)
        # The line search needs a finite wall to back away from, and one that is not too steep.
        loss = height - value
        if loss > 1:
            return 1 + np.log(min(loss, 1e300)), -basis @ gradient / loss
        return loss, -basis @ gradient

    options = {"maxiter": 200, "ftol": 1e-13, "gtol": 1e-7}
    with np.errstate(all="ignore"):
        fit = minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return (start + fit.x @ basis, height - fit.fun) if fit.fun < 0 else (start, height)


def _whiten(density: Function, position: Floats, basis: Floats) -> Floats:
    step = 1e-4
    changes = [density(position - step * b)[1] - density(position + step * b)[1] for b in basis]
    with np.errstate(all="ignore"):
        hessian = np.array(changes) @ basis.T / (2 * step)
    if not np.isfinite(hessian).all():
        return basis
    curvatures, axes = np.linalg.eigh(hessian / 2 + hessian.T / 2)
    directions = axes.T @ basis
    least = np.maximum((directions**2).sum(axis=1) / _WIDEST**2, 1e-14 * np.abs(curvatures).max())
    return directions / np.sqrt(np.maximum(np.abs(curvatures), least))[:, None]


def find_summits(density: Function, candidates: Floats, starts: int) -> Floats:
    """Roughly, the peaks above the best `starts` of the candidates, the highest first."""
    heights = np.array([density(candidate)[0] for candidate in candidates])
    best = [index for index in np.argsort(-heights)[:starts] if np.isfinite(heights[index])]
    found = [_ascend(density, candidates[i], np.eye(candidates.shape[1])) for i in best]
    found.sort(key=lambda summit: -summit[1])
    return np.reshape([position for position, _ in found], (-1, candidates.shape[1]))


def find_modes(density: Function, candidates: Floats, starts: int) -> list[Mode]:
    """The distinct peaks above the best `starts` of the candidates, the highest first."""
    modes: list[Mode] = []

    def is_new(position: Floats) -> bool:
        gaps = (np.linalg.lstsq(mode.basis.T, position - mode.position)[0] for mode in modes)
        return all(np.linalg.norm(gap) > 1 for gap in gaps)

    for summit in filter(is_new, find_summits(density, candidates, starts)):
        # One that is far below the best gets a short try, as it may only be slow to arrive.
        far_below = any(density(summit)[0] < mode.height - 20 for mode in modes)
        mode = climb(density, summit, np.eye(len(summit)), rounds=2 if far_below else 30)
        modes += [mode] * is_new(mode.position)
    return sorted(modes, key=lambda mode: -mode.height)
