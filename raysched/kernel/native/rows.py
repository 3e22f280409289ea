"""Contiguous arrays whose sizes are whole vectors, and arithmetic on them for compiled code."""

import math
from collections.abc import Sequence

import numpy as np

from raysched.arrays import Floats
from raysched.kernel.native.cache import inlined, internal
from raysched.kernel.native.lanes import WIDEST_BYTES, load, pointer, store, width, zero

_CACHE_LINE = 64  # bytes


def padded(count: int, dtype: np.dtype | str = "float64", vectors: int = 1) -> int:
    """A size: `count` rounded up to a multiple of so many vectors."""
    unit = vectors * WIDEST_BYTES // np.dtype(dtype).itemsize
    return math.ceil(count / unit) * unit


def zeros(shape: Sequence[int], dtype: np.dtype | str = "float64") -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


@inlined
def fill(out: Floats, value: float) -> None:
    for j in range(0, out.size, width(out)):
        store(out, j, value)


@inlined
def copy(source: Floats, out: Floats) -> None:
    for j in range(0, out.size, width(out)):
        store(out, j, load(source, j))


@inlined
def combine(a: float, x: Floats, b: float, y: Floats, out: Floats) -> None:
    """out = a * x + b * y."""
    for j in range(0, out.size, width(out)):
        store(out, j, a * load(x, j) + b * load(y, j))


@internal
def _multiply_wide(x: Floats, matrix: Floats, columns: int, out: Floats) -> None:
    """Set the first columns of out = x @ matrix, eight vectors at a time.

    A large matrix must be read along its rows, or most of each fetch from memory is wasted. This is 1.4 times
    as fast as the plain loop with 64 strata, and 3.8 times with 256.
    """
    n, values, w = matrix.shape[1], pointer(x), width(out)
    for j in range(0, columns, 8 * w):
        a = b = c = d = e = f = g = h = zero(out)
        for r in range(len(matrix)):
            at, value = r * n + j, values[r]
            a, b = a + value * load(matrix, at), b + value * load(matrix, at + w)
            c, d = c + value * load(matrix, at + 2 * w), d + value * load(matrix, at + 3 * w)
            e, f = e + value * load(matrix, at + 4 * w), f + value * load(matrix, at + 5 * w)
            g, h = g + value * load(matrix, at + 6 * w), h + value * load(matrix, at + 7 * w)
        for index, total in enumerate((a, b, c, d, e, f, g, h)):
            store(out, j + index * w, total)


@inlined
def multiply(x: Floats, matrix: Floats, out: Floats) -> None:
    """out = x @ matrix. Four sums run side by side, since each waits on its own last addition."""
    n, values, w = matrix.shape[1], pointer(x), width(out)
    wide = n // (8 * w) * 8 * w
    if wide:
        _multiply_wide(x, matrix, wide, out)
    for j in range(wide, n, w):
        a = b = c = d = zero(out)
        for r in range(0, len(matrix), 4):
            a += values[r] * load(matrix, r * n + j)
            b += values[r + 1] * load(matrix, (r + 1) * n + j)
            c += values[r + 2] * load(matrix, (r + 2) * n + j)
            d += values[r + 3] * load(matrix, (r + 3) * n + j)
        store(out, j, (a + b) + (c + d))
