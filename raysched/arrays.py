"""Array types and helpers, and the seeds that make every array repeatable."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def first_true(mask: Bools) -> int | None:
    return int(np.argmax(mask)) if mask.any() else None


def repeated(counts: Ints) -> tuple[Ints, Ints]:
    """Each index as often as its count, and the number of that repeat."""
    index = np.arange(len(counts)).repeat(counts)
    return index, np.arange(len(index)) - (counts.cumsum() - counts)[index]


def generator(seed: int, purpose: str, *counters: int) -> np.random.Generator:
    """A random stream that depends on the root seed and its use, never on who draws from it."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), len(counters), *counters])
