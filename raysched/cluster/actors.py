"""The actors of one pool: how many there should be, and what each holds."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import raysched
from raysched.cluster import workers
from raysched.cluster.capacity import Capacity
from raysched.cluster.session import Session

_REVIEW_EVERY = 1.0  # seconds, as are those below
_IDLE_RELEASE = 20.0
_YIELD_EVERY = 25.0
_ENDLESS = 1e9


@dataclass(eq=False)
class Actor:
    """An actor. `call` is what it is working on: at first, getting ready."""

    handle: Any
    call: Any
    ready: bool = False
    since: float = field(default_factory=time.monotonic)  # when its last call ended
    held: set[bytes] = field(default_factory=set)
    simulation: bytes = b""


class ActorGroup:
    def __init__(self, session: Session, capacity: Capacity) -> None:
        self.actors: list[Actor] = []
        self._session, self._capacity = session, capacity
        self._reviewed, self._yielded = 0.0, time.monotonic()

    def resize(self, pieces: int, expected: float) -> None:
        """Start the actors that so many pieces of work, of so many seconds in all, can use.

        Release those that are not needed.
        """
        now, session = time.monotonic(), self._session
        if due := now - self._reviewed > _REVIEW_EVERY:
            self._reviewed = now
            session.holds_cpus[self] = any(actor.ready for actor in self.actors)
        allowed = self._capacity.allowed(expected, session.jobs)
        idle = [actor for actor in self.actors if actor.ready and actor.call is None]
        for actor in idle if due else []:
            is_surplus = len(self.actors) > min(pieces, allowed)
            is_crowding = len(self.actors) > self._capacity.allowed(_ENDLESS, session.jobs)
            if is_crowding or (is_surplus and now - actor.since > _IDLE_RELEASE):
                self.release(actor)
        # Ray shares nothing between drivers. Handing back a CPU now and then lets a waiting one in.
        idle = [actor for actor in idle if actor in self.actors]
        full = sum(actor.ready for actor in self.actors) >= self._capacity.cpus
        if session.shared and idle and full and now - self._yielded > _YIELD_EVERY:
            self._yielded = now
            for actor in [idle[-1], *(actor for actor in self.actors if not actor.ready)]:
                self.release(actor)
        while len(self.actors) < min(allowed, pieces):
            handle = session.ray().remote(num_cpus=1)(workers.ScenarioActor).remote()
            self.actors.append(Actor(handle, handle.ready.remote(raysched.__version__)))

    def has_answered(self) -> bool:
        """Whether any actor has, if only by dying."""
        if not self.actors or any(actor.ready for actor in self.actors):
            return bool(self.actors)
        return bool(self._session.ray().wait([x.call for x in self.actors], timeout=0)[0])

    def release(self, actor: Actor) -> None:
        self.actors.remove(actor)
        with suppress(Exception, KeyboardInterrupt):  # Ray may be gone already
            self._session.ray().kill(actor.handle)

    def release_all(self) -> None:
        self._session.holds_cpus.pop(self, None)
        for actor in list(self.actors):
            self.release(actor)
