"""A record of a run's work, and what that work would take on other numbers of cores.

A run alternates between the driver's own work and batches of pieces that can run side by side. All
times but that of starting Ray are CPU seconds, so they do not depend on how many cores there were.
"""

import heapq
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from raysched.tables import Summary

CORES = (1, 2, 8, 32, 96)
_FIRST_WORKERS = 4
_SECONDS_A_WORKER = 0.5
_CALL_SECONDS = 5e-4  # the driver's, for each worker in a batch; see `scaling broadcast`
_MOST_PIECES = 384  # that are recorded of a batch of equal ones


def workers_worth_starting(seconds: float) -> int:
    """The number of workers to start for so much work in batches, both past and at hand.

    A worker takes some seconds to start.
    """
    return _FIRST_WORKERS + int(seconds / _SECONDS_A_WORKER)


@dataclass(frozen=True)
class _Batch:
    serial: float  # the driver's seconds since the batch before
    pieces: Sequence[float]
    ahead: int = 0  # workers that were started, with nothing to wait for
    anew: bool = False  # in place of those before, as actors are


@dataclass
class Timeline:
    """The CPU seconds of a run, in the order in which they were spent.

    It belongs to the driver's thread.
    """

    ray_start: float = 0.0  # seconds
    worker_start: float = 0.0
    _batches: list[_Batch] = field(default_factory=list)
    _since: float = field(default_factory=time.thread_time)

    def from_the_first(self) -> None:
        """Count all that this thread has done, such as importing and reading."""
        self._since = 0.0

    def start_workers(self, count: int, anew: bool = False) -> None:
        self._batches.append(_Batch(time.thread_time() - self._since, [], count, anew))
        self._since = time.thread_time()

    @contextmanager
    def batch(self) -> Iterator[list[float]]:
        """Add each piece's seconds to the list. The driver's own in the block do not count."""
        pieces: list[float] = []
        self._batches.append(_Batch(time.thread_time() - self._since, pieces))
        try:
            yield pieces
        finally:
            self._since = time.thread_time()

    def summary(self) -> Summary:
        batches = [*self._batches, _Batch(time.thread_time() - self._since, [])]
        serial = sum(each.serial for each in batches)
        figures = {
            "work": serial + sum(sum(each.pieces) for each in batches),
            "critical_path": serial + sum(max(each.pieces, default=0) for each in batches),
            "driver": serial,
            "ray_start": self.ray_start,
            "worker_start": self.worker_start,
        }
        projected = {str(cores): round(self._projected(batches, cores), 1) for cores in CORES}
        return {name: round(x, 1) for name, x in figures.items()} | {"projected": projected}

    def _projected(self, batches: Sequence[_Batch], cores: int) -> float:
        """The seconds that the run would take on so many cores.

        Each piece goes to the worker that is free first. Ray starts when it is first asked for, and no
        moment comes before the cores could have done all that precedes it.
        """
        clock = shared = spent = 0.0
        ray_up, free = None, list[float]()  # when each worker is
        for batch in batches:
            clock, spent = clock + batch.serial, spent + batch.serial
            shared += sum(batch.pieces)
            wanted = max(min(len(batch.pieces), workers_worth_starting(shared)), batch.ahead)
            if wanted and ray_up is None:
                ray_up, spent = clock + self.ray_start, spent + self.ray_start
            if batch.anew:
                free.clear()
            while len(free) < min(wanted, cores):
                heapq.heappush(free, max(clock, ray_up or 0) + self.worker_start)
                spent += self.worker_start
            began = clock
            for index, piece in enumerate(batch.pieces):
                sent = began + _CALL_SECONDS * min(index + 1, len(free))
                heapq.heapreplace(free, end := max(free[0], sent) + piece)
                clock, spent = max(clock, end), spent + piece
            if batch.pieces:
                clock = max(clock, spent / cores)
        return max(clock, spent / cores)


def equal_pieces(seconds: float, count: int) -> list[float]:
    count = min(count, _MOST_PIECES)
    return [seconds / count] * count
