"""Broadcasting a request to the actors that hold the scenarios.

One mechanism covers a new actor, a slow one, a dead one and a changed set: a block stays with the
actor that holds it, and an actor with nothing to do takes blocks from whoever has most.
"""

import time
from collections.abc import Sequence
from typing import Any

from raysched.cluster import faults
from raysched.cluster.actors import Actor, ActorGroup
from raysched.cluster.capacity import Capacity
from raysched.cluster.options import RayOptions
from raysched.cluster.serial import SerialPool
from raysched.cluster.session import Session
from raysched.cluster.workers import Result
from raysched.kernel.simulator import Simulation
from raysched.progress import Advance
from raysched.scenarios.shard import Answer, Block, Request
from raysched.timeline import Timeline, equal_pieces, workers_worth_starting

_CALL_SECONDS = 0.5  # the work in one call: enough to hide its cost, little to lose or wait for
_SMALL_SECONDS = 0.05  # less than this is not worth splitting
_LATE_SECONDS, _LATE_FACTOR = 2.0, 4  # beyond which a call's blocks are also given to another
_WORTH_ACTORS = 3.0  # seconds of work, done or at hand
_INLINE_BYTES = 100_000
_SPARE_BLOCKS = 512  # of other sets, that an actor may keep


class ActorPool:
    def __init__(self, session: Session, options: RayOptions) -> None:
        self.capacity, self.timeline = Capacity(session, options), Timeline()
        self.group = ActorGroup(session, self.capacity)
        self.blocks_sent = 0
        self._session, self._options = session, options
        self._local = SerialPool()
        self._owners: dict[bytes, Actor] = {}
        self._pace: dict[bytes, float] = {}  # seconds a solve, by simulation
        self._own_pace: dict[tuple[bytes, str], float] = {}  # the driver's, by kind of request too
        self._own_seconds, self._wants_actors = 0.0, False

    def run(
        self, simulation: Simulation, request: Request, blocks: Sequence[Block], advance: Advance
    ) -> list[Answer]:
        if len(blocks) == 1:  # nothing to share out, and quicker than a round trip
            return self._local.run(simulation, request, blocks, advance)
        answers = self._until_an_actor_is_ready(simulation, request, blocks, advance)
        if rest := blocks[len(answers) :]:
            with self.timeline.batch() as pieces, faults.link_to(self._session):
                before = self.capacity.work
                answers += _Round(self, simulation, request, rest, advance).finish()
                pieces += equal_pieces(self.capacity.work - before, len(rest))
        return answers

    def _until_an_actor_is_ready(
        self, simulation: Simulation, request: Request, blocks: Sequence[Block], advance: Advance
    ) -> list[Answer]:
        """On its own machine the driver answers the first blocks itself. So a small search starts no
        actor, and a large one does not wait for any."""
        answers, kind = list[Answer](), (simulation.key, request.kind)
        if self._session.shared or self._options.actors != "auto":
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
                self.timeline.start_workers(min(blocks, worth), anew=True)
            self._session.prepare()
            if self._session.has_started:
                self.group.resize(blocks, expected)

    def count(self, result: Result) -> None:
        """Take note of what a worker's call has cost."""
        self.capacity.work += result.seconds
        self.capacity.note_memory(result.memory)
        self.timeline.worker_start = max(self.timeline.worker_start, result.start)

    def close(self) -> None:
        self.group.release_all()


