"""From many equally likely draws to few weighted points, by k-means."""

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from raysched.arrays import Floats, Ints
from raysched.progress import Advance, ignore

ITERATIONS = 20
_SETTLED = 0.005  # the share of the inertia that an iteration must still gain
# A KD-tree is 20 times as fast as comparing all pairs in 3 dimensions, and a third as fast in 44.
_TREE_DIMENSIONS = 12
_MOST_PAIRS = 10_000_000  # of a draw and a centre, that scikit-learn is given


def reduce_draws(
    draws: Floats, k: int, method: str, rng: np.random.Generator, advance: Advance = ignore
) -> tuple[Floats, Floats]:
    """At most k points for draws (count, columns), and weights that add up to 1.

    `kmeans` gives the centroids, which are the nearest set in Wasserstein distance but lose the
    variance within clusters. `draws` keeps a random member of each cluster, and so loses none.
    """
    distinct, counts = np.unique(draws, axis=0, return_counts=True)
    if len(distinct) <= k:
        return distinct, counts / len(draws)
    sds = np.where(np.ptp(draws, axis=0) > 0, draws.std(axis=0), 1)
    scaled = (draws - draws.mean(axis=0)) / sds
    if len(draws) * k <= _MOST_PAIRS:
        labels = kmeans_plus_plus(scaled, k, rng)
    else:
        labels = kmeans_by_splitting(scaled, k, advance)
    weights = np.bincount(labels) / len(draws)
    if method == "kmeans":
        return _means(draws, labels), weights
    shuffled = rng.permutation(len(draws))
    members = shuffled[np.unique(labels[shuffled], return_index=True)[1]]
    return draws[members], _centred(scaled[members], weights)


def kmeans_plus_plus(x: Floats, k: int, rng: np.random.Generator) -> Ints:
    """Each row's cluster, by scikit-learn. Its time grows as rows times clusters."""
    from sklearn.cluster import KMeans  # slow to import

    with threadpool_limits(1):  # or the result would depend on the number of cores
        labels = KMeans(k, random_state=int(rng.integers(2**31))).fit_predict(x)
    return np.unique(labels, return_inverse=True)[1]


def kmeans_by_splitting(x: Floats, k: int, advance: Advance = ignore) -> Ints:
    """Each row's cluster, for sizes at which k-means++ takes minutes: Lloyd's algorithm on a KD-tree, from
    clusters that were made by bisection.

    No cluster is empty.
    """
    labels, inertia = _split(x, np.zeros(len(x), np.int64), k), np.inf
    for _ in range(ITERATIONS):
        centres = _means(x, labels)
        nearest = _nearest(x, centres)
        before = inertia
        inertia = float(((x - centres[nearest]) ** 2).sum())
        labels = _split(x, np.unique(nearest, return_inverse=True)[1], k)
        advance(1)
        if inertia > (1 - _SETTLED) * before:
            break
    return labels


def _means(x: Floats, labels: Ints) -> Floats:
    sizes = np.bincount(labels)
    return np.column_stack([np.bincount(labels, column) / sizes for column in x.T])


def _split(x: Floats, labels: Ints, k: int) -> Ints:
    """Halve the widest clusters along their widest axis, until there are k."""
    while (count := int(labels.max()) + 1) < k:
        offsets = x - _means(x, labels)[labels]
        squares = np.column_stack([np.bincount(labels, column**2) for column in offsets.T])
        widest = squares.max(axis=1)
        chosen = np.argsort(-widest, kind="stable")[: min(k - count, count // 3 + 1)]
        chosen = chosen[widest[chosen] > 1e-20]
        new = np.full(count, -1)
        new[chosen] = count + np.arange(len(chosen))
        above = offsets[np.arange(len(x)), squares.argmax(axis=1)[labels]] > 0
        if not (moved := above & (new[labels] >= 0)).any():
            break
        labels = np.where(moved, new[labels], labels)
    return labels


def _nearest(x: Floats, centres: Floats) -> Ints:
    if x.shape[1] <= _TREE_DIMENSIONS:
        return KDTree(centres).query(x)[1]
    halves = (centres**2).sum(axis=1) / 2
    rows = max(4_000_000 // len(centres), 1)
    return np.concatenate(
        [(halves - x[at : at + rows] @ centres.T).argmin(axis=1) for at in range(0, len(x), rows)]
    )


def _centred(points: Floats, weights: Floats) -> Floats:
    """The nearest weights, in relative entropy, under which the points' mean is 0: an exponential tilt,
    found by Newton's method.

    That removes the linear part of the sampling error. Too few points are left as they are.
    """
    tilt = np.zeros(points.shape[1])
    for _ in range(20 if len(points) >= 2 * points.shape[1] else 0):
        exponents = points @ tilt
        tilted = weights * np.exp(exponents - exponents.max())
        tilted /= tilted.sum()
        mean = tilted @ points
        if np.abs(mean).max(initial=0) < 1e-9:
            return tilted
        tilt -= np.linalg.lstsq((points - mean).T * tilted @ (points - mean), mean)[0]
    return weights
