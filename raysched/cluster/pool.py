"""Broadcasting a request to the actors that hold the scenarios.

One mechanism covers a new actor, a slow one, a dead one and a changed set: a block stays with the
actor that holds it, and an actor with nothing to do takes blocks from whoever has most.
"""

import time
from collections.abc import Sequence
from typing import Any

from raysched.cluster import faults
from raysched.cluster.crew import Crew, Member
from raysched.cluster.options import RayOptions
from raysched.cluster.serial import SerialPool
from raysched.cluster.session import Session
from raysched.context import Advance
from raysched.kernel.simulator import Simulation
from raysched.scenarios.holder import Answer, Request
from raysched.scenarios.sets import Block

_CALL_SECONDS = 0.5  # the work in one call: enough to hide its cost, little to lose or wait for
_SMALL_SECONDS = 0.05  # less than this is not worth splitting
_LATE_SECONDS, _LATE_FACTOR = 2.0, 4  # beyond which a call's blocks are also given to another
_INLINE_BYTES = 100_000
_SPARE_BLOCKS = 512  # of other sets, that an actor may keep


class ActorPool:
    def __init__(self, session: Session, options: RayOptions) -> None:
        self.crew = Crew(session, options)
        self.blocks_sent = 0
        self._session, self._options = session, options
        self._local = SerialPool()
        self._owners: dict[bytes, Member] = {}
        self._pace: dict[bytes, float] = {}  # seconds a solve, by simulation

    def run(
        self, simulation: Simulation, request: Request, blocks: Sequence[Block], advance: Advance
    ) -> list[Answer]:
        if len(blocks) == 1:  # nothing to share out, and quicker than a round trip
            return self._local.run(simulation, request, blocks, advance)
        return _Round(self, simulation, request, blocks, advance).finish()

    def close(self) -> None:
        self.crew.disband()


class _Round:
    def __init__(
        self,
        pool: ActorPool,
        simulation: Simulation,
        request: Request,
        blocks: Sequence[Block],
        advance: Advance,
    ) -> None:
        self.pool = pool
        self.crew = pool.crew
        self.ray = pool._session.ray()
        self.simulation = simulation
        self.request = request
        self.blocks = blocks
        self.advance = advance
        self.answers: dict[int, Answer] = {}
        self.losses, self.last_ready = 0, time.monotonic()
        self.message = self._share()
        self.unowned: list[int] = []
        for member in self.crew.members:
            member.queue.clear()
            member.chunk = []
        queues = {member: member.queue for member in self.crew.members}
        for index, block in enumerate(blocks):
            queues.get(pool._owners.get(block.key), self.unowned).append(index)  # type: ignore[arg-type]

    def _share(self) -> Any:
        request = self.request
        size = request.plans.nbytes + (0 if request.weights is None else request.weights.nbytes)
        return (
            self.ray.put(request) if size > _INLINE_BYTES or len(self.crew.members) > 4 else request
        )

    def finish(self) -> list[Answer]:
        while len(self.answers) < len(self.blocks):
            before = list(self.crew.members)
            self.crew.review(len(self.blocks))
            for member in set(before).difference(self.crew.members):
                self.unowned += member.queue
            idle = [member for member in self.crew.members if member.call is None]
            # Those with blocks of their own go first, so that nobody takes them needlessly.
            for member in sorted(idle, key=lambda member: not member.queue):
                self._assign(member)
            calls = {member.call: member for member in self.crew.members if member.call is not None}
            for call in self.pool._session.ray().wait(list(calls), timeout=0.25)[0]:
                self._collect(calls[call])
            self._check_alive()
        return [self.answers[index] for index in range(len(self.blocks))]

    def _seconds(self, blocks: int) -> float:
        pace = self.pool._pace.get(self.simulation.key)
        return blocks * (
            _CALL_SECONDS if pace is None else pace * self.blocks[0].count * self.request.effort
        )

    def _assign(self, member: Member) -> None:
        if not member.queue:
            member.queue.extend(self._spare_work())
        if not member.queue:
            return
        count = len(member.queue)
        if self._seconds(count) > _SMALL_SECONDS:  # half at a time leaves some for a faster actor
            count = max(min((count + 1) // 2, int(_CALL_SECONDS / self._seconds(1))), 1)
        member.chunk = [member.queue.popleft() for _ in range(count)]
        chunk = [self.blocks[index] for index in member.chunk]
        added = [block for block in chunk if block.key not in member.held]
        dropped = []
        if added and len(member.held) > len(member.queue) + _SPARE_BLOCKS:
            dropped = list(member.held - {block.key for block in self.blocks})
        for key in dropped:
            self.pool._owners.pop(key, None)
        member.held.difference_update(dropped)
        member.held.update(block.key for block in added)
        self.pool._owners.update(dict.fromkeys((block.key for block in chunk), member))
        self.pool.blocks_sent += len(added)
        simulation = None if member.simulation == self.simulation.key else self.simulation
        firsts = {block.first: block.key for block in chunk}
        member.call = member.handle.answer.remote(simulation, added, dropped, self.message, firsts)
        member.simulation = self.simulation.key
        member.since = time.monotonic()
        member.expected = self._seconds(count)

    def _spare_work(self) -> list[int]:
        """Blocks that nobody holds; else the end of the longest queue; else those of a late call."""
        members = self.crew.members
        if self.unowned:
            fair = -(-len(self.blocks) // sum(member.ready for member in members))
            taken, self.unowned = self.unowned[:fair], self.unowned[fair:]
            return taken
        if longest := max((member.queue for member in members), key=len):
            return [longest.pop() for _ in range((len(longest) + 1) // 2)]
        for member in members:
            if (
                member.chunk
                and time.monotonic() - member.since > _LATE_SECONDS + _LATE_FACTOR * member.expected
            ):
                late, member.chunk = member.chunk, []
                return late
        return []

    def _collect(self, member: Member) -> None:
        try:
            result = self.ray.get(member.call)
        except self.ray.exceptions.RayError as error:
            faults.raise_unless_lost(self.ray, error)
            self._replace(member, error)
            return
        if member.chunk:
            answers, seconds = result
            solved = sum(self.blocks[index].count for index in member.chunk)
            self.answers.update(zip(member.chunk, answers, strict=True))
            # A slow actor, or a first call that loads code, must not set the pace.
            pace, known = seconds / (solved * self.request.effort), self.pool._pace
            known[self.simulation.key] = (
                min(pace, 1.5 * known.get(self.simulation.key, pace)) + 1e-12
            )
            self.losses = 0
            self.advance(solved)
        member.call = None
        member.chunk = []
        member.ready = True
        member.since = time.monotonic()

    def _replace(self, member: Member, error: Exception) -> None:
        self.losses += 1
        if self.losses > faults.RETRIES + len(self.crew.members):
            raise faults.keeps_dying(error) from None
        self.unowned += [*member.chunk, *member.queue]
        self.crew.dismiss(member)
        self.message = self._share()  # it may have been lost with a node

    def _check_alive(self) -> None:
        now, timeout = time.monotonic(), self.pool._options.timeout
        for member in [member for member in self.crew.members if member.ready]:
            self.last_ready = now
            if (
                member.call is not None
                and now - member.since > max(timeout, 300) + 50 * member.expected
            ):
                self._replace(member, TimeoutError("an actor stopped answering"))
        if any(
            ready for crew, ready in list(self.pool._session.crews.items()) if crew is not self.crew
        ):
            self.last_ready = now  # another job of this sweep holds the CPUs, and will let them go
        if now - self.last_ready > timeout:
            raise faults.no_cpu(timeout)
