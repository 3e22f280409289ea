"""Telling a long task from one that is frozen, cut off, or still without a CPU.

Ray says nothing of a task until it ends, and takes a frozen worker for a living one. So a thread of
the task counts in Ray's key-value store, which a driver can read through Ray Client too.
"""

import itertools
import json
import os
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from raysched.cluster.machine import peak_memory

EVERY = 1.0  # seconds
_NAMESPACE = "raysched"


class Beat(NamedTuple):
    number: int
    memory: int  # the worker's peak, in bytes
    process: int
    node: str


@contextmanager
def beating(name: str) -> Iterator[None]:
    import ray
    from ray.experimental.internal_kv import _internal_kv_put

    has_ended, node = threading.Event(), ray.get_runtime_context().get_node_id()

    def beat() -> None:
        for number in itertools.count():
            if has_ended.wait(EVERY / 4 if number == 0 else EVERY):
                break
            with suppress(Exception):  # silence is then the right message
                _internal_kv_put(
                    name,
                    json.dumps(Beat(number, peak_memory(), os.getpid(), node)),
                    namespace=_NAMESPACE,
                )
        if number:
            _forget(name)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()


def last_beat(name: str) -> Beat | None:
    from ray.experimental.internal_kv import _internal_kv_get

    found = _internal_kv_get(name, namespace=_NAMESPACE)
    return Beat(*json.loads(found)) if found else None


def end_frozen(name: str, beat: Beat) -> None:
    """Free the CPU of a task that has fallen silent. Older versions of Ray cannot cancel one that is frozen."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    there = NodeAffinitySchedulingStrategy(beat.node, soft=False)
    ray.remote(num_cpus=0, max_retries=0, scheduling_strategy=there)(_kill_if_stopped).remote(
        beat.process
    )
    _forget(name)


def _kill_if_stopped(process: int) -> None:
    with suppress(OSError):
        if re.match(r"\d+ \(ray::.*\) [Tt] ", Path(f"/proc/{process}/stat").read_text()):
            os.kill(process, signal.SIGKILL)


def _forget(name: str) -> None:
    from ray.experimental.internal_kv import _internal_kv_del

    with suppress(Exception):
        _internal_kv_del(name, namespace=_NAMESPACE)
