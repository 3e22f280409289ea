"""Broadcasting a request to the actors that hold the scenarios.

One mechanism covers a new actor, a slow one, a dead one and a changed set: a block stays with the
actor that holds it, and an actor with nothing to do takes blocks from whoever has most.
"""

import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Any

import raysched
from raysched.cluster.actors import Actor
from raysched.cluster.scheduler import Place, Scheduler
from raysched.cluster.workers import Result
from raysched.progress import Advance, ignore
from raysched.scenarios.shard import Answer, Block, Request, SerialPool
from raysched.scenarios.simulation import Simulation
from raysched.timeline import equal_pieces, workers_worth_starting

_CALL_SECONDS = 0.5  # the work in one call: enough to hide its cost, little to lose or wait for
_SMALL_SECONDS = 0.05  # less than this is not worth splitting
_WORTH_ACTORS = 3.0  # seconds of work, done or at hand
_INLINE_BYTES = 100_000
_SPARE_BLOCKS = 512  # of other sets, that an actor may keep


class ActorPool:
    """The `Pool` of a Ray backend."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler, self.group, self.capacity = scheduler, scheduler.group, scheduler.capacity
        self.owners: dict[bytes, Actor] = {}  # by the block's key
        self.pace: dict[bytes, float] = {}  # the actors' seconds a solve, by simulation
        self.blocks_sent = 0
        self._session, self._local = scheduler.session, SerialPool()
        self._own_pace: dict[tuple[bytes, str], float] = {}  # the driver's, by kind of request too
        self._own_seconds, self._wants_actors = 0.0, False

    def run(
        self, simulation: Simulation, request: Request, blocks: Sequence[Block], advance: Advance
    ) -> list[Answer]:
        if len(blocks) == 1:  # nothing to share out, and quicker than a round trip
            return self._local.run(simulation, request, blocks, advance)
        answers = self._until_an_actor_is_ready(simulation, request, blocks, advance)
        if rest := blocks[len(answers) :]:
            with self.scheduler.timeline.batch() as pieces:
                before = self.capacity.work
                work = _Broadcast(self, simulation, request, rest, advance)
                self.scheduler.finish(work, on_actors=True)
                pieces += equal_pieces(self.capacity.work - before, len(rest))
            answers += [work.answers[index] for index in range(len(rest))]
        return answers

    def _until_an_actor_is_ready(
        self, simulation: Simulation, request: Request, blocks: Sequence[Block], advance: Advance
    ) -> list[Answer]:
        """Answer blocks in the driver until an actor can.

        On its own machine the driver answers the first blocks itself. So a small search starts no actor,
        and a large one does not wait for any.
        """
        answers, kind = list[Answer](), (simulation.key, request.kind)
        if self._session.shared or self.scheduler.options.actors != "auto":
            return answers
        solves = blocks[0].count * request.effort
        while len(answers) < len(blocks) and not self.group.has_answered():
            is_loaded = kind in self._own_pace  # the first call may have to compile
            count = int(_CALL_SECONDS / 2 / self._own_pace[kind] / solves) if is_loaded else 1
            chunk, began = blocks[len(answers) :][: max(count, 1)], time.thread_time()
            answers += self._local.run(simulation, request, chunk, advance)
            seconds = time.thread_time() - began + 1e-9
            self._own_pace[kind] = seconds / len(chunk) / solves
            if is_loaded:
                self._own_seconds += seconds
                self._start_actors_if_worth_it(
                    len(blocks), seconds / len(chunk) * (len(blocks) - len(answers))
                )
        return answers

    def _start_actors_if_worth_it(self, blocks: int, expected: float) -> None:
        if self._own_seconds + expected > _WORTH_ACTORS and self.capacity.cpus > 1:
            if not self._wants_actors:
                self._wants_actors = True
                worth = workers_worth_starting(self.capacity.work + expected)
                self.scheduler.timeline.start_workers(min(blocks, worth), anew=True)
            self._session.prepare()
            if self._session.has_started:
                self.group.resize(blocks, expected)

    def close(self) -> None:
        self.group.release_all()


class _Broadcast:
    """One request, as the `Work` of a scheduler. Each piece is a block."""

    grace = 2.0

    def __init__(
        self,
        pool: ActorPool,
        simulation: Simulation,
        request: Request,
        blocks: Sequence[Block],
        advance: Advance,
    ) -> None:
        self._pool, self._simulation, self._request = pool, simulation, request
        self._blocks, self._advance, self.size = blocks, advance, len(blocks)
        self.answers: dict[int, Answer] = {}
        # The blocks that wait, by the actor that holds them.
        self._queues: dict[Place, deque[int]] = defaultdict(deque)
        for index, block in enumerate(blocks):
            self._queues[pool.owners.get(block.key)].append(index)
        self._message: Any = None

    def seconds(self, pieces: int) -> float:
        pace = self._pool.pace.get(self._simulation.key, 0.0)
        return pieces * pace * self._blocks[0].count * self._request.effort

    def assign(self, places: Sequence[Place]) -> Iterator[tuple[Place, list[int]]]:
        for gone in self._queues.keys() - {None, *self._pool.group.actors}:
            self._queues[None] += sorted(self._queues.pop(gone))
        # Those with blocks of their own go first, so that nobody takes them needlessly.
        for actor in sorted(places, key=lambda actor: not self._queues[actor]):
            queue, each = self._queues[actor], self.seconds(1) or _CALL_SECONDS
            queue += [] if queue else self._spare_blocks()
            if not (count := len(queue)):
                return
            if count * each > _SMALL_SECONDS:  # half at a time leaves some for a faster actor
                count = max(min((count + 1) // 2, int(_CALL_SECONDS / each)), 1)
            yield actor, [queue.popleft() for _ in range(count)]

    def _spare_blocks(self) -> list[int]:
        """Take a fair share of the blocks that nobody holds, or else the end of the longest queue."""
        if unowned := self._queues[None]:
            fair = -(-self.size // sum(actor.ready for actor in self._pool.group.actors))
            return [unowned.popleft() for _ in range(min(fair, len(unowned)))]
        longest = max(self._queues.values(), key=len)
        return [longest.pop() for _ in range((len(longest) + 1) // 2)]

    def send(self, pieces: list[int], actor: Place, task: Any, name: str) -> Any:
        pool, chunk = self._pool, [self._blocks[index] for index in pieces]
        if actor is None:
            arguments = self._simulation, self._request, chunk, ignore
            return task.remote(raysched.__version__, name, SerialPool().run, arguments)
        added, dropped = [block for block in chunk if block.key not in actor.held], []
        if added and len(actor.held) > len(self._queues[actor]) + _SPARE_BLOCKS:
            dropped = list(actor.held - {block.key for block in self._blocks})
        for key in dropped:
            pool.owners.pop(key, None)
        actor.held.difference_update(dropped)
        actor.held.update(block.key for block in added)
        pool.owners.update(dict.fromkeys((block.key for block in chunk), actor))
        pool.blocks_sent += len(added)
        simulation = None if actor.simulation == self._simulation.key else self._simulation
        actor.simulation, firsts = self._simulation.key, {x.first: x.key for x in chunk}
        return actor.handle.answer.remote(name, simulation, added, dropped, self._shared(), firsts)

    def _shared(self) -> Any:
        """The request itself or, if it is large or goes to many, its reference in the object store."""
        if self._message is None:
            request = self._message = self._request
            size = request.plans.nbytes + (0 if request.weights is None else request.weights.nbytes)
            if size > _INLINE_BYTES or len(self._pool.group.actors) > 4:
                self._message = self._pool.scheduler.session.ray().put(request)
        return self._message

    def keep(self, pieces: list[int], result: Result) -> None:
        self.answers.update(zip(pieces, result.value, strict=True))
        solved, key = sum(self._blocks[index].count for index in pieces), self._simulation.key
        # A slow actor, or a first call that loads code, must not set the pace.
        pace = result.seconds / (solved * self._request.effort)
        self._pool.pace[key] = min(pace, 1.5 * self._pool.pace.get(key, pace)) + 1e-12
        self._advance(solved)

    def give_back(self, pieces: list[int]) -> None:
        self._queues[None] += pieces
        self._message = None
