"""The parts into which a population is divided, and how they mix."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints

REGION, GROUP = "region", "group"
ALL_REGIONS = "(all)"  # stands for their sum, in results; also for that of the groups


@dataclass(frozen=True)
class Axis:
    name: str
    labels: tuple[str, ...]


def labels_of(axes: Sequence[Axis]) -> list[str]:
    """Every combination of the axes' labels, as in "North,80+". The last axis varies fastest."""
    return [",".join(each) for each in itertools.product(*(axis.labels for axis in axes))]


def size_of(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.labels) for axis in axes)


def broadcast_index(part: Sequence[Axis], whole: Sequence[Axis]) -> Ints:
    """For each element of an array over the axes `whole`, the element that goes with it in an array over
    `part`, which are some of those axes in the same order.

    Both arrays are flat.
    """
    shape = [len(axis.labels) if axis in part else 1 for axis in whole]
    index = np.arange(size_of(part)).reshape(shape)
    return np.broadcast_to(index, [len(axis.labels) for axis in whole]).ravel()


@dataclass(frozen=True)
class Places:
    """Named sums of strata, of which the last is the sum of all.

    A label is a region's name or `ALL_REGIONS`, and then a comma and a group's name if it is not for all
    groups.
    """

    labels: tuple[str, ...]
    weights: sparse.csr_array  # (places, strata)


def sums_of_places(labels: Sequence[str], regions: Sequence[str]) -> tuple[list[str], Floats]:
    """The regions and the groups that some places add up to.

    For places that are a group within a region: the label of each region and of each group, and a matrix
    (those, places) that is 1 where a place belongs to one.
    """
    pairs = [split_place(label, regions) for label in labels]
    if any(ALL_REGIONS in pair for pair in pairs):
        return [], np.zeros((0, len(labels)))
    wholes = np.array([(region, f"{ALL_REGIONS},{group}") for region, group in pairs])
    names = list(dict.fromkeys(wholes.T.ravel().tolist()))
    return names, 1.0 * (wholes == np.array(names)[:, None, None]).any(axis=2)


def split_place(label: str, regions: Collection[str]) -> tuple[str, str]:
    """The region and the group of a place's label. Either name may hold commas."""
    for end in reversed([at for at, character in enumerate(f"{label},") if character == ","]):
        if label[:end] in regions or label[:end] == ALL_REGIONS:
            return label[:end], label[end + 1 :] or ALL_REGIONS
    return label, ALL_REGIONS


@dataclass(frozen=True)
class Strata:
    """The strata of a population.

    A stratum is one combination of the axes' labels, and arrays by stratum are flat. `mixing` has a matrix
    for each axis. Its entry [r, k] is the weight of label r in what label k meets, when everybody with a
    label is taken together.
    """

    axes: tuple[Axis, ...]
    population: Floats
    mixing: tuple[Floats, ...]

    @classmethod
    def of_regions(cls, names: Sequence[str], population: Floats, mobility: Floats) -> "Strata":
        return cls((Axis(REGION, tuple(names)),), population, (mobility,))

    def with_groups(self, names: Sequence[str], population: Floats, contacts: Floats) -> "Strata":
        """These strata divided into groups, for people (regions, groups), and a matrix whose rows are one
        person's daily contacts."""
        people = population.sum(axis=0)
        mixing = (*self.mixing, (contacts * people[:, None] / people).T)
        return Strata((*self.axes, Axis(GROUP, tuple(names))), population.ravel(), mixing)

    def __len__(self) -> int:
        return len(self.population)

    @property
    def counts_people(self) -> bool:
        """Whether the populations are numbers of people, and not shares."""
        return bool(self.population.max() >= 2)

    @property
    def labels(self) -> list[str]:
        return labels_of(self.axes)

    @property
    def region_axis(self) -> Axis:
        return next(axis for axis in self.axes if axis.name == REGION)

    @property
    def regions(self) -> tuple[str, ...]:
        return self.region_axis.labels

    @property
    def groups(self) -> tuple[str, ...]:
        return next((axis.labels for axis in self.axes if axis.name == GROUP), ())

    def members(self, axes: Sequence[Axis]) -> sparse.csr_array:
        """A matrix (elements of some of the axes, strata): 1 where a stratum belongs to the element."""
        at = broadcast_index(axes, self.axes), np.arange(len(self))
        return sparse.csr_array((np.ones(len(self)), at))

    @property
    def regional_population(self) -> Floats:
        return self.members([self.region_axis]) @ self.population

    def places(self, by_group: bool = False) -> Places:
        """The sums for each region, perhaps each group, and the total."""
        axes = self.axes if by_group else [self.region_axis]
        groups = [f"{ALL_REGIONS},{name}" for name in self.groups if by_group]
        weights = [*(self.members([axis]) for axis in axes), self.members([])]
        return Places((*self.regions, *groups, ALL_REGIONS), sparse.vstack(weights, "csr"))

    def positions(self, axis: Axis) -> Ints:
        """Each stratum's place along an axis."""
        return broadcast_index([axis], self.axes)

    def factors(self) -> list[sparse.csr_array]:
        """A sparse matrix [from stratum, to stratum] for each axis; mix(x) applies them in turn.

        A factor links strata that differ along its axis alone. What passes between two of them is
        a prevalence, so it is rescaled by each one's share of the people with its label.
        """
        sizes = [len(axis.labels) for axis in self.axes]
        factors = []
        for index, (axis, matrix) in enumerate(zip(self.axes, self.mixing, strict=True)):
            before = sparse.eye_array(math.prod(sizes[:index]))
            after = sparse.eye_array(math.prod(sizes[index + 1 :]))
            links = sparse.kron(sparse.kron(before, sparse.csr_array(matrix)), after, "csr")
            positions = self.positions(axis)
            share = self.population / np.bincount(positions, self.population)[positions]
            factor = sparse.diags_array(1 / share) @ links @ sparse.diags_array(share)
            factors.append(sparse.csr_array(factor))
        return factors
