"""How many workers a run may use: no more than its work, the CPUs and the memory justify."""

import time

from raysched.cluster.options import RayOptions
from raysched.cluster.session import Session
from raysched.timeline import workers_worth_starting

_REVIEW_EVERY = 1.0  # seconds
_WORTH_A_NODE = 60.0  # seconds of work for each CPU; a node takes about as long to boot
_LEAST_FOOTPRINT = 300 << 20  # bytes
_MEMORY_SHARE = 0.7


class Capacity:
    def __init__(self, session: Session, options: RayOptions) -> None:
        self.work = 0.0  # the seconds that workers have spent
        self._session, self._options = session, options
        self._footprint, self._reviewed = _LEAST_FOOTPRINT, -_REVIEW_EVERY
        self._resources = 0, 0

    def note_memory(self, peak: int) -> None:
        """A worker has used so many bytes."""
        self._footprint = max(self._footprint, peak)

    @property
    def cpus(self) -> int:
        """The CPUs of the whole cluster."""
        if time.monotonic() - self._reviewed > _REVIEW_EVERY:
            self._reviewed, self._resources = time.monotonic(), self._session.resources()
        return self._resources[0]

    def allowed(self, expected: float, jobs: int) -> int:
        """The number of workers that may be used with so many seconds of work at hand, for one of so many
        `jobs`.

        More than fit in a cluster ask its autoscaler for a node.
        """
        if self._options.actors != "auto":
            return self._options.actors
        jobs, work = max(jobs, 1), self.work + expected
        cpus = max(self.cpus // jobs, 1)
        fit_in_memory = max(int(_MEMORY_SHARE * self._resources[1] / jobs / self._footprint), 1)
        if self._session.shared and work > _WORTH_A_NODE * cpus and fit_in_memory >= cpus:
            return cpus + 1
        return min(cpus, fit_in_memory, workers_worth_starting(work))
