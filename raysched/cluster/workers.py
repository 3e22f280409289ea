"""The code that Ray runs on its workers."""

import functools
import pickle
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

import raysched
from raysched.cluster import heartbeat
from raysched.cluster.machine import peak_memory
from raysched.errors import RunError
from raysched.kernel.native.cache import start_compiler
from raysched.scenarios.shard import Block, Request, Shard
from raysched.scenarios.simulation import Simulation


@dataclass(frozen=True)
class Result:
    value: Any
    seconds: float  # of CPU
    start: float  # the CPU seconds that the worker took to get ready
    memory: int  # the worker's peak, in bytes


@dataclass(frozen=True)
class Shared:
    """Stands for an argument that is in the object store: pickled, so that its arrays are writable."""

    token: str
    reference: Any


_kept: dict[str, object] = {}  # the shared arguments of this worker's last call


@functools.cache
def _start() -> float:
    start_compiler()
    return time.process_time()


def ready(version: str, function: object = None) -> None:
    """Get a worker ready, and refuse one of another version.

    To receive a `function` is to import all that it needs.
    """
    if version != raysched.__version__:
        raise RunError(
            f"a worker has raysched {raysched.__version__}, but the driver has {version}. "
            "Install the same version on every node."
        )
    _start()


def _timed(function: Callable[..., object], *arguments: object) -> Result:
    began = time.thread_time()
    value = function(*arguments)
    return Result(value, time.thread_time() - began, _start(), peak_memory())


def task(version: str, name: str, function: Callable[..., object], arguments: tuple) -> Result:
    """Make a call, with a heartbeat under this name."""
    with heartbeat.beating(name):
        ready(version)
        arguments = _fetched(arguments)
        with threadpool_limits(1):
            return _timed(function, *arguments)


def _fetched(arguments: tuple) -> tuple:
    import ray

    shared = {each.token: each for each in arguments if isinstance(each, Shared)}
    for token in _kept.keys() - shared.keys():
        del _kept[token]
    for token in shared.keys() - _kept.keys():
        _kept[token] = pickle.loads(ray.get(shared[token].reference))
    return tuple(_kept[each.token] if isinstance(each, Shared) else each for each in arguments)


class ScenarioActor:
    """Holds blocks of scenarios, and the simulation last used, between broadcasts."""

    def __init__(self) -> None:
        self._shard = Shard()

    def ready(self, version: str) -> None:
        ready(version)

    def task(
        self, version: str, name: str, function: Callable[..., object], arguments: tuple
    ) -> Result:
        return task(version, name, function, arguments)

    def answer(
        self,
        name: str,
        simulation: Simulation | None,
        added: Sequence[Block],
        dropped: Sequence[bytes],
        request: Request,
        firsts: Mapping[int, bytes],
    ) -> Result:
        """Answer a request for some blocks, with a heartbeat under this name."""
        if simulation is not None:
            self._simulation = simulation
        self._shard.update(added, dropped)
        with heartbeat.beating(name):
            return _timed(self._shard.answer, self._simulation, request, firsts)
