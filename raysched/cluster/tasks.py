"""Calls of a pure function, side by side. One that is lost, silent or late is made again elsewhere.

They are Ray tasks, unless this run's actors hold the CPUs; those then make the calls themselves.
"""

import copy
import pickle
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic

import raysched
from raysched.cluster import faults, heartbeat, workers
from raysched.cluster.actors import Actor
from raysched.cluster.pool import ActorPool
from raysched.cluster.session import Session
from raysched.context import Done, T

_SOME_MEMORY = 100 << 20  # bytes
_SILENT_SECONDS = 10.0  # without a heartbeat
_LATE_SECONDS, _LATE_FACTOR = 20.0, 4  # beyond so many times the longest call that has ended


class SharedArguments:
    """Puts the objects that several calls have in common into the object store, each once."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._stored: dict[int, tuple[object, workers.Shared]] = {}  # by the object's id

    def of(self, calls: Sequence[tuple], anew: bool = False) -> list[tuple]:
        """The calls, with stand-ins. What the calls before them shared is kept, unless it is lost."""
        large = [
            x for call in calls for x in call if not isinstance(x, int | float | str | tuple | None)
        ]
        counts, earlier = Counter(map(id, large)), {} if anew else self._stored
        self._stored = {}
        for key, each in {id(x): x for x in large if counts[id(x)] > 1}.items():
            self._stored[key] = earlier.get(key) or (
                each,
                workers.Shared(
                    secrets.token_hex(8), self._session.ray().put(pickle.dumps(each, 4))
                ),
            )
        return [
            tuple(self._stored[id(x)][1] if id(x) in self._stored else x for x in call)
            for call in calls
        ]


@dataclass(eq=False)
class _Attempt:
    index: int
    name: str
    call: Any
    actor: Actor | None
    sent: float = field(default_factory=time.monotonic)
    began: float | None = None  # when its first heartbeat was seen
    heard: float = 0.0  # and its last
    beat: heartbeat.Beat | None = None
    is_silent: bool = False
    is_repeated: bool = False


class Batch(Generic[T]):
    def __init__(
        self,
        session: Session,
        pool: ActorPool,
        shared: SharedArguments,
        timeout: float,
        function: Callable[..., T],
        calls: Sequence[tuple],
    ) -> None:
        self._session, self._ray, self._pool, self._timeout = session, session.ray(), pool, timeout
        self._function, self._calls, self._shared = function, calls, shared
        self._sent = shared.of(calls)
        # Retries are ours: Ray would repeat a task that runs out of memory for ever.
        self._task = self._ray.remote(num_cpus=1, max_retries=0)(workers.task)
        self._uses_actors = bool(pool.group.actors)
        self._waiting, self._attempts = deque(range(len(calls))), list[_Attempt]()
        self._results: dict[int, workers.Result] = {}
        self._losses, self._longest = Counter[int](), 0.0
        # The actors of a node that has died may be found out one after another, by the same call.
        self._most_losses = faults.RETRIES + len(pool.group.actors)
        self._pause = heartbeat.EVERY / 2
        self._listened = self._last_alive = time.monotonic()

    def finish(self, done: Done[T]) -> list[workers.Result]:
        self._session.batches.add(self)
        try:
            while len(self._results) < len(self._calls):
                self._send()
                self._wait(done)
                self._listen()
        finally:
            self._session.batches.discard(self)
            for attempt in list(self._attempts):
                self._abandon(attempt)
        return [self._results[index] for index in range(len(self._calls))]

    def _send(self) -> None:
        for attempt in self._attempts:
            if (
                attempt.is_silent
                and not attempt.is_repeated
                and self._copies(attempt) <= faults.RETRIES
            ):
                attempt.is_repeated = True
                # A frozen worker keeps its CPU from Ray, but does not use it. The memory keeps the
                # call away from a login node.
                self._attempt(
                    attempt.index, None, self._task.options(num_cpus=0, memory=_SOME_MEMORY)
                )
                return
        for actor in self._free_places():
            if self._waiting:
                index = self._waiting.popleft()
            elif late := next(filter(self._is_late, self._attempts), None):
                index = late.index
            else:
                return
            self._attempt(index, actor, actor.handle.task if actor else self._task)

    def _free_places(self) -> Sequence[Actor | None]:
        """Idle actors; or None for each further task that is allowed."""
        living = [each for each in self._attempts if not each.is_silent]
        seconds = max([0.0, *(time.monotonic() - each.began for each in living if each.began)])
        if self._results:
            seconds = sum(each.seconds for each in self._results.values()) / len(self._results)
        expected = seconds * (len(self._calls) - len(self._results))
        if not self._uses_actors:
            allowed = self._pool.capacity.allowed(expected, len(self._session.batches))
            return [None] * (allowed - len(living))
        self._pool.group.resize(len(self._calls), expected)
        return [actor for actor in self._pool.group.actors if actor.call is None]

    def _is_late(self, attempt: _Attempt) -> bool:
        """One that is running can be judged only beside others that have ended."""
        is_overdue = time.monotonic() - attempt.sent > _LATE_SECONDS + _LATE_FACTOR * self._longest
        return (
            is_overdue and bool(self._results or not attempt.began) and self._copies(attempt) == 1
        )

    def _copies(self, attempt: _Attempt) -> int:
        return sum(each.index == attempt.index for each in self._attempts)

    def _attempt(self, index: int, actor: Actor | None, remote: Any) -> None:
        name = secrets.token_hex(8)
        call = remote.remote(raysched.__version__, name, self._function, self._sent[index])
        if actor:
            actor.call, actor.chunk, actor.since = call, [], time.monotonic()
        self._attempts.append(_Attempt(index, name, call, actor))

    def _wait(self, done: Done[T]) -> None:
        """For a call to end: one of these, or an earlier one that keeps an actor."""
        attempts = {each.call: each for each in self._attempts}
        actors = {x.call: x for x in self._pool.group.actors if x.call is not None}
        calls = list(attempts | actors)
        if not self._session.ray().wait(calls, timeout=0.25)[0]:
            return
        for call in self._ray.wait(calls, num_returns=len(calls), timeout=0)[0]:
            attempt, actor = attempts.get(call), actors.get(call)
            if attempt and attempt not in self._attempts:  # its twin was first
                continue
            self._last_alive = time.monotonic()
            try:
                result = self._ray.get(call)
            except self._ray.exceptions.RayError as error:
                faults.raise_unless_lost(self._ray, error)
                self._lose(attempt, actor, error)
                continue
            if actor:
                actor.call, actor.chunk, actor.ready, actor.since = None, [], True, time.monotonic()
            if attempt:
                self._keep(attempt, result, done)

    def _keep(self, attempt: _Attempt, result: workers.Result, done: Done[T]) -> None:
        self._attempts.remove(attempt)
        for twin in [each for each in self._attempts if each.index == attempt.index]:
            self._abandon(twin)
        # An array that is not copied stays in the object store, and many fill it.
        self._results[attempt.index] = result = copy.deepcopy(result)
        self._longest = max(self._longest, result.seconds)
        self._pool.count(result)
        done(attempt.index, result.value)

    def _lose(self, attempt: _Attempt | None, actor: Actor | None, error: Exception) -> None:
        index = attempt.index if attempt else -1  # of actors that died before they had a call
        if attempt:
            self._abandon(attempt)
            if self._copies(attempt):
                return
            self._sent = self._shared.of(self._calls, anew=True)  # they may be lost with a node
            self._waiting.appendleft(index)
        elif actor:
            self._pool.group.release(actor)
        self._losses[index] += 1
        if self._losses[index] > self._most_losses:
            raise faults.keeps_dying(error) from None

    def _abandon(self, attempt: _Attempt) -> None:
        self._attempts.remove(attempt)
        if attempt.actor:
            self._pool.group.release(attempt.actor)
        with suppress(Exception):  # Ray may be gone already
            if not attempt.actor:
                self._ray.cancel(attempt.call, force=True)
            if attempt.is_silent and attempt.beat:
                heartbeat.end_frozen(attempt.name, attempt.beat)

    def _listen(self) -> None:
        if time.monotonic() - self._listened < self._pause:
            return
        began = time.monotonic()
        for attempt in self._attempts:
            beat, now = heartbeat.last_beat(attempt.name), time.monotonic()
            if beat and beat != attempt.beat:
                attempt.began = attempt.began or now
                attempt.beat, attempt.heard, self._last_alive = beat, now, now
                self._pool.capacity.note_memory(beat.memory)
            attempt.is_silent = bool(attempt.began) and now - attempt.heard > _SILENT_SECONDS
        self._listened = now = time.monotonic()
        self._pause = max(heartbeat.EVERY / 2, 4 * (now - began))  # a slow link has other work too
        # Another job of this sweep may hold the CPUs, and will let them go.
        holders = list(self._session.holds_cpus.items())
        if any(holds for group, holds in holders if group is not self._pool.group):
            self._last_alive = now
        if now - self._last_alive > self._timeout + _SILENT_SECONDS * any(
            x.began for x in self._attempts
        ):
            raise faults.no_cpu(self._timeout)
