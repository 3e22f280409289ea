"""What a worker does with its blocks of scenarios. Actors and the serial backend both run this."""

import math
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.progress import Advance
from raysched.scenarios.simulation import Simulation, Simulator

_KEPT_SIMULATORS = 4
_SOLVES_AT_ONCE = 200_000  # between reports of progress
_SOLVES_A_GRADIENT = 4  # roughly


def product_rows(
    points: Floats, weights: Floats, grid: Sequence[Floats], indices: Ints
) -> tuple[Floats, Floats]:
    """Rows of the product of weighted points with a grid of equally likely values, and their weights.

    The grid's columns follow the points', and its first varies fastest.
    """
    combinations = math.prod(map(len, grid))
    point, rest = np.divmod(indices, combinations)
    rows = np.empty((len(indices), points.shape[1] + len(grid)))
    rows[:, : points.shape[1]] = points[point]
    for column, values in enumerate(grid, points.shape[1]):
        rest, choice = np.divmod(rest, len(values))
        rows[:, column] = values[choice]
    return rows, weights[point] / combinations


@dataclass(frozen=True)
class Block:
    """A fixed part of a set of futures.

    `count` scenarios of a set, from its `first` on. They are the rows of the product of `points` and `grid`
    after the first `skip`. Blocks with the same `key` hold the same scenarios.
    """

    key: bytes
    first: int
    count: int
    points: Floats
    weights: Floats
    grid: tuple[Floats, ...]
    skip: int

    def expand(self) -> tuple[Floats, Floats]:
        indices = np.arange(self.skip, self.skip + self.count)
        return product_rows(self.points, self.weights, self.grid, indices)


@dataclass(frozen=True)
class Request:
    """Plans (plans, days, columns), and what is wanted for each: the fields of `Answer`."""

    kind: Literal["total", "outcomes", "gradient"]
    plans: Floats
    thresholds: Floats | None = None
    weights: Floats | None = None  # (plans, scenarios of the whole set), in place of the set's own
    softness: float = 0.0

    @property
    def effort(self) -> int:
        """Solves for each scenario."""
        return len(self.plans) * (_SOLVES_A_GRADIENT if self.kind == "gradient" else 1)


@dataclass(frozen=True)
class Answer:
    """The answer to a request for one block.

    Sums are under the scenarios' weights, with an entry for each plan.
    """

    failed: int | None = None  # the index, in the whole set, of a scenario with no finite outcome
    outcomes: Floats | None = None  # (plans, scenarios)
    total: Floats | float = 0.0
    excess: Floats | float = 0.0  # the sum of what the outcomes exceed the thresholds by
    gradient: Floats | float = 0.0  # of the total, by the controls


class Pool(Protocol):
    """Workers that each hold a shard."""

    def run(
        self, simulation: Simulation, request: Request, blocks: Sequence[Block], advance: Advance
    ) -> list[Answer]:
        """Each block's answer to the request, in the blocks' order."""


class Shard:
    """The blocks that one worker holds, and the simulations that it last used."""

    def __init__(self) -> None:
        self.blocks: dict[bytes, Block] = {}
        self._simulators: OrderedDict[bytes, Simulator] = OrderedDict()

    def __reduce__(self) -> tuple[type, tuple]:
        """A shard arrives empty in another process, where the addresses of its code mean nothing."""
        return Shard, ()

    def update(self, added: Sequence[Block], dropped: Sequence[bytes]) -> None:
        for key in dropped:
            del self.blocks[key]
        self.blocks |= {block.key: block for block in added}

    def answer(
        self, simulation: Simulation, request: Request, firsts: Mapping[int, bytes]
    ) -> list[Answer]:
        """Answer for held blocks, given by their place in the whole set and their key."""
        simulator = self._simulator(simulation)
        controls = simulator.controls(request.plans)
        return [
            _answer(simulator, request, controls, self.blocks[key], first)
            for first, key in firsts.items()
        ]

    def _simulator(self, simulation: Simulation) -> Simulator:
        if simulation.key not in self._simulators:
            self._simulators[simulation.key] = simulation.load()
        self._simulators.move_to_end(simulation.key)
        if len(self._simulators) > _KEPT_SIMULATORS:
            self._simulators.popitem(last=False)
        return self._simulators[simulation.key]


class SerialPool:
    """A `Pool` whose only shard is in this process."""

    def __init__(self) -> None:
        self._shard = Shard()

    def run(
        self, simulation: Simulation, request: Request, blocks: Sequence[Block], advance: Advance
    ) -> list[Answer]:
        self._shard.update(blocks, list(self._shard.blocks))
        answers = []
        size = max(_SOLVES_AT_ONCE // (request.effort * blocks[0].count), 1)
        for at in range(0, len(blocks), size):
            chunk = blocks[at : at + size]
            answers += self._shard.answer(simulation, request, {x.first: x.key for x in chunk})
            advance(sum(block.count for block in chunk))
        return answers


def _answer(
    simulator: Simulator, request: Request, controls: Floats, block: Block, first: int
) -> Answer:
    scenarios, own_weights = block.expand()
    weights = np.broadcast_to(own_weights, (len(controls), block.count))
    if request.weights is not None:
        weights = request.weights[:, first : first + block.count]
    gradient: Floats | float = 0.0
    if request.kind == "gradient":
        outcomes, gradient = simulator.gradients(controls, scenarios, weights, request.softness)
    else:
        outcomes = simulator.outcomes(controls, scenarios)
    if not (finite := np.isfinite(outcomes).all(axis=0)).all():
        return Answer(failed=first + int(np.argmin(finite)))
    if request.kind == "outcomes":
        return Answer(outcomes=outcomes)
    excess = 0.0
    if request.thresholds is not None:
        excess = (weights * np.maximum(outcomes - request.thresholds[:, None], 0)).sum(axis=1)
    # Not a matrix product: BLAS adds in an order that depends on its threads.
    return Answer(total=(weights * outcomes).sum(axis=1), excess=excess, gradient=gradient)
