"""What a worker does with its blocks of scenarios. Actors and the serial backend both run this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from raysched.arrays import Floats
from raysched.kernel.simulator import Simulation, Simulator
from raysched.scenarios.sets import Block

_KEPT_SIMULATORS = 4


@dataclass(frozen=True)
class Request:
    """Plans (plans, days, regions), and what to work out for each.

    `sums`: the weighted sum of the outcomes, and that of their excess over `thresholds`.
    `outcomes`: every outcome. `gradient`: the weighted sum, and its gradient by the controls.
    """

    kind: Literal["sums", "outcomes", "gradient"]
    plans: Floats
    thresholds: Floats | None = None
    weights: Floats | None = None  # (plans, scenarios of the whole set), in place of the set's own
    softness: float = 0.0

    @property
    def effort(self) -> int:
        """Roughly, solves for each scenario."""
        return len(self.plans) * (4 if self.kind == "gradient" else 1)


class Answer(NamedTuple):
    failed: int  # the index, in the whole set, of a scenario with no finite outcome; or -1
    first: Floats
    second: Floats | None = None


class Holder:
    def __init__(self) -> None:
        self.blocks: dict[bytes, Block] = {}
        self._simulators: dict[bytes, Simulator] = {}

    def update(self, added: Sequence[Block], dropped: Sequence[bytes]) -> None:
        for key in dropped:
            del self.blocks[key]
        self.blocks |= {block.key: block for block in added}

    def answer(
        self, simulation: Simulation, request: Request, firsts: Mapping[int, bytes]
    ) -> list[Answer]:
        """Answer for held blocks, given by their place in the whole set and their key."""
        simulator = self._simulators.pop(simulation.key, None) or Simulator(simulation)
        self._simulators = dict(list(self._simulators.items())[1 - _KEPT_SIMULATORS :])
        self._simulators[simulation.key] = simulator
        controls = simulator.controls(request.plans)
        return [
            _answer(simulator, request, controls, self.blocks[key], first)
            for first, key in firsts.items()
        ]


def _answer(
    simulator: Simulator, request: Request, controls: Floats, block: Block, first: int
) -> Answer:
    scenarios, own = block.expand()
    weights = np.broadcast_to(own, (len(controls), block.count))
    if request.weights is not None:
        weights = request.weights[:, first : first + block.count]
    second = None
    if request.kind == "gradient":
        outcomes, second = simulator.gradients(controls, scenarios, weights, request.softness)
    else:
        outcomes = simulator.outcomes(controls, scenarios)
    if not (finite := np.isfinite(outcomes).all(axis=0)).all():
        return Answer(first + int(np.argmin(finite)), outcomes[:, :0])
    if request.kind == "outcomes":
        return Answer(-1, outcomes)
    if request.thresholds is not None:
        second = (weights * np.maximum(outcomes - request.thresholds[:, None], 0)).sum(axis=1)
    # Not a matrix product: BLAS adds in an order that depends on its threads.
    return Answer(-1, (weights * outcomes).sum(axis=1), second)
