"""Which unknowns and observations belong together, so that matrices over them are block-arrowhead."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from raysched.arrays import Floats, Ints
from raysched.inference.joint import JointModel
from raysched.model.drift import without_paths
from raysched.model.strata import broadcast_index


@dataclass(frozen=True)
class Blocks:
    """A block is a set of regions that mix with no others. Its `own` unknowns bear on its
    observations alone, and the `shared` ones on all. Both are columns of the joint layout."""

    own: Ints  # (blocks, unknowns in each)
    shared: Ints
    rows: Ints  # (blocks, the most observations in one), filled up with -1

    @classmethod
    def of(cls, joint: JointModel, names: Collection[str]) -> "Blocks":
        """For the variables with these names. Blocks of unequal sizes are taken as one."""
        strata, layout = joint.dynamics.strata, joint.layout
        series = joint.observations.series
        sums = sparse.vstack([x.places_in(strata).weights[x.region] for x in series], "csr")
        regions = strata.positions(strata.region_axis)[sums.indices]
        observed = regions[sums.indptr[:-1]]  # a region of each observation
        mobility = strata.mixing[strata.axes.index(strata.region_axis)]
        block = connected_components(mobility != 0, directed=False)[1]
        spans_blocks = (block[regions] != block[observed].repeat(np.diff(sums.indptr))).any()
        if np.ptp(np.bincount(block)) or spans_blocks:
            block[:] = 0
        owner = np.full(layout.size, -2)
        for variable in layout.select(names):
            own = layout.columns(variable.name)
            owner[own] = -1
            if strata.region_axis in variable.axes:
                owner[own] = block[broadcast_index([strata.region_axis], variable.axes)]
        count = block.max() + 1
        rows = np.full((count, np.bincount(block[observed]).max()), -1)
        for index in range(count):
            members = np.flatnonzero(block[observed] == index)
            rows[index, : len(members)] = members
        # Paths come first, so that in a draw they make up for the lasting values, and not the
        # reverse. A change of a spread then leaves what the data see almost as it was.
        order = np.roll(np.arange(layout.size), -without_paths(layout).size)
        by_block = np.array([order[owner[order] == index] for index in range(count)])
        return cls(by_block, np.flatnonzero(owner == -1), rows)

    @property
    def columns(self) -> Ints:
        """In the order of an `Arrowhead`'s vectors."""
        return np.concatenate([self.own.ravel(), self.shared])

    @property
    def slots(self) -> Ints:
        """(blocks, own + shared): the columns that each block's observations depend on."""
        return np.hstack([self.own, np.tile(self.shared, (len(self.own), 1))])

    def by_block(self, values: Floats) -> Floats:
        """Values (..., observations) as (..., blocks, rows), filled up with zeros."""
        return np.where(self.rows >= 0, values[..., self.rows], 0)

    def added_up(self, parts: Floats) -> Floats:
        """Gradients (blocks, count, slots) as vectors (count, columns)."""
        own = parts[..., : self.own.shape[1]].swapaxes(0, 1).reshape(parts.shape[1], self.own.size)
        return np.hstack([own, parts[..., self.own.shape[1] :].sum(axis=0)])

    def places(self, size: int, left: Ints, right: Ints) -> Ints:
        """Where the entries [left, right] of a matrix over a layout of this size lie in the flat
        array (blocks, slots, slots); -1 for those that are not among the columns."""
        slots = self.slots
        slot, block = np.full(size, -1), np.zeros(size, int)
        slot[slots] = np.arange(slots.shape[1])
        block[self.own] = np.arange(len(self.own))[:, None]
        row = np.maximum(block[left], block[right]) * slots.shape[1] + slot[left]
        is_held = (slot[left] >= 0) & (slot[right] >= 0)
        return np.where(is_held, row * slots.shape[1] + slot[right], -1)
