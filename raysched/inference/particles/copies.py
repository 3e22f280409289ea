"""More particles for the blocks that need them.

A kernel gives all strata the same number of lanes. But most regions of a young outbreak have no case, and
need few particles, while its centre needs thousands. So the kernel is given several copies of such a block, whose
lanes together are its particles. Each copy mixes with itself, and with the first copy of every other block.

A row of the swarm is stored as one slab of `lanes` values for each copy, side by side.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from raysched.arrays import Ints, repeated
from raysched.inference.particles.swarm import SHARED, Rows
from raysched.kernel.solver.inputs import InputTable


@dataclass(frozen=True)
class Particles:
    lanes: int
    copies: Ints  # of each block

    @property
    def by_block(self) -> Ints:
        return self.lanes * self.copies


class Slabs:
    """Where the rows lie in the swarm (slabs, lanes); and the kernel's strata, which are the copies."""

    def __init__(self, rows: Rows, particles: Particles) -> None:
        self._rows, self.lanes = rows, particles.lanes
        self._is_own = rows.block_by_row != SHARED
        self._counts = np.where(self._is_own, particles.copies[rows.block_by_row], 1)
        self.first = np.r_[0, self._counts.cumsum()]  # of each row, and then their number
        self.stratum, self.copy = repeated(particles.copies[rows.block_of])
        # In arrays that have all particles of each block in turn: where each begins, and then their size.
        self.starts = np.r_[0, particles.by_block.cumsum()]

    def of_rows(self, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """All slabs of some rows; and for each, which of those rows and which copy it is."""
        index, copy = repeated(self._counts[rows])
        return self.first[rows][index] + copy, index, copy

    def seen_by(self, rows: Ints, copy: Ints) -> Ints:
        """The slab that a copy reads for each row: its own, or the only one."""
        return self.first[rows] + copy * self._is_own[rows]

    def inputs(self, table: InputTable) -> InputTable:
        """A table whose columns are rows of the swarm, as one for the copies whose columns are slabs."""
        column = table.column[:, self.stratum]
        slabs = np.where(column < 0, column, self.seen_by(np.maximum(column, 0), self.copy))
        return table._replace(column=slabs, known=table.known[:, self.stratum]).writable()

    def factor(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A mixing matrix [from, to] of the strata, as one of the copies."""
        links, blocks = matrix[:, self.stratum].tocoo(), self._rows.block_of
        is_within = blocks[links.row] == blocks[self.stratum[links.col]]
        origin = np.searchsorted(self.stratum, links.row) + is_within * self.copy[links.col]
        return sparse.csr_array((links.data, (origin, links.col)), (len(self.stratum),) * 2)
