"""A weighted set of scenarios: points, times a grid that is never expanded as a whole."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from raysched.arrays import Floats, Ints

MAX_SCENARIOS = 1_000_000_000
_MAX_COMBINATIONS = 1 << 16
_SAMPLED_SCENARIOS = 1 << 15  # in a set whose grid is too large to enumerate


@dataclass(frozen=True)
class ScenarioSet:
    """Each point (a row, by `names`) goes with every combination of the `grid`'s equally likely
    values. Weights need not add up to 1, so a set can grow without changing its old blocks."""

    names: tuple[str, ...]
    points: Floats
    weights: Floats
    grid: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.names, *self.grid)

    @property
    def combinations(self) -> int:
        return math.prod(len(values) for values in self.grid.values())

    @property
    def count(self) -> int:
        return len(self.points) * self.combinations

    def take(self, indices: Ints) -> tuple[Floats, Floats]:
        """The scenarios (count, columns) at `indices`, and their weights."""
        point, rest = np.divmod(indices, self.combinations)
        values = np.empty((len(indices), len(self.columns)))
        values[:, : len(self.names)] = self.points[point]
        for column, options in enumerate(self.grid.values(), len(self.names)):
            rest, choice = np.divmod(rest, len(options))
            values[:, column] = options[choice]
        return values, self.weights[point] / self.combinations

    def table(self) -> dict[str, Floats]:
        """The points by column, after their `weight`, which adds up to 1."""
        return {"weight": self.weights / self.weights.sum()} | dict(
            zip(self.names, self.points.T, strict=True)
        )

    def describe(self, index: int) -> str:
        """A scenario's number and values, for a message."""
        values = zip(self.columns, self.take(np.array([index]))[0][0], strict=True)
        listed = ", ".join(f"{name}={value:.6g}" for name, value in values)
        return f"scenario {index + 1:,} ({listed})"

    def sample(self, count: int, rng: np.random.Generator) -> "ScenarioSet":
        """A stratified sample with the grid written out; the whole set, if that is no larger."""
        if count >= self.count:
            return ScenarioSet(self.columns, *self.take(np.arange(self.count)))
        return self.resample(count, rng)

    def resample(self, count: int, rng: np.random.Generator) -> "ScenarioSet":
        """Exactly `count` equally likely scenarios."""
        shares = np.cumsum(self.weights) / self.weights.sum()
        chosen = np.searchsorted(
            shares[:-1], (np.arange(count) + rng.random(count)) / count, "right"
        )
        return replace(self, points=self.points[chosen], weights=np.ones(count)).paired(1, rng)

    def paired(self, repeats: int, rng: np.random.Generator) -> "ScenarioSet":
        """Each point with `repeats` combinations, in which every value of the grid is as frequent."""
        count = len(self.points) * repeats
        drawn = [rng.permutation(np.resize(rng.permutation(x), count)) for x in self.grid.values()]
        points = np.column_stack([np.repeat(self.points, repeats, axis=0), *drawn])
        return ScenarioSet(self.columns, points, np.repeat(self.weights, repeats))

    def enumerable(self, rng: np.random.Generator) -> "ScenarioSet":
        """This set or, if its grid is too large to go through, a sample of the grid for each point."""
        if self.combinations <= _MAX_COMBINATIONS and self.count <= MAX_SCENARIOS:
            return self
        return self.paired(-(-_SAMPLED_SCENARIOS // len(self.points)), rng)

    def extremes(self, rng: np.random.Generator) -> Ints:
        """Indices of the scenarios that are hardest to solve, and some others; all, if few."""
        if self.count <= 2048:
            return np.arange(self.count)
        relative = self.points / np.maximum(np.abs(self.points).mean(axis=0), 1e-300)
        measures = np.column_stack([self.points, relative.sum(axis=1)])
        points = np.r_[measures.argmin(axis=0), measures.argmax(axis=0)] * self.combinations
        return np.unique(
            np.r_[points, points + self.combinations - 1, rng.integers(self.count, size=256)]
        )

    @cached_property
    def blocks(self) -> list["Block"]:
        """The fixed pieces that workers hold. They never depend on the number of workers."""
        size = 64 if self.count <= 2048 else 256 if self.count <= 1 << 16 else 2048
        while self.count > size * 4096:
            size *= 2
        return [
            self._block(first, min(size, self.count - first))
            for first in range(0, self.count, size)
        ]

    def _block(self, first: int, count: int) -> "Block":
        point, skip = divmod(first, self.combinations)
        rows = slice(point, (first + count - 1) // self.combinations + 1)
        part = replace(self, points=self.points[rows], weights=self.weights[rows])
        digest = hashlib.blake2b(repr((self.columns, skip, count)).encode(), digest_size=12)
        for array in (part.points, part.weights, *self.grid.values()):
            digest.update(array.tobytes() + b"|")
        return Block(digest.digest(), part, skip, count, first)


@dataclass(frozen=True)
class Block:
    """Consecutive scenarios from `first` on. Blocks with the same `key` hold the same ones."""

    key: bytes
    part: ScenarioSet
    skip: int
    count: int
    first: int

    def expand(self) -> tuple[Floats, Floats]:
        return self.part.take(np.arange(self.skip, self.skip + self.count))