class _Round:
    """One request, from its broadcast until every block has answered."""

    def __init__(
        self,
        pool: ActorPool,
        simulation: Simulation,
        request: Request,
        blocks: Sequence[Block],
        advance: Advance,
    ) -> None:
        self.pool = pool
        self.group = pool.group
        self.ray = pool._session.ray()
        self.simulation = simulation
        self.request = request
        self.blocks = blocks
        self.advance = advance
        self.answers: dict[int, Answer] = {}
        self.losses, self.last_ready = 0, time.monotonic()
        self.message = self._share()
        self.unowned: list[int] = []
        for actor in self.group.actors:
            actor.queue.clear()
            actor.chunk = []
        alive = set(self.group.actors)
        for index, block in enumerate(blocks):
            if (owner := pool._owners.get(block.key)) in alive:
                owner.queue.append(index)
            else:
                self.unowned.append(index)

    def _share(self) -> Any:
        request = self.request
        size = request.plans.nbytes + (0 if request.weights is None else request.weights.nbytes)
        return (
            self.ray.put(request) if size > _INLINE_BYTES or len(self.group.actors) > 4 else request
        )

    def finish(self) -> list[Answer]:
        while len(self.answers) < len(self.blocks):
            before = list(self.group.actors)
            has_pace = self.simulation.key in self.pool._pace
            left = self._seconds(len(self.blocks) - len(self.answers)) if has_pace else 0
            self.group.resize(len(self.blocks), left)
            for actor in set(before).difference(self.group.actors):
                self.unowned += actor.queue
            idle = [actor for actor in self.group.actors if actor.call is None]
            # Those with blocks of their own go first, so that nobody takes them needlessly.
            for actor in sorted(idle, key=lambda actor: not actor.queue):
                self._assign(actor)
            calls = {actor.call: actor for actor in self.group.actors if actor.call is not None}
            for call in self.pool._session.ray().wait(list(calls), timeout=0.25)[0]:
                self._collect(calls[call])
            self._check_alive()
        return [self.answers[index] for index in range(len(self.blocks))]

    def _seconds(self, blocks: int) -> float:
        pace = self.pool._pace.get(self.simulation.key)
        return blocks * (
            _CALL_SECONDS if pace is None else pace * self.blocks[0].count * self.request.effort
        )

    def _assign(self, actor: Actor) -> None:
        if not actor.queue:
            actor.queue.extend(self._spare_work())
        if not actor.queue:
            return
        count = len(actor.queue)
        if self._seconds(count) > _SMALL_SECONDS:  # half at a time leaves some for a faster actor
            count = max(min((count + 1) // 2, int(_CALL_SECONDS / self._seconds(1))), 1)
        actor.chunk = [actor.queue.popleft() for _ in range(count)]
        chunk = [self.blocks[index] for index in actor.chunk]
        added = [block for block in chunk if block.key not in actor.held]
        dropped = []
        if added and len(actor.held) > len(actor.queue) + _SPARE_BLOCKS:
            dropped = list(actor.held - {block.key for block in self.blocks})
        for key in dropped:
            self.pool._owners.pop(key, None)
        actor.held.difference_update(dropped)
        actor.held.update(block.key for block in added)
        self.pool._owners.update(dict.fromkeys((block.key for block in chunk), actor))
        self.pool.blocks_sent += len(added)
        simulation = None if actor.simulation == self.simulation.key else self.simulation
        firsts = {block.first: block.key for block in chunk}
        actor.call = actor.handle.answer.remote(simulation, added, dropped, self.message, firsts)
        actor.simulation = self.simulation.key
        actor.since = time.monotonic()
        actor.expected = self._seconds(count)

    def _spare_work(self) -> list[int]:
        """Blocks that nobody holds; else the end of the longest queue; else those of a late call."""
        actors = self.group.actors
        if self.unowned:
            fair = -(-len(self.blocks) // sum(actor.ready for actor in actors))
            taken, self.unowned = self.unowned[:fair], self.unowned[fair:]
            return taken
        if longest := max((actor.queue for actor in actors), key=len):
            return [longest.pop() for _ in range((len(longest) + 1) // 2)]
        for actor in actors:
            if (
                actor.chunk
                and time.monotonic() - actor.since > _LATE_SECONDS + _LATE_FACTOR * actor.expected
            ):
                late, actor.chunk = actor.chunk, []
                return late
        return []

    def _collect(self, actor: Actor) -> None:
        try:
            result = self.ray.get(actor.call)
        except self.ray.exceptions.RayError as error:
            faults.raise_unless_lost(self.ray, error)
            self._replace(actor, error)
            return
        if actor.chunk:
            answers, seconds = result.value, result.seconds
            self.pool.count(result)
            solved = sum(self.blocks[index].count for index in actor.chunk)
            self.answers.update(zip(actor.chunk, answers, strict=True))
            # A slow actor, or a first call that loads code, must not set the pace.
            pace, known = seconds / (solved * self.request.effort), self.pool._pace
            known[self.simulation.key] = (
                min(pace, 1.5 * known.get(self.simulation.key, pace)) + 1e-12
            )
            self.losses = 0
            self.advance(solved)
        actor.call = None
        actor.chunk = []
        actor.ready = True
        actor.since = time.monotonic()

    def _replace(self, actor: Actor, error: Exception) -> None:
        self.losses += 1
        if self.losses > faults.RETRIES + len(self.group.actors):
            raise faults.keeps_dying(error) from None
        self.unowned += [*actor.chunk, *actor.queue]
        self.group.release(actor)
        self.message = self._share()  # it may have been lost with a node

    def _check_alive(self) -> None:
        now, timeout = time.monotonic(), self.pool._options.timeout
        for actor in [actor for actor in self.group.actors if actor.ready]:
            self.last_ready = now
            if (
                actor.call is not None
                and now - actor.since > max(timeout, 300) + 50 * actor.expected
            ):
                self._replace(actor, TimeoutError("an actor stopped answering"))
        if any(
            ready
            for group, ready in list(self.pool._session.holds_cpus.items())
            if group is not self.group
        ):
            self.last_ready = now  # another job of this sweep holds the CPUs, and will let them go
        if now - self.last_ready > timeout:
            raise faults.no_cpu(timeout)
