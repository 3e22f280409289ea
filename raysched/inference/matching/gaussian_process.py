"""Gaussian processes for single states: their fit, and what they say about derivatives."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from raysched.arrays import Floats

_JITTER = 1e-11  # relative to the variance: the least that keeps an RBF matrix positive
_STARTS = 3


def covariances(kernel: str, lag: Floats, length: float) -> tuple[Floats, Floats, Floats]:
    """cov(x, x), cov(x', x) and cov(x', x') at lag = s - t, for unit variance.

    The Matérn kernel has smoothness 5/2.
    """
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
        """The process in terms of independent variables.

        For standard normal z: the state is L z, and its derivative has mean W z and covariance A. Returns
        L, W and A.
        """
        lag = times[:, None] - times
        states, cross, slopes = (
            self.variance * c for c in covariances(self.kernel, lag, self.length)
        )
        root = cholesky(states + _JITTER * self.variance * np.eye(len(times)), lower=True)
        slope = solve_triangular(root, cross.T, lower=True).T
        return root, slope, slopes - slope @ slope.T

    def coordinates(self, times: Floats, seen: Floats, values: Floats) -> Floats:
        """The most likely z, given `values` at the times `seen`, which are among `times`."""
        rows = self.whitened(times)[0][np.searchsorted(times, seen)] / self.noise
        system = np.vstack([rows, np.eye(len(times))])
        wanted = np.r_[(values - self.mean) / self.sd / self.noise, np.zeros(len(times))]
        return np.linalg.lstsq(system, wanted)[0]


def fit_process(kernel: str, times: Floats, values: Floats, noise: float | None = None) -> Process:
    """Standardise, then maximise the marginal likelihood. `noise`, if known, is standardised.

    The likelihood is flat where the noise is too small to matter, and a search that begins there
    takes all noise for signal. So each search begins with much noise, at another length.
    """
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    mean = float(values.mean())
    sd = float(max(values.std(), 1e-6 * abs(mean), 1e-9))
    span, gap = float(np.ptp(times)), float(np.median(np.diff(times)))
    white = WhiteKernel(noise**2, "fixed") if noise else WhiteKernel(0.3**2, (1e-12, 1))
    fits = []
    for length in np.geomspace(2 * gap, span, _STARTS):
        lengths = (gap, 20 * span)
        smooth = RBF(length, lengths) if kernel == "rbf" else Matern(length, lengths, nu=2.5)
        signal = ConstantKernel(1, (0.1, 1e3)) * (smooth + WhiteKernel(_JITTER, "fixed"))
        regressor = GaussianProcessRegressor(signal + white, alpha=0, optimizer=_minimise)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The optimal value found")  # a bound is no fault
            fits.append(regressor.fit(times[:, None], (values - mean) / sd))
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_).kernel_
    variance, length = np.exp(best.theta[:2])
    return Process(kernel, mean, sd, variance, length, np.sqrt(best.k2.noise_level))


def _minimise(cost: Callable, start: Floats, bounds: Floats) -> tuple[Floats, float]:
    """Minimise a cost like scikit-learn's default, which warns whenever rounding ends a line search early."""
    fit = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds)
    return fit.x, fit.fun
