"""The backend without Ray: the same work, in this process."""

from collections.abc import Callable, Sequence

from raysched.context import Done, T, unheeded
from raysched.kernel.simulator import Simulation
from raysched.progress import Advance
from raysched.scenarios.shard import Answer, Block, Request, Shard

_SOLVES_AT_ONCE = 200_000  # between reports of progress


class SerialPool:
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
            answers += self._shard.answer(
                simulation, request, {block.first: block.key for block in chunk}
            )
            advance(sum(block.count for block in chunk))
        return answers


class SerialBackend:
    timeline = None

    def __init__(self) -> None:
        self.pool = SerialPool()

    def prepare(self, function: Callable[..., object] | None = None, calls: int = 0) -> None:
        pass

    def meanwhile(self, function: Callable[..., None], *arguments: object) -> None:
        pass

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple], done: Done[T] = unheeded
    ) -> list[T]:
        results = []
        for index, arguments in enumerate(calls):
            results.append(function(*arguments))
            done(index, results[-1])
        return results

    def close(self) -> None:
        pass
