"""Gaussian processes for single states: their fit, and what they say about derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from raysched.arrays import Floats

_JITTER = 1e-11  # relative to the variance: the least that keeps an RBF matrix positive


def covariances(kernel: str, lag: Floats, length: float) -> tuple[Floats, Floats, Floats]:
    """cov(x, x), cov(x', x) and cov(x', x') at lag = s - t, for unit variance. The Matérn
    kernel has smoothness 5/2."""
    if kernel == "rbf":
        r = lag / length
        base = np.exp(-0.5 * r**2)
        return base, -r / length * base, (1 - r**2) / length**2 * base
    rate = np.sqrt(5) / length
    r = rate * np.abs(lag)
    base = np.exp(-r)
    return (
        (1 + r + r**2 / 3) * base,
        -(rate**2) / 3 * lag * (1 + r) * base,
        rate**2 / 3 * (1 + r - r**2) * base,
    )


@dataclass(frozen=True)
class Process:
    """A state is `mean` + `sd` * a process with this variance, length and noise sd."""

    kernel: str
    mean: float
    sd: float
    variance: float
    length: float
    noise: float

    def whitened(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """For standard normal z: the state is L z, and its derivative has mean W z and
        covariance A. Returns L, W and A."""
        lag = times[:, None] - times
        own, cross, slopes = (self.variance * c for c in covariances(self.kernel, lag, self.length))
        root = cholesky(own + _JITTER * self.variance * np.eye(len(times)), lower=True)
        slope = solve_triangular(root, cross.T, lower=True).T
        return root, slope, slopes - slope @ slope.T

    def coordinates(self, times: Floats, seen: Floats, values: Floats) -> Floats:
        """The most likely z, given `values` at the times `seen`, which are among `times`."""
        rows = self.whitened(times)[0][np.searchsorted(times, seen)] / self.noise
        system = np.vstack([rows, np.eye(len(times))])
        wanted = np.r_[(values - self.mean) / self.sd / self.noise, np.zeros(len(times))]
        return np.linalg.lstsq(system, wanted)[0]


def fit_process(kernel: str, times: Floats, values: Floats, noise: float | None = None) -> Process:
    """Standardise, then maximise the marginal likelihood. `noise`, if known, is standardised."""
    mean = float(values.mean())
    sd = float(max(values.std(), 1e-6 * abs(mean), 1e-9))
    y = (values - mean) / sd
    lag = times[:, None] - times
    identity = np.eye(len(times))
    span, gap = float(np.ptp(times)), float(np.median(np.diff(times)))

    def cost(logs: Floats) -> float:
        variance, length, sigma = np.exp(logs)
        matrix = variance * (covariances(kernel, lag, length)[0] + _JITTER * identity)
        root = cholesky(matrix + sigma**2 * identity, lower=True, check_finite=False)
        z = solve_triangular(root, y, lower=True, check_finite=False)
        return float(0.5 * z @ z + np.log(np.diag(root)).sum())

    bounds = np.log([(0.1, 1e3), (gap, 20 * span), (noise or 1e-6, noise or 1.0)])
    grid = np.stack(np.meshgrid(*(np.linspace(low, high, 6) for low, high in bounds)), -1).reshape(
        -1, 3
    )
    # Rounding makes the cost too rough for finite differences when the noise is tiny.
    starts = sorted(np.unique(grid, axis=0), key=cost)[:2]
    fits = [minimize(cost, start, method="Nelder-Mead", bounds=bounds) for start in starts]
    return Process(kernel, mean, sd, *np.exp(min(fits, key=lambda fit: fit.fun).x))
