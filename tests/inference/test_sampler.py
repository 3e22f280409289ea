import math
from typing import NamedTuple

import numba
import numpy as np
import pytest

from raysched.inference.mcmc import chains, nuts
from raysched.inference.mcmc.diagnostics import effective_draws, split_rhat
from raysched.inference.posterior.density import CompiledDensity


class Known(NamedTuple):
    """x0 is the log of a gamma variable; x1 and x2 are normal, correlated, and unlike in scale."""

    shape: float

    def load(self):
        return CompiledDensity(self, density, run)


@numba.njit
def density(target, x, gradient):
    a, b = x[1] / 10, (x[2] - 0.1 * x[1]) / 0.2
    gradient[0] += target.shape - math.exp(x[0])
    gradient[1] += -a / 10 + b / 2
    gradient[2] += -b / 0.2
    return target.shape * x[0] - math.exp(x[0]) - (a * a + b * b) / 2


nuts.register(Known, density)


@numba.njit
def run(target, arguments):
    space, step, acceptance, rng, positions, gradients = arguments
    return nuts.run(target, space, step, acceptance, rng, positions, gradients)


@pytest.mark.parametrize(
    ("shape", "length", "agrees"), [(3.0, 60_000, True), (3.0, 15_000, True), (3.15, 60_000, False)]
)
def test_moments_are_within_monte_carlo_error_and_a_wrong_target_fails(shape, length, agrees):
    """With fewer trajectories than draws, some are recycled, and some trajectories are careful."""
    sampler = chains.NoUTurnSampler(Known(shape), careful=0.2 * (length < 60_000))
    chain = sampler.warm_up(chains.Chain(np.ones(3), np.eye(3)), 1000, 0.8, (0, "a")).chain
    x = sampler.sample(chain, length, 60_000, 3, (0, "b")).positions
    assert len(set(x[:, 0])) > 30_000
    moments = np.column_stack(
        [np.exp(x[:, 0]), np.exp(2 * x[:, 0]), x[:, 1], x[:, 1:] ** 2, x[:, 1] * x[:, 2]]
    )
    errors = (moments.mean(axis=0) - [3, 12, 0, 100, 1.04, 10]) / moments.std(axis=0)
    assert (np.abs(errors) * np.sqrt(effective_draws(moments[None])) < 4).all() == agrees


def test_chains_that_disagree_or_stand_still_do_not_pass():
    draws = np.random.default_rng(0).normal(size=(4, 500, 3)) * [1, 1, 0]
    draws[0, :, 1] += 1
    assert (split_rhat(draws) < 1.01).tolist() == [True, False, False]
    draws[1, :, 0] = 0
    assert effective_draws(draws)[[0, 2]].tolist() == [0, 0]
