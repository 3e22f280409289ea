"""Samplers for a model with drift, and their chains' starts, from its Laplace approximation."""

import numpy as np

from raysched.context import Context
from raysched.inference.chains import Chain, NoUTurnSampler
from raysched.inference.laplace import Laplace
from raysched.inference.laplace_draws import draw_positions, weigh_candidates
from raysched.inference.ode_fit import OdePosterior
from raysched.inference.path_chains import PathSampler
from raysched.inference.transform import Transform

_DRAWS = 1000  # from which the first mass matrix is estimated


def nuts_from_laplace(
    laplace: Laplace, chains: int, rng: np.random.Generator, context: Context
) -> tuple[Transform, NoUTurnSampler, list[Chain]]:
    """For few unknowns. NUTS copes with any shape of posterior, and few values make a mild funnel.

    The data fix sums of a path's values far better than any one of them. Each value is therefore
    standardised as if its sd lay midway between that given all others and that given none.
    """
    model, factor = laplace.model, laplace.at_mode.factor
    unit, sds = np.eye(len(model.columns)), np.ones(model.joint.layout.size)
    marginal = np.linalg.norm(factor.solve_transposed(unit), axis=0)
    conditional = 1 / np.linalg.norm(factor.times_transposed(unit), axis=1)
    sds[model.columns] = np.sqrt(marginal * conditional)
    transform = model.transform.standardised(laplace.at_mode.mean, sds)
    candidates = weigh_candidates(laplace, rng, context)
    centred = draw_positions(laplace, candidates, max(_DRAWS, chains), rng, context)
    positions = transform.positions(model.transform.values(centred))
    covariance = np.cov(positions.T)
    whitening = np.linalg.cholesky(covariance + 1e-4 * np.diag(covariance.diagonal() + 1e-6)).T
    sampler = NoUTurnSampler(OdePosterior(model.joint, transform, laplace.steps).density())
    return transform, sampler, [Chain(position, whitening) for position in positions[:chains]]


def paths_from_laplace(
    laplace: Laplace, chains: int, rng: np.random.Generator, context: Context
) -> tuple[PathSampler, list[Chain]]:
    """For many unknowns, whose positions are in the centred transform."""
    candidates = weigh_candidates(laplace, rng, context, only_scales=True)
    positions = draw_positions(laplace, candidates, chains, rng, context)
    starts = [Chain(position, np.zeros(0)) for position in positions]
    return PathSampler.from_laplace(laplace, candidates, positions), starts
