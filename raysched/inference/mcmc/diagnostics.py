"""Whether chains have converged."""

import numpy as np

from raysched.arrays import Floats

_AXES = {"chain_axis": 0, "draw_axis": 1}


def split_rhat(draws: Floats) -> Floats:
    """Rank-normalised split R-hat for each unknown of draws (chains, draws, unknowns).

    See Vehtari et al. (2021), "Rank-normalization, folding, and localization".
    """
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(_two_or_more(draws), **_AXES)
    # Chains that never moved give NaN, which must not pass for convergence.
    return np.nan_to_num(rhat, nan=99, posinf=99)


def effective_draws(draws: Floats) -> Floats:
    """The lesser of their bulk and their tail ESS, likewise."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        bulk = array_stats.ess(_two_or_more(draws), method="bulk", **_AXES)
        tail = array_stats.ess(_two_or_more(draws), method="tail", prob=(0.05, 0.95), **_AXES)
    # A chain that never moved would otherwise count as independent draws.
    return np.nan_to_num(np.minimum(bulk, tail)) * (np.ptp(draws, axis=1) > 0).all(axis=0)


def _two_or_more(draws: Floats) -> Floats:
    """The draws as at least two chains.

    R-hat needs two chains, which the halves of one can stand in for.
    """
    if len(draws) > 1:
        return draws
    return draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
