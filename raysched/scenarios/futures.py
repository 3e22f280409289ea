"""Weighted scenarios of the parameters and of the inputs to come."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.errors import listing
from raysched.model.variables import Layout
from raysched.scenarios.shard import Block, product_rows
from raysched.tables import Columns

MAX_SCENARIOS = 1_000_000_000
_MAX_COMBINATIONS = 1 << 16
_SAMPLED_SCENARIOS = 1 << 15  # in a set whose grid is too large to enumerate
_FEW = 2048  # scenarios
_MAX_BLOCKS = 4096


@dataclass(frozen=True)
class Futures:
    """A weighted set of scenarios.

    A scenario is a vector of values in `layout`. The set is a product that is never written out as a whole:
    each row of `points` gives the first columns, and goes with every combination of the equally likely
    values in `grid`, which has an array for each further column.

    Weights need not add up to 1, so a set can grow without changing its old blocks. The scenarios
    agree with the data up to `day`, if that is known; from then on they are projections.
    """

    layout: Layout
    points: Floats
    weights: Floats
    grid: tuple[Floats, ...] = ()
    day: int | None = None

    @property
    def combinations(self) -> int:
        return math.prod(map(len, self.grid))

    @property
    def count(self) -> int:
        return len(self.points) * self.combinations

    @property
    def probabilities(self) -> Floats:
        """The probability of every scenario."""
        return np.repeat(self.weights / (self.weights.sum() * self.combinations), self.combinations)

    @property
    def table(self) -> Columns:
        """The points by column, after their `weight`, which adds up to 1."""
        columns = zip(self.layout.labels, self.points.T, strict=False)
        return {"weight": self.weights / self.weights.sum(), **dict(columns)}

    @property
    def written_out(self) -> "Futures":
        """Every scenario as a point, with no grid."""
        return self.take(np.arange(self.count))

    def take(self, indices: Ints) -> "Futures":
        """The scenarios at `indices`, written out as points."""
        points, weights = product_rows(self.points, self.weights, self.grid, indices)
        return replace(self, points=points, weights=weights, grid=())

    def describe(self, index: int) -> str:
        """A scenario's number and values, for a message."""
        values = zip(self.layout.labels, self.take(np.array([index])).points[0], strict=True)
        return f"scenario {index + 1:,} ({listing((f'{name}={x:.6g}' for name, x in values), 60)})"

    def sample(self, count: int, rng: np.random.Generator) -> "Futures":
        """A stratified sample, written out; the whole set, if that is no larger."""
        if count >= self.count:
            return self.written_out
        return self.resample(count, rng)

    def resample(self, count: int, rng: np.random.Generator) -> "Futures":
        """Exactly `count` equally likely scenarios, by stratified resampling."""
        shares = np.cumsum(self.weights) / self.weights.sum()
        targets = (np.arange(count) + rng.random(count)) / count
        chosen = np.searchsorted(shares[:-1], targets, "right")
        return replace(self, points=self.points[chosen], weights=np.ones(count)).paired(1, rng)

    def paired(self, repeats: int, rng: np.random.Generator) -> "Futures":
        """Each point with `repeats` combinations of the grid, drawn as a Latin hypercube."""
        count = len(self.points) * repeats
        drawn = [rng.permutation(np.resize(rng.permutation(values), count)) for values in self.grid]
        points = np.column_stack([np.repeat(self.points, repeats, axis=0), *drawn])
        return replace(self, points=points, weights=np.repeat(self.weights, repeats), grid=())

    def enumerable(self, rng: np.random.Generator) -> "Futures":
        """This set or, if its grid is too large to go through, a sample of the grid for each point."""
        if self.combinations <= _MAX_COMBINATIONS and self.count <= MAX_SCENARIOS:
            return self
        return self.paired(math.ceil(_SAMPLED_SCENARIOS / len(self.points)), rng)

    def extremes(self, rng: np.random.Generator) -> Ints:
        """Indices of the scenarios that are hardest to solve, and some others; all, if few."""
        if self.count <= _FEW:
            return np.arange(self.count)
        relative = self.points / np.maximum(np.abs(self.points).mean(axis=0), 1e-300)
        sizes = np.column_stack([self.points, relative.sum(axis=1)])
        firsts = np.r_[sizes.argmin(axis=0), sizes.argmax(axis=0)] * self.combinations
        lasts = firsts + self.combinations - 1
        return np.unique(np.r_[firsts, lasts, rng.integers(self.count, size=256)])

    @cached_property
    def blocks(self) -> list[Block]:
        """The fixed pieces that workers hold. They never depend on the number of workers."""
        size = 64
        if self.count > _FEW:
            size = 256 if self.count <= 1 << 16 else 2048
        while self.count > size * _MAX_BLOCKS:
            size *= 2
        firsts = range(0, self.count, size)
        return [self._block(first, min(size, self.count - first)) for first in firsts]

    def _block(self, first: int, count: int) -> Block:
        point, skip = divmod(first, self.combinations)
        rows = slice(point, (first + count - 1) // self.combinations + 1)
        points, weights = self.points[rows], self.weights[rows]
        digest = hashlib.blake2b(repr((points.shape, skip, count)).encode(), digest_size=12)
        for array in (points, weights, *self.grid):
            digest.update(array.tobytes() + b"|")
        return Block(digest.digest(), first, count, points, weights, self.grid, skip)
