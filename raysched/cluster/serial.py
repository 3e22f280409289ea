"""The backend without Ray: the same work, in this process."""

from collections.abc import Callable, Sequence
from typing import Any

from raysched.context import Advance, T
from raysched.kernel.simulator import Simulation
from raysched.scenarios.holder import Answer, Holder, Request
from raysched.scenarios.sets import Block

_SOLVES_AT_ONCE = 200_000  # between reports of progress


class SerialPool:
    def __init__(self) -> None:
        self._holder = Holder()

    def run(
        self, simulation: Simulation, request: Request, blocks: Sequence[Block], advance: Advance
    ) -> list[Answer]:
        self._holder.update(blocks, list(self._holder.blocks))
        answers = []
        size = max(_SOLVES_AT_ONCE // (request.effort * blocks[0].count), 1)
        for at in range(0, len(blocks), size):
            chunk = blocks[at : at + size]
            answers += self._holder.answer(
                simulation, request, {block.first: block.key for block in chunk}
            )
            advance(sum(block.count for block in chunk))
        return answers

    def close(self) -> None:
        pass


class SerialBackend:
    def prepare(self) -> None:
        pass

    def meanwhile(self, function: Callable[..., None], *arguments: Any) -> None:
        pass

    def map(self, function: Callable[..., T], calls: Sequence[tuple], advance: Advance) -> list[T]:
        results = []
        for arguments in calls:
            results.append(function(*arguments))
            advance(1)
        return results

    def pool(self) -> SerialPool:
        return SerialPool()
