"""mix(x): the weighted sum of x over the strata that each stratum meets."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from raysched.arrays import Floats, Ints
from raysched.kernel.native.cache import inlined, internal
from raysched.kernel.native.lanes import load, store, width, zero
from raysched.kernel.native.rows import multiply, zeros

# The share of links below which a single scenario also skips the zeros. Above it, a dense product
# saves a sixth of the time of a fit's gradient.
_SPARSE_BELOW = 0.25
_TOGETHER = 4  # targets, in `_sparse`


class Mixing(NamedTuple):
    """One matrix [from, to] for each axis of the strata, to be applied in turn.

    The matrices are stored by sets of four targets that mostly share their origins, such as four
    regions at one age. The links of a set are the entries from its place in `starts` to the next.
    Targets and origins are offsets in a row.
    """

    targets: Ints  # (factors, sets, 4)
    starts: Ints  # (factors, sets + 1)
    origins: Ints
    weights: Floats  # (entries, 4)
    dense: Floats  # (factors, origins, n) where that is quicker, and otherwise empty
    between: Floats  # (2, n): room for the results of all factors but the last


def build_mixing(
    factors: Sequence[sparse.csr_array], lanes: int, n: int, dtype: np.dtype
) -> Mixing:
    """The mixing of rows of n entries, which have so many lanes for each stratum."""
    strata = factors[0].shape[0]
    sets = math.ceil(strata / _TOGETHER)
    targets, starts, origins, weights, earlier = [], [], [], [], 0
    for factor in factors:
        order = np.argsort(connected_components(factor, directed=False)[1], kind="stable")
        order = np.pad(order, (0, sets * _TOGETHER - strata), "edge")
        links = factor.tocsc()[:, order].tocoo()
        keys, entry = np.unique(links.col // _TOGETHER * strata + links.row, return_inverse=True)
        by_set = np.zeros((len(keys), _TOGETHER), dtype)
        by_set[entry, links.col % _TOGETHER] = links.data
        targets.append(order.reshape(sets, _TOGETHER))
        starts.append(earlier + np.searchsorted(keys // strata, np.arange(sets + 1)))
        origins.append(keys % strata)
        weights.append(by_set)
        earlier += len(keys)
    density = np.mean([factor.nnz for factor in factors]) / strata**2
    is_dense = lanes == 1 and density > _SPARSE_BELOW
    dense = zeros((len(factors) if is_dense else 0, sets * _TOGETHER, n), dtype)
    for matrix, factor in zip(dense, factors, strict=False):
        matrix[:strata, :strata] = factor.toarray()
    return Mixing(
        targets=np.array(targets, np.uint32) * np.uint32(lanes),
        starts=np.array(starts, np.uint32),
        origins=(np.concatenate(origins) * lanes).astype(np.uint32),
        weights=np.concatenate(weights),
        dense=dense,
        between=zeros((2, n), dtype),
    )


@internal
def mix(mixing: Mixing, lanes: int, sources: Floats, out: Floats) -> None:
    """Mix each row of `sources` into the same row of `out`."""
    factors = len(mixing.starts)
    for row in range(len(sources)):
        source = sources[row]
        for factor in range(factors):
            target = out[row] if factor == factors - 1 else mixing.between[factor % 2]
            if len(mixing.dense):
                multiply(source, mixing.dense[factor], target)
            else:
                _sparse(mixing, factor, lanes, source, target)
            source = target


@inlined
def _sparse(mixing: Mixing, factor: int, lanes: int, source: Floats, out: Floats) -> None:
    """Apply one sparse factor.

    Eight sums of vectors run side by side, because each waits on its own last addition.
    """
    starts, origins, weights = mixing.starts[factor], mixing.origins, mixing.weights
    w = width(source)
    for at in range(len(starts) - 1):
        to, entries = mixing.targets[factor, at], range(starts[at], starts[at + 1])
        if lanes == 1:
            a = b = c = d = out.dtype.type(0)
            for entry in entries:
                x, by_target = source[origins[entry]], weights[entry]
                a = a + by_target[0] * x
                b = b + by_target[1] * x
                c = c + by_target[2] * x
                d = d + by_target[3] * x
            out[to[0]], out[to[1]], out[to[2]], out[to[3]] = a, b, c, d
            continue
        for j in range(0, lanes, 2 * w):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zero(source)
            for entry in entries:
                x0, x1 = load(source, origins[entry] + j), load(source, origins[entry] + j + w)
                by_target = weights[entry]
                a0 = a0 + by_target[0] * x0
                b0 = b0 + by_target[1] * x0
                c0 = c0 + by_target[2] * x0
                d0 = d0 + by_target[3] * x0
                a1 = a1 + by_target[0] * x1
                b1 = b1 + by_target[1] * x1
                c1 = c1 + by_target[2] * x1
                d1 = d1 + by_target[3] * x1
            _store_two(out, to[0] + j, a0, a1)
            _store_two(out, to[1] + j, b0, b1)
            _store_two(out, to[2] + j, c0, c1)
            _store_two(out, to[3] + j, d0, d1)


@inlined
def _store_two(out: Floats, at: int, first: Floats, second: Floats) -> None:
    store(out, at, first)
    store(out, at + width(out), second)
