"""The Ray backend: chains as tasks, and scenarios in actors."""

import copy
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import raysched
from raysched.cluster import faults, workers
from raysched.cluster.options import RayOptions
from raysched.cluster.pool import ActorPool
from raysched.cluster.session import Session
from raysched.context import T


class RayBackend:
    def __init__(self, session: Session, options: RayOptions) -> None:
        self._session, self._options = session, options
        self.pool = ActorPool(session, options)
        if options.address:
            session.require_address(options.address)

    def prepare(self) -> None:
        self._session.prepare()
        if self._session.address:  # a cluster that cannot be reached is reported before any work
            self._session.ray()

    def meanwhile(self, function: Callable[..., None], *arguments: object) -> None:
        if not self._session.shared and self._session.cpus() > 1:
            self._session.once_started(
                lambda ray: ray.remote(num_cpus=0, max_retries=0)(function).remote(*arguments)
            )

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple], done: Callable[[int, T], None]
    ) -> list[T]:
        ray = self._session.ray()
        # Retries are ours: Ray would repeat a task that runs out of memory for ever.
        remote = ray.remote(num_cpus=1, max_retries=0)(workers.task)

        def submit(index: int) -> Iterator[object]:
            return remote.remote(raysched.__version__, function, calls[index])

        pending = {submit(index): index for index in range(len(calls))}
        results: dict[int, T] = {}
        running = set()
        losses = Counter[int]()
        last_alive = time.monotonic()
        try:
            while pending:
                for stream in self._session.ray().wait(list(pending), timeout=0.5)[0]:
                    index = pending[stream]
                    try:
                        # An array that is not copied stays in the object store, and many fill it.
                        value = copy.deepcopy(ray.get(next(stream)))
                    except ray.exceptions.RayError as error:
                        faults.raise_unless_lost(ray, error)
                        losses[index] += 1
                        if losses[index] > faults.RETRIES:
                            raise faults.keeps_dying(error) from None
                        pending[submit(index)] = index
                    else:
                        if stream not in running:
                            running.add(stream)
                            continue
                        results[index] = value
                        done(index, value)
                    del pending[stream]
                    running.discard(stream)
                    last_alive = time.monotonic()
                # Another job of this sweep may hold the CPUs, and will let them go.
                if running or any(list(self._session.holds_cpus.values())):
                    last_alive = time.monotonic()
                if time.monotonic() - last_alive > self._options.timeout:
                    raise faults.no_cpu(self._options.timeout)
        finally:
            for stream in pending:
                with suppress(Exception):
                    ray.cancel(stream, force=True)
        return [results[index] for index in range(len(calls))]

    def close(self) -> None:
        self.pool.close()
