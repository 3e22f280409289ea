"""Sharing out pieces of work, with one rule for calls that are lost, silent or late.

The pieces are calls of a pure function (`calls.py`) or blocks of scenarios (`pool.py`). Either kind gives
the same answer anywhere, so it is safe to do a piece twice, and the first answer counts.

- A call is *lost* if its worker or its node dies. Its pieces wait again.
- A call is *silent* if its heartbeat stops. It is repeated at once, as a task that needs no free CPU.
  Its worker may be frozen or only busy, and so is killed only when the repeat has answered.
- A call is *late* if it takes far longer than the others did. It is repeated when a worker is idle.
"""

import secrets
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from raysched.cluster import faults, heartbeat, workers
from raysched.cluster.actors import Actor, ActorGroup
from raysched.cluster.capacity import Capacity
from raysched.cluster.options import RayOptions
from raysched.cluster.session import Session
from raysched.timeline import Timeline

_SOME_MEMORY = 100 << 20  # bytes
_SILENT_SECONDS = 10.0  # without a heartbeat
_LATE_FACTOR = 4  # times the seconds that were expected

Place = Actor | None  # None stands for a task


class Work(Protocol):
    """Pieces of work, numbered from 0 to before `size`."""

    size: int
    grace: float  # seconds by which any call may be overdue without being late

    def seconds(self, pieces: int) -> float:
        """How long so many pieces should take; 0 as long as none has ended."""

    def assign(self, places: Sequence[Place]) -> Iterator[tuple[Place, list[int]]]:
        """Take waiting pieces for those of the idle `places` that can be given any."""

    def send(self, pieces: list[int], actor: Place, task: Any, name: str) -> Any:
        """Begin a call on the actor or else as the remote function `task`, and return its reference.

        `name` is that of the call's heartbeat.
        """

    def keep(self, pieces: list[int], result: workers.Result) -> None: ...

    def give_back(self, pieces: list[int]) -> None:
        """Let pieces wait again after a loss, which may have taken shared objects with it."""


@dataclass(eq=False)
class _Attempt:
    pieces: list[int]  # none, once another attempt has answered
    name: str
    call: Any
    actor: Place
    sent: float = field(default_factory=time.monotonic)
    heard: float | None = None  # when it was last known to be running
    beat: heartbeat.Beat | None = None
    is_silent: bool = False
    is_repeated: bool = False


