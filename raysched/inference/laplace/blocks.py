"""Which unknowns and observations belong together, so that matrices over them are block-arrowhead."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from raysched.arrays import Floats, Ints
from raysched.inference.posterior.joint import JointModel
from raysched.model.drift import is_path
from raysched.model.strata import broadcast_index
from raysched.model.variables import Layout, Variable

_LARGEST = 25_000  # a block's unknowns times its regions, which the cost of its Jacobian goes by
_COLOURS = 3


@dataclass(frozen=True)
class Blocks:
    """The unknowns and the observations of each block.

    A block is a set of regions that mix with no others. Its `own` unknowns bear on its observations alone,
    and the `shared` ones on all. Both are columns of the joint layout, and each comes before those that its
    prior follows.

    Where that would make a block too large, each region is one, and what its own unknowns do to the
    others is neglected. Regions that mix much then differ in their `colours`.
    """

    own: Ints  # (blocks, unknowns in each)
    shared: Ints
    rows: Ints  # (blocks, the most observations in one), filled up with -1
    colours: Ints

    @classmethod
    def of(cls, joint: JointModel, names: Collection[str], leading: Collection[str]) -> "Blocks":
        """The blocks of the variables with these names, of which a guide takes the `leading` ones first.

        Blocks of unequal sizes are taken as one.
        """
        strata, layout = joint.dynamics.strata, joint.layout
        series = joint.observations.series
        sums = sparse.vstack([x.places_in(strata).weights[x.region] for x in series], "csr")
        regions = strata.positions(strata.region_axis)[sums.indices]
        observed = regions[sums.indptr[:-1]]  # a region of each observation
        mobility = strata.mixing[strata.axes.index(strata.region_axis)]
        block = connected_components(mobility != 0, directed=False)[1]
        fellows = observed.repeat(np.diff(sums.indptr))
        if np.ptp(np.bincount(block)) or (block[regions] != block[fellows]).any():
            block[:] = 0
        colours = np.zeros(block.max() + 1, int)
        regional = sum(x.size for x in layout.select(names) if strata.region_axis in x.axes)
        if regional * len(block) > _LARGEST * len(colours) ** 2 and (regions == fellows).all():
            block, colours = np.arange(len(block)), _coloured(mobility)
        owner = np.full(layout.size, -2)
        for variable in layout.select(names):
            columns = layout.columns(variable.name)
            owner[columns] = -1
            if strata.region_axis in variable.axes:
                owner[columns] = block[broadcast_index([strata.region_axis], variable.axes)]
        count = block.max() + 1
        rows = np.full((count, np.bincount(block[observed]).max()), -1)
        for index in range(count):
            members = np.flatnonzero(block[observed] == index)
            rows[index, : len(members)] = members

        def rank(variable: Variable) -> int:
            if is_path(variable):
                return 3 if strata.region_axis in variable.axes else 1
            return 0 if variable.name in leading else 2

        # A guide takes them by rank, and each makes up for those before it. So a lasting value makes up
        # for a shared path, and a local path for both; then no size or spread moves what the data see.
        ranked = sorted(layout.parents_first(), key=rank)
        order = layout.columns_of(Layout(tuple(ranked)))[::-1]
        by_block = np.array([order[owner[order] == index] for index in range(count)])
        return cls(by_block, order[owner[order] == -1], rows, colours)

    @property
    def columns(self) -> Ints:
        """All columns, in the order of an `Arrowhead`'s vectors."""
        return np.concatenate([self.own.ravel(), self.shared])

    @property
    def slots(self) -> Ints:
        """An array (blocks, own + shared): the columns that each block's observations depend on."""
        return np.hstack([self.own, np.tile(self.shared, (len(self.own), 1))])

    def by_block(self, values: Floats) -> Floats:
        """Values (..., observations) as (..., blocks, rows), filled up with zeros."""
        return np.where(self.rows >= 0, values[..., self.rows], 0)

    def places(self, size: int, left: Ints, right: Ints) -> Ints:
        """Where the entries [left, right] of a matrix over a layout of this size lie in the flat array
        (blocks, slots, slots); -1 for those that are not among the columns."""
        slots = self.slots
        slot, block = np.full(size, -1), np.zeros(size, int)
        slot[slots] = np.arange(slots.shape[1])
        block[self.own] = np.arange(len(self.own))[:, None]
        row = np.maximum(block[left], block[right]) * slots.shape[1] + slot[left]
        is_held = (slot[left] >= 0) & (slot[right] >= 0)
        return np.where(is_held, row * slots.shape[1] + slot[right], -1)


def _coloured(mobility: Floats) -> Ints:
    """A colour for each region.

    Each region in turn takes the colour of those that it mixes least with.
    """
    links = (mobility + mobility.T) * ~np.eye(len(mobility), dtype=bool)
    colours = np.full(len(links), -1)
    for region in np.argsort(-links.sum(axis=1), kind="stable"):
        colours[region] = np.bincount(colours + 1, links[region], _COLOURS + 1)[1:].argmin()
    return colours
