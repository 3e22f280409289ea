"""The actors of one pool: how many there should be, and what each holds."""

import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import raysched
from raysched.cluster import workers
from raysched.cluster.options import RayOptions
from raysched.cluster.session import Session

_REVIEW_EVERY = 1.0  # seconds, as are those below
_IDLE_RELEASE = 20.0
_YIELD_EVERY = 25.0


@dataclass(eq=False)
class Member:
    """An actor. `call` is what it is working on: at first, getting ready."""

    handle: Any
    call: Any
    ready: bool = False
    since: float = field(default_factory=time.monotonic)  # when its last call began or ended
    chunk: list[int] = field(default_factory=list)  # the blocks of `call`, if still wanted
    expected: float = 0.0  # seconds
    queue: deque[int] = field(default_factory=deque)
    held: set[bytes] = field(default_factory=set)
    simulation: bytes = b""


class Crew:
    def __init__(self, session: Session, options: RayOptions) -> None:
        self.members: list[Member] = []
        self._session, self._options = session, options
        self._reviewed, self._yielded, self._cpus = 0.0, time.monotonic(), 0

    def review(self, blocks: int) -> None:
        """Hire up to one actor a CPU and a block, and let go of those that are not needed."""
        now, session = time.monotonic(), self._session
        if due := now - self._reviewed > _REVIEW_EVERY:
            self._reviewed, self._cpus = now, session.cpus()
            session.crews[self] = any(member.ready for member in self.members)
        allowed = self._options.actors
        if allowed == "auto":
            # On a cluster, one actor more than fits waits as the autoscaler's sign to add a node.
            allowed = max(self._cpus // max(session.jobs, 1), 1) + session.shared
        idle = [member for member in self.members if member.ready and member.call is None]
        for member in idle if due else []:
            unused = len(self.members) > blocks and now - member.since > _IDLE_RELEASE
            if unused or len(self.members) > allowed:
                self.dismiss(member)
        # Ray shares nothing between drivers. Handing back a CPU now and then lets a waiting one in.
        idle = [member for member in idle if member in self.members]
        full = sum(member.ready for member in self.members) >= self._cpus
        if session.shared and idle and full and now - self._yielded > _YIELD_EVERY:
            self._yielded = now
            for member in [idle[-1], *(member for member in self.members if not member.ready)]:
                self.dismiss(member)
        while len(self.members) < min(allowed, blocks):
            handle = session.ray().remote(num_cpus=1)(workers.ScenarioActor).remote()
            self.members.append(Member(handle, handle.ready.remote(raysched.__version__)))

    def dismiss(self, member: Member) -> None:
        self.members.remove(member)
        with suppress(Exception, KeyboardInterrupt):  # Ray may be gone already
            self._session.ray().kill(member.handle)

    def disband(self) -> None:
        self._session.crews.pop(self, None)
        for member in list(self.members):
            self.dismiss(member)
