"""The Cholesky factor of a block-arrowhead matrix.

Such a matrix has independent blocks on its diagonal, and a border that links all of them. It is the
precision of a posterior in which each region has unknowns of its own, and a few are shared. The cost
of its factor grows with the number of blocks, and not with the cube of that.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from raysched.arrays import Floats


class Arrowhead:
    """L, where L Lᵀ is the matrix.

    A vector holds one block after another and then the border, and the methods take vectors (size) or
    (count, size).
    """

    def __init__(self, parts: Floats, inner_size: int) -> None:
        """Factor the matrix.

        `parts` (blocks, own + border, own + border) has what each block adds to the matrix. Raises
        LinAlgError unless that is positive definite.
        """
        self._own = inner_size
        self._blocks = [_cholesky(part[:inner_size, :inner_size]) for part in parts]
        links = zip(self._blocks, parts[:, inner_size:, :inner_size], strict=True)
        self._links = np.hstack([_solved(lower, link) for lower, link in links]).T
        self._border = _cholesky(
            parts[:, inner_size:, inner_size:].sum(axis=0) - self._links.T @ self._links
        )
        self._diagonal = np.concatenate([x.diagonal() for x in (*self._blocks, self._border)])
        if not np.isfinite(self._diagonal).all():
            raise np.linalg.LinAlgError

    def solve(self, x: Floats) -> Floats:
        """L⁻¹ x, which takes a gradient into whitened coordinates."""
        inner, border = self._split(x)
        inner = self._by_block(_solved, inner)
        return np.concatenate([inner, _solved(self._border, border - inner @ self._links)], axis=-1)

    def solve_transposed(self, z: Floats) -> Floats:
        """L⁻ᵀ z, which takes whitened coordinates to an offset from the mean."""
        inner, border = self._split(z)
        border = _solved_transposed(self._border, border)
        inner = self._by_block(_solved_transposed, inner - border @ self._links.T)
        return np.concatenate([inner, border], axis=-1)

    def conditionals(self) -> tuple[Floats, Floats]:
        """The normal distribution with this precision, as that of each unknown given those after it.

        Both results run backwards, from the last unknown to the first. One has each conditional precision.
        The other (size, border + own) has that times what the conditional mean falls by, when an earlier
        unknown of the border or of its own block rises by 1.
        """
        inner_size, border = self._own, len(self._border)
        rows = np.zeros((len(self._links) + border, inner_size + border))
        rows[: len(self._links), :inner_size] = np.vstack([np.triu(x.T, 1) for x in self._blocks])
        rows[:, inner_size:] = np.vstack([self._links, np.triu(self._border.T, 1)])
        return self._diagonal[::-1] ** 2, (self._diagonal[:, None] * rows)[::-1, ::-1]

    def _split(self, x: Floats) -> tuple[Floats, Floats]:
        return x[..., : len(self._links)], x[..., len(self._links) :]

    def _by_block(self, apply: Callable[[Floats, Floats], Floats], x: Floats) -> Floats:
        size = self._own
        parts = [
            apply(lower, x[..., at * size : (at + 1) * size])
            for at, lower in enumerate(self._blocks)
        ]
        return np.concatenate(parts, axis=-1)


# SciPy's own wrappers of these routines take longer than a small block does.


def _cholesky(matrix: Floats) -> Floats:
    lower, failed = lapack.dpotrf(matrix.T, lower=1) if len(matrix) else (matrix, 0)
    if failed:
        raise np.linalg.LinAlgError
    return lower


def _solved(lower: Floats, x: Floats, transposed: int = 0) -> Floats:
    if not x.size:
        return x
    if x.ndim == 1:
        return blas.dtrsv(lower, x, lower=1, trans=transposed)
    return blas.dtrsm(1.0, lower, x.T, lower=1, trans_a=transposed).T


def _solved_transposed(lower: Floats, x: Floats) -> Floats:
    return _solved(lower, x, transposed=1)
