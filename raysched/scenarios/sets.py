"""The futures of a study: those that plans are searched on, and those that they are tested on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, Ints, generator
from raysched.model.chance import draw_luck
from raysched.model.dynamics import OWN_LUCK
from raysched.model.variables import Layout, Variable
from raysched.scenarios.futures import Futures

_TEST_SCENARIOS = 1 << 14
_BATCHES = 40  # of consecutive held-out draws, which are taken as independent of each other
_MOST_REPEATS = 4  # of a held-out draw, with different values of the grid


@dataclass(frozen=True)
class Grid:
    """A variable that the data do not tell about, such as the onsets.

    Each of its elements has equally likely `values`, independently of all else, and one `nominal` value.
    """

    variable: Variable
    values: tuple[Floats, ...]
    nominal: Floats


def luck_grid(futures: int, seed: int) -> Grid:
    """The last grid of a model with chance. A set takes as many of its values as give it so many futures."""
    return Grid(OWN_LUCK, (draw_luck(futures, generator(seed, "luck")),), np.zeros(1))


@dataclass(frozen=True)
class FutureSets:
    """The futures that a study plans on, and those that it tests on.

    The sets all have one layout. Test scenarios in different `batches` are independent.
    """

    full: Futures
    nominal: Futures
    test: Futures
    batches: Ints
    test_description: str
    reduced: Futures  # the points, with the grid at its nominal values
    draws: Futures | None  # that they were reduced from, likewise
    combinations: int  # of the grid; if the full set has fewer, it is a sample of them

    @property
    def is_sampled(self) -> bool:
        return self.full.combinations < self.combinations


def with_grids(
    reduced: Futures,
    grids: Sequence[Grid],
    seed: int,
    centre: Floats | None = None,
    draws: Floats | None = None,
    held_out: Floats | None = None,
) -> FutureSets:
    """Multiply points by those grids whose variables they lack.

    The other arguments are values in the points' layout: the nominal scenario, by default their
    mean; the draws that they stand for; and further draws to test on.
    """
    grids = [grid for grid in grids if grid.variable.name not in reduced.layout]
    layout = reduced.layout + Layout(tuple(grid.variable for grid in grids))
    grid_values = tuple(values for grid in grids for values in grid.values)
    product = replace(reduced, layout=layout, grid=grid_values)
    at_nominal = replace(product, grid=tuple(np.array([x]) for grid in grids for x in grid.nominal))
    if centre is None:
        centre = np.average(reduced.points, axis=0, weights=reduced.weights)
    rng, repeats = generator(seed, "test"), _MOST_REPEATS
    unseen = None if held_out is None or not len(held_out) else _equally_likely(product, held_out)
    tested = unseen or product
    if has_luck := any(grid.variable.name == OWN_LUCK.name for grid in grids):
        count = len(grid_values[-1])
        product = _with_luck(product, grid_values[-1])
        tested = _with_luck(tested, draw_luck(count, rng))
        repeats = max(repeats, math.ceil(count / len(tested.points)))
    full = product.enumerable(generator(seed, "onsets"))
    if unseen:
        test, batches, description = _unseen_test(tested, repeats, rng)
    else:
        own = tested.enumerable(generator(seed, "onsets"))
        test, batches, description = _own_test(own, reduced.layout.size, rng)
    description += " (with new luck)" if has_luck else ""
    return FutureSets(
        full=full,
        nominal=_equally_likely(at_nominal, centre[None]).take(np.zeros(1, int)),
        test=test,
        batches=batches,
        test_description=description,
        reduced=at_nominal,
        draws=None if draws is None or len(draws) == 1 else _equally_likely(at_nominal, draws),
        combinations=product.combinations,
    )


def _equally_likely(like: Futures, points: Floats) -> Futures:
    return replace(like, points=points, weights=np.ones(len(points)))


def _with_luck(product: Futures, luck: Floats) -> Futures:
    """The product with enough of the values `luck`, in its last column, for as many futures as those are.

    Equal points would meet equal luck, so they become one.
    """
    _, first, which = np.unique(product.points, axis=0, return_index=True, return_inverse=True)
    weights, order = np.bincount(which.ravel(), product.weights).astype(float), np.argsort(first)
    others = replace(
        product, points=product.points[first[order]], weights=weights[order], grid=product.grid[:-1]
    )
    return replace(others, grid=(*others.grid, luck[: math.ceil(len(luck) / others.count)]))


def _unseen_test(
    held_out: Futures, most: int, rng: np.random.Generator
) -> tuple[Futures, Ints, str]:
    count = len(held_out.points)
    repeats = max(min(held_out.combinations, _TEST_SCENARIOS // count, most), 1)
    batches = np.repeat(np.arange(count) * _BATCHES // count, repeats)
    description = f"{count:,} posterior draws that the reduction and the search never saw"
    return held_out.paired(repeats, rng), batches, description


def _own_test(full: Futures, columns: int, rng: np.random.Generator) -> tuple[Futures, Ints, str]:
    """Test scenarios from the set itself.

    The scenarios of one point, which has the first `columns`, make one batch.
    """
    test = full.sample(_TEST_SCENARIOS, rng)
    batches = np.unique(test.points[:, :columns], axis=0, return_inverse=True)[1].ravel()
    if not batches.any():
        batches = np.arange(test.count)
    which = f"all {full.count:,}" if test.count == full.count else f"a sample of {test.count:,}"
    return test, batches, f"{which} of the set's own scenarios, as none are held out"
