"""Bringing plans within the limits."""

from typing import Any

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.planning.limits import Limits


def level(
    wanted: Floats, low: Floats, high: Floats, total: Floats | float, scale: Floats
) -> Floats:
    """clip(wanted - cut * scale, low, high) along the last axis, with the least cut >= 0 that
    brings the sum down to `total`."""
    wanted, low, high, scale = np.broadcast_arrays(wanted, low, high, scale)
    # As the cut grows, the sum falls along straight lines that bend where an entry meets a bound.
    bends = np.concatenate([(wanted - high) / scale, (wanted - low) / scale], axis=-1)
    order = np.argsort(bends, axis=-1)
    bends = np.take_along_axis(bends, order, -1)
    slopes = np.take_along_axis(np.concatenate([scale, -scale], axis=-1), order, -1).cumsum(axis=-1)
    gaps = np.diff(bends, axis=-1)
    drops = slopes[..., :-1] * gaps
    before = drops.cumsum(axis=-1) - drops
    surplus = np.maximum(high.sum(axis=-1) - total, 0)[..., None]
    cut = bends[..., :1] + (
        gaps * np.clip((surplus - before) / np.maximum(drops, 1e-300), 0, 1)
    ).sum(axis=-1, keepdims=True)
    return np.clip(wanted - np.maximum(cut, 0) * scale, low, high)


def repair(limits: Limits, plans: Floats) -> Floats:
    """Valid plans near `plans`, quickly: the nearest, unless the limits are coupled."""
    low, high, budget = limits.by_period
    # Scaling down also mends the rounding error that a very distant plan leaves.
    rates = level(limits.compress(plans), low, high, budget, limits.scale)
    above, floor = limits.expand(rates - low), limits.expand(low)
    above *= _share(limits.budget - floor.sum(axis=1), above.sum(axis=-1))[..., None]
    if limits.coupled:
        above *= _share(limits.uptake - floor.sum(axis=0), above.sum(axis=-2))[..., None, :]
        stock = np.tile(limits.supply - floor.sum(axis=1).cumsum(), (*plans.shape[:-2], 1))
        for first, length in zip(limits.starts, limits.lengths, strict=True):
            drawing = np.minimum(np.arange(1, stock.shape[-1] - first + 1), length)
            daily = above[..., first, :].sum(axis=-1)
            share = _share((stock[..., first:] / drawing).min(axis=-1), daily)
            above[..., first : first + length, :] *= share[..., None, None]
            stock[..., first:] -= (share * daily)[..., None] * drawing
    return floor + limits.expand(np.minimum.reduceat(above, limits.starts, axis=-2))


def _share(allowed: Floats, used: Floats) -> Floats:
    return np.clip(np.minimum(allowed, used) / np.maximum(used, 1e-300), 0, 1)


def project(limits: Limits, plans: Floats) -> Floats:
    """The valid plans nearest to `plans` (plans, days, regions), each region weighed by 1 / size."""
    if not limits.coupled:
        return repair(limits, plans)
    region = Polytope(limits)
    weights = (limits.lengths[:, None] / limits.scale).ravel()
    curvature = sparse.diags_array(weights)
    return np.array([region.minimise(curvature, -weights * region.flatten(plan)) for plan in plans])


class Polytope:
    """The limits as linear constraints on each period's daily doses, in units near 1.

    The periods' totals are variables too, which keeps the supply's rows short.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        low, high, budget = limits.by_period
        periods, regions = low.shape
        self.unit = max(float(high.mean()), 1.0)
        self.totals = sparse.hstack(
            [
                sparse.kron(sparse.eye_array(periods), np.ones((1, regions))),
                -sparse.eye_array(periods),
            ]
        )
        drawn = np.clip(
            np.arange(len(limits.supply))[:, None] + 1 - limits.starts, 0, limits.lengths
        )
        by_region = sparse.kron(limits.lengths[None], sparse.eye_array(regions))
        rows = sparse.block_diag([by_region, np.vstack([np.eye(periods), drawn])], format="csr")
        bounds = np.r_[limits.uptake, budget, limits.supply] / self.unit
        self.rows = rows[np.isfinite(bounds)]
        self.bounds = bounds[np.isfinite(bounds)]
        self.low = low.ravel() / self.unit
        self.high = high.ravel() / self.unit

    def flatten(self, plan: Floats) -> Floats:
        return self.limits.compress(plan).ravel() / self.unit

    def flatten_gradient(self, gradient: Floats) -> Floats:
        return np.add.reduceat(gradient, self.limits.starts).ravel() * self.unit

    def minimise(
        self, curvature: Any, slope: Floats, cut: tuple[Floats, float] | None = None
    ) -> Floats:
        """The plan with the least x'Cx / 2 + slope'x. A `cut` (a, b) adds the limit a'x <= b."""
        import clarabel

        periods, size = self.totals.shape[0], len(slope)
        own = sparse.eye_array(size, size + periods)
        rows = [
            self.totals,
            self.rows,
            own,
            -own,
            *([sparse.csr_array(cut[0][None]) @ own] if cut else []),
        ]
        bounds = np.r_[
            np.zeros(periods), self.bounds, self.high, -self.low, [cut[1]] if cut else []
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.triu(own.T @ curvature @ own)),
            np.r_[slope, np.zeros(periods)],
            sparse.csc_matrix(sparse.vstack(rows)),
            bounds,
            [clarabel.ZeroConeT(periods), clarabel.NonnegativeConeT(len(bounds) - periods)],
            settings,
        ).solve()
        # Whatever the solver's status, the repaired point is valid, and callers score it.
        rates = np.nan_to_num(solution.x[:size]).reshape(periods, -1) * self.unit
        return repair(self.limits, self.limits.expand(rates))
