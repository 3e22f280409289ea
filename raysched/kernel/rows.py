"""Arithmetic on contiguous arrays whose sizes are whole vectors, for compiled code."""

from raysched.arrays import Floats
from raysched.kernel.cache import inlined
from raysched.kernel.lanes import load, pointer, store, width, zero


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
    for j in range(0, out.size, width(out)):
        store(out, j, a * load(x, j) + b * load(y, j))


@inlined
def multiply(x: Floats, matrix: Floats, out: Floats) -> None:
    """out = x @ matrix. Four sums run side by side, since each waits on its own last addition."""
    n, values = matrix.shape[1], pointer(x)
    for j in range(0, n, width(out)):
        a = b = c = d = zero(out)
        for r in range(0, len(matrix), 4):
            a += values[r] * load(matrix, r * n + j)
            b += values[r + 1] * load(matrix, (r + 1) * n + j)
            c += values[r + 2] * load(matrix, (r + 2) * n + j)
            d += values[r + 3] * load(matrix, (r + 3) * n + j)
        store(out, j, (a + b) + (c + d))