class Scheduler:
    """The workers of one run. It uses tasks until it has actors, which then hold the CPUs."""

    def __init__(self, session: Session, options: RayOptions) -> None:
        self.session, self.options, self.timeline = session, options, Timeline()
        self.capacity = Capacity(session, options)
        self.group = ActorGroup(session, self.capacity)
        self._attempts: list[_Attempt] = []
        self._losses = Counter[int]()  # by piece
        self._listened = self._last_alive = 0.0
        self._pause = heartbeat.EVERY / 2

    def finish(self, work: Work, on_actors: bool) -> None:
        """Return when `work` has kept a result for every piece."""
        self._losses.clear()
        self._listened = self._last_alive = time.monotonic()
        # The actors of a node that has died may be found out one after another, by the same piece.
        left, most_losses = work.size, faults.RETRIES + len(self.group.actors)
        if not on_actors:
            self.session.batches.add(self)
        try:
            with faults.link_to(self.session):
                while left:
                    self._send(work, self._idle_places(work, left, on_actors))
                    left -= self._collect(work, most_losses)
                    self._listen()
        finally:
            self.session.batches.discard(self)
            for attempt in [each for each in self._attempts if each.pieces]:
                self._abandon(attempt)

    def _idle_places(self, work: Work, left: int, on_actors: bool) -> Sequence[Place]:
        living, now = [x for x in self._attempts if x.pieces and not x.is_silent], time.monotonic()
        expected = work.seconds(left) or left * max(
            [0.0, *(now - x.sent for x in living if x.beat)]
        )
        if not on_actors:
            return [None] * (
                self.capacity.allowed(expected, len(self.session.batches)) - len(living)
            )
        self.group.resize(work.size, expected)
        return [actor for actor in self.group.actors if actor.call is None]

    def _send(self, work: Work, places: Sequence[Place]) -> None:
        for attempt in [x for x in self._attempts if x.is_silent and not x.is_repeated]:
            if len(self._twins(attempt)) <= faults.RETRIES:
                attempt.is_repeated = True
                # A frozen worker keeps its CPU from Ray, but does not use it. The memory keeps the
                # call away from a login node.
                self._attempt(work, attempt.pieces, None, num_cpus=0, memory=_SOME_MEMORY)
                return
        idle = list(places)
        for place, pieces in work.assign(places):
            idle.remove(place)
            self._attempt(work, pieces, place)
        late = (each for each in list(self._attempts) if self._is_late(work, each))
        for place, attempt in zip(idle, late, strict=False):
            self._attempt(work, attempt.pieces, place)

    def _is_late(self, work: Work, attempt: _Attempt) -> bool:
        """Whether a call should be repeated on an idle worker.

        A call that is running can be judged only beside others that have ended.
        """
        seconds = work.seconds(len(attempt.pieces))
        is_overdue = time.monotonic() - attempt.sent > work.grace + _LATE_FACTOR * seconds
        return is_overdue and bool(seconds or not attempt.heard) and len(self._twins(attempt)) == 1

    def _twins(self, attempt: _Attempt) -> list[_Attempt]:
        """The attempts that are under way for the same pieces."""
        return [each for each in self._attempts if each.pieces and each.pieces == attempt.pieces]

    def _attempt(self, work: Work, pieces: list[int], actor: Place, **resources: int) -> None:
        name, task = secrets.token_hex(8), None
        if actor is None:
            # Retries are ours: Ray would repeat a task that runs out of memory for ever.
            task = self.session.ray().remote(max_retries=0, **{"num_cpus": 1} | resources)(
                workers.task
            )
        attempt = _Attempt(pieces, name, work.send(pieces, actor, task, name), actor)
        if actor:  # which, unlike a task, begins at once
            actor.call, attempt.heard = attempt.call, attempt.sent
        self._attempts.append(attempt)

    def _collect(self, work: Work, most_losses: int) -> int:
        """Wait briefly for calls to end, and return how many pieces they have finished."""
        ray, finished = self.session.ray(), 0
        attempts = {each.call: each for each in self._attempts}
        actors = {x.call: x for x in self.group.actors if x.call is not None}
        calls = list(attempts | actors)
        if not ray.wait(calls, timeout=0.25)[0]:
            return 0
        for call in ray.wait(calls, num_returns=len(calls), timeout=0)[0]:
            attempt, actor = attempts.get(call), actors.get(call)
            if attempt and attempt not in self._attempts:  # its twin was first
                continue
            self._last_alive = time.monotonic()
            try:
                result = ray.get(call)
            except ray.exceptions.RayError as error:
                faults.raise_unless_lost(ray, error)
                if self._lose(work, attempt, actor) > most_losses:
                    raise faults.keeps_dying(error) from None
                continue
            if actor:
                actor.call, actor.ready, actor.since = None, True, time.monotonic()
            if attempt:
                finished += self._keep(work, attempt, result)
        return finished

    def _keep(self, work: Work, attempt: _Attempt, result: workers.Result) -> int:
        self._attempts.remove(attempt)
        for twin in self._twins(attempt):
            twin.pieces = []
            if twin.is_silent or not twin.actor:  # an actor that is only slow keeps its blocks
                self._abandon(twin)
        if attempt.pieces:
            self.capacity.work += result.seconds
            self.capacity.note_memory(result.memory)
            self.timeline.worker_start = max(self.timeline.worker_start, result.start)
            self._losses.pop(-1, None)
            work.keep(attempt.pieces, result)
        return len(attempt.pieces)

    def _lose(self, work: Work, attempt: _Attempt | None, actor: Place) -> int:
        """Return how often these pieces have been lost. Actors that die without any count as piece -1."""
        if attempt:
            self._abandon(attempt)
            if attempt.pieces and not self._twins(attempt):
                work.give_back(attempt.pieces)
        elif actor:
            self.group.release(actor)
        pieces = (attempt and attempt.pieces) or [-1]
        self._losses.update(pieces)
        return max(self._losses[piece] for piece in pieces)

    def _abandon(self, attempt: _Attempt) -> None:
        self._attempts.remove(attempt)
        if attempt.actor:
            self.group.release(attempt.actor)
        with suppress(Exception):  # Ray may be gone already
            if not attempt.actor:
                self.session.ray().cancel(attempt.call, force=True)
            if attempt.is_silent and attempt.beat:
                heartbeat.end_frozen(attempt.name, attempt.beat)

    def _listen(self) -> None:
        if (began := time.monotonic()) - self._listened < self._pause:
            return
        for attempt in list(self._attempts):
            beat, now = heartbeat.last_beat(attempt.name), time.monotonic()
            if beat and beat != attempt.beat:
                attempt.beat, attempt.heard, self._last_alive = beat, now, now
                self.capacity.note_memory(beat.memory)
            attempt.is_silent = now - (attempt.heard or now) > _SILENT_SECONDS
            if attempt.is_silent and not attempt.pieces:
                self._abandon(attempt)
        self._listened = now = time.monotonic()
        self._pause = max(heartbeat.EVERY / 2, 4 * (now - began))  # a slow link has other work too
        # Another job of this sweep may hold the CPUs, and will let them go.
        if any(x for group, x in list(self.session.holds_cpus.items()) if group is not self.group):
            self._last_alive = now
        may_be_frozen = any(each.heard for each in self._attempts)
        if now - self._last_alive > self.options.timeout + _SILENT_SECONDS * may_be_frozen:
            raise faults.no_cpu(self.options.timeout)
