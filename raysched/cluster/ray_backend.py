"""The Ray backend: chains as tasks, and scenarios in actors."""

import time
from collections.abc import Callable, Sequence

import raysched
from raysched.cluster import faults, workers
from raysched.cluster.calls import Calls, SharedArguments
from raysched.cluster.machine import usable_cpus
from raysched.cluster.options import RayOptions
from raysched.cluster.pool import ActorPool
from raysched.cluster.scheduler import Scheduler
from raysched.cluster.session import Session
from raysched.context import Done
from raysched.timeline import Timeline

_WORTH_RAY = 10.0  # seconds that sharing work out must save, for Ray to be started for it


class RayBackend:
    def __init__(self, session: Session, options: RayOptions) -> None:
        self._session, self._scheduler = session, Scheduler(session, options)
        self.pool, self._shared = ActorPool(self._scheduler), SharedArguments(session)
        self._prepared = 0  # workers
        if options.address:
            session.require_address(options.address)

    @property
    def timeline(self) -> Timeline:
        self._scheduler.timeline.ray_start = self._session.start_seconds
        return self._scheduler.timeline

    def prepare(self, function: Callable[..., object] | None = None, calls: int = 0) -> None:
        if self._session.address:  # a cluster that cannot be reached is reported before any work
            self._session.ray()
        if self._session.shared or not function or self.pool.group.actors:
            return
        self._session.prepare()
        self.timeline.start_workers(calls)
        # The driver is busy meanwhile, on a CPU of its own.
        wanted = min(
            calls, self.pool.capacity.allowed(calls, self._session.jobs), usable_cpus() - 1
        )
        for _ in range(self._prepared, wanted):
            self._once_started(1, workers.ready, raysched.__version__, function)
        self._prepared = max(self._prepared, wanted)

    def meanwhile(self, function: Callable[..., None], *arguments: object) -> None:
        if not self._session.shared and usable_cpus() > 1:
            self._once_started(0, function, *arguments)

    def _once_started(self, cpus: int, function: Callable[..., None], *arguments: object) -> None:
        self._session.once_started(
            lambda ray: ray.remote(num_cpus=cpus, max_retries=0)(function).remote(*arguments)
        )

    def call_each(self, function: Callable, calls: Sequence[tuple], done: Done) -> None:
        if (made := self._until_worth_ray(function, calls, done)) < len(calls):
            with self.timeline.batch() as pieces, faults.link_to(self._session):
                work = Calls(function, calls[made:], self._shared, lambda at, x: done(made + at, x))
                self._scheduler.finish(work, on_actors=bool(self.pool.group.actors))
                pieces += work.spent

    def _until_worth_ray(self, function: Callable, calls: Sequence[tuple], done: Done) -> int:
        """Make the first calls in this process, as long as Ray is not needed, and return their number."""
        seconds: list[float] = []
        while (index := len(seconds)) < len(calls) and not self._session.is_wanted:
            began, left = time.monotonic(), len(calls) - index - 1
            done(index, function(*calls[index]))
            seconds.append(time.monotonic() - began)
            # The first call may have loaded code.
            saved = min(seconds[-2:]) * left * (1 - 1 / max(min(usable_cpus(), left), 1))
            if index and saved > _WORTH_RAY:
                self.prepare(function, left)
        return len(seconds)

    def close(self) -> None:
        self.pool.close()
