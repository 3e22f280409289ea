"""The No-U-Turn sampler, compiled together with its density.

It follows Hoffman and Gelman (2014), "The No-U-Turn sampler", with the multinomial sampling and the
U-turn criterion of Betancourt (2017), "A conceptual introduction to Hamiltonian Monte Carlo". The
tree is built without recursion, as in Phan, Pradhan and Jankowiak (2019). It moves with unit mass in
whitened coordinates v, where the position is centre + v @ whitening. That matrix may cover only the
first coordinates, and the others then have an sd each.

Any point of a trajectory, picked by its weight, is a draw from the target. So a trajectory can give
several, which cost no further gradients (Nishimura and Dunson 2020, "Recycling intermediate steps to
improve Hamiltonian Monte Carlo").
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from raysched.arrays import Floats
from raysched.kernel.native.cache import HELPER, inlined, internal
from raysched.kernel.native.lanes import load, store, width, zero
from raysched.kernel.native.rows import combine, copy, fill, multiply, padded, zeros

MAX_DEPTH = 10
_DIVERGENT = 1000.0  # energy error
_SHORTER = 4  # times, that the steps of a careful trajectory are
# A point of a trajectory is these three rows.
_POSITION, _GRADIENT, _MOMENTUM = range(3)


def log_density(target: tuple, position: Floats, gradient: Floats) -> float:
    """The log density of `target`, with its gradient added to `gradient`. See `register`."""
    raise NotImplementedError


def register(kind: type, density: Callable[..., float]) -> None:
    """Make the compiled `density` the `log_density` of targets of the named-tuple class `kind`."""

    @overload(log_density, strict=False, inline="always")
    def _chosen(target: Any, position: Any, gradient: Any) -> Any:
        if target.instance_class is kind:
            return lambda target, position, gradient: density(target, position, gradient)
        return None


class Space(NamedTuple):
    """The whitening, and scratch memory. All is padded to whole vectors."""

    size: int
    depth: int  # the most doublings of a trajectory
    careful: float  # the share of trajectories that take shorter steps
    centre: Floats
    sds: Floats  # of the coordinates beyond the whitening
    whitening: Floats
    whitening_back: Floats
    position: Floats
    gradient: Floats
    ends: Floats  # the trajectory's two ends
    current: Floats
    proposal: Floats
    rho: Floats  # the sum of the momenta: of the trajectory, and of its newest half
    saved: Floats  # by depth: a subtree's first momentum, and the sum before it
    recycled: (
        Floats  # (2, draws, n): further positions from the trajectory, and from its newest half
    )


def build_space(
    centre: Floats, whitening: Floats, sds: Floats, depth: int, careful: float, repeats: int
) -> Space:
    """Allocate a sampler's memory.

    Each trajectory is to give `repeats` draws.
    """
    size, dense = len(centre), len(whitening)
    n, square = padded(size), (padded(dense),) * 2
    space = Space(
        size=size,
        depth=depth,
        careful=careful,
        centre=zeros((n,)),
        sds=zeros((n,)),
        whitening=zeros(square),
        whitening_back=zeros(square),
        position=zeros((n,)),
        gradient=zeros((n,)),
        ends=zeros((2, 3, n)),
        current=zeros((3, n)),
        proposal=zeros((3, n)),
        rho=zeros((2, n)),
        saved=zeros((MAX_DEPTH, 2, n)),
        recycled=zeros((2, repeats - 1, n)),
    )
    space.centre[:size], space.sds[dense:size] = centre, sds
    space.whitening[:] = np.diag(space.sds[: square[0]])
    space.whitening[:dense, :dense] = whitening
    space.whitening_back[:] = space.whitening.T
    return space


@inlined
def _dot(a: Floats, b: Floats, scratch: Floats) -> float:
    total = zero(a)
    for j in range(0, len(a), width(a)):
        total += load(a, j) * load(b, j)
    store(scratch, 0, total)
    found = 0.0
    for lane in range(width(a)):
        found += scratch[lane]
    return found


@inlined
def _whiten(x: Floats, matrix: Floats, sds: Floats, out: Floats) -> None:
    multiply(x, matrix, out)
    for j in range(len(matrix), len(out), width(out)):
        store(out, j, load(x, j) * load(sds, j))


@internal
def _evaluate(target: tuple, space: Space, point: Floats) -> float:
    _whiten(point[_POSITION], space.whitening, space.sds, space.position)
    combine(1.0, space.position, 1.0, space.centre, space.position)
    fill(space.gradient, 0.0)
    value = log_density(target, space.position, space.gradient)
    _whiten(space.gradient, space.whitening_back, space.sds, point[_GRADIENT])
    return value


@inlined
def _turned(space: Space, first: Floats, last: Floats, rho: Floats) -> bool:
    """The U-turn criterion, with each end counted half."""
    direction = space.position
    combine(1.0, rho, -0.5, first, direction)
    combine(1.0, direction, -0.5, last, direction)
    return _dot(direction, first, space.gradient) <= 0 or _dot(direction, last, space.gradient) <= 0


@inlined
def _subtree_turned(space: Space, leaf: int, depth: int, momentum: Floats) -> bool:
    """Add a leaf to the newest half, and test every balanced subtree that ends with it."""
    rho = space.rho[1]
    for height in range(depth):
        if leaf % (2 << height) == 0:
            copy(momentum, space.saved[height, 0])
            copy(rho, space.saved[height, 1])
    combine(1.0, rho, 1.0, momentum, rho)
    for height in range(depth):
        if (leaf + 1) % (2 << height) == 0:
            inside = space.saved[height, 1]
            combine(1.0, rho, -1.0, inside, inside)
            if _turned(space, space.saved[height, 0], momentum, inside):
                return True
    return False


@numba.njit(error_model="numpy", **HELPER)
def _transition(
    target: tuple, space: Space, density: float, step: float, rng: np.random.Generator
) -> tuple[float, float, int, bool]:
    """Move `space.current`.

    Returns its log density, the mean acceptance, the number of steps, and whether the trajectory diverged.
    """
    current, scratch = space.current, space.gradient
    for j in range(space.size):
        current[_MOMENTUM, j] = rng.standard_normal()
    energy = 0.5 * _dot(current[_MOMENTUM], current[_MOMENTUM], scratch) - density
    copy(current, space.ends[0])
    copy(current, space.ends[1])
    copy(current[_MOMENTUM], space.rho[0])
    weight, accepted, steps, proposed = 1.0, 0.0, 0, density
    recycled, newest = space.recycled[0], space.recycled[1]
    for draw in range(len(recycled)):
        copy(current[_POSITION], recycled[draw])
    for depth in range(space.depth):
        side = int(rng.random() < 0.5)
        point = space.ends[side]
        h = step if side else -step
        new_weight = 0.0
        position, gradient, momentum = point[_POSITION], point[_GRADIENT], point[_MOMENTUM]
        fill(space.rho[1], 0.0)
        for leaf in range(1 << depth):
            combine(1.0, momentum, h / 2, gradient, momentum)
            combine(1.0, position, h, momentum, position)
            value = _evaluate(target, space, point)
            combine(1.0, momentum, h / 2, gradient, momentum)
            error = 0.5 * _dot(momentum, momentum, scratch) - value - energy
            steps += 1
            if not abs(error) < math.inf or error > _DIVERGENT:
                return density, accepted / steps, steps, True
            leaf_weight = math.exp(min(-error, 600.0))
            accepted += min(1.0, leaf_weight)
            new_weight += leaf_weight
            if rng.random() * new_weight < leaf_weight:
                copy(point, space.proposal)
                proposed = value
            for draw in range(len(newest)):
                if rng.random() * new_weight < leaf_weight:
                    copy(position, newest[draw])
            if _subtree_turned(space, leaf, depth, momentum):
                return density, accepted / steps, steps, False
        if rng.random() * weight < new_weight:
            copy(space.proposal, current)
            density = proposed
        weight += new_weight
        for draw in range(len(newest)):
            if rng.random() * weight < new_weight:
                copy(newest[draw], recycled[draw])
        combine(1.0, space.rho[0], 1.0, space.rho[1], space.rho[0])
        if _turned(space, space.ends[0, _MOMENTUM], space.ends[1, _MOMENTUM], space.rho[0]):
            break
    return density, accepted / steps, steps, False


# Each layer of calls makes LLVM optimise the whole density again, so these layers are merged.
@numba.njit(error_model="numpy", inline="always")
def run(
    target: tuple,
    space: Space,
    step: float,
    acceptance: float,
    rng: np.random.Generator,
    positions: Floats,
    gradients: Floats,
) -> tuple[float, int, int]:
    """Fill `positions` and `gradients`, both whitened, from `space.current[0]` on.

    `gradients` has a row for each trajectory, and `positions` has the trajectory's recycled draws before
    that one.

    With an `acceptance` above 0, the step is tuned to it by dual averaging (Hoffman and
    Gelman, section 3.2). Returns the step, and
    the numbers of leapfrog steps and of divergences.
    """
    density = _evaluate(target, space, space.current)
    anchor, shortfall, settled = math.log(2 * step), 0.0, math.log(step)
    steps = divergences = 0
    spare = space.recycled.shape[1]
    for draw in range(len(gradients)):
        is_careful = space.careful > 0 and rng.random() < space.careful
        length = step / _SHORTER if is_careful else step
        density, accepted, taken, diverged = _transition(target, space, density, length, rng)
        steps, divergences = steps + taken, divergences + diverged
        for j in range(space.size):
            for other in range(spare):
                positions[draw * (spare + 1) + other, j] = space.recycled[0, other, j]
            positions[draw * (spare + 1) + spare, j] = space.current[_POSITION, j]
            gradients[draw, j] = space.current[_GRADIENT, j]
        if acceptance > 0 and not is_careful:
            shortfall += (acceptance - accepted - shortfall) / (draw + 11)
            step = math.exp(anchor - math.sqrt(draw + 1) / 0.1 * shortfall)
            settled += (math.log(step) - settled) * (draw + 1) ** -0.75
    return math.exp(settled), steps, divergences
