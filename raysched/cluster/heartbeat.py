"""Telling a long task from one that is frozen, cut off, or still without a CPU.

Ray says nothing of a task until it ends, and takes a frozen worker for a living one. So a thread of
the task counts in Ray's key-value store, which a driver can read through Ray Client too.
"""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from raysched.cluster.machine import peak_memory

EVERY = 1.0  # seconds
_NAMESPACE = "raysched"


class Beat(NamedTuple):
    number: int
    memory: int  # the worker's peak, in bytes


@contextmanager
def beating(name: str) -> Iterator[None]:
    from ray.experimental.internal_kv import _internal_kv_put

    has_ended = threading.Event()

    def beat() -> None:
        for number in itertools.count():
            if has_ended.wait(EVERY / 4 if number == 0 else EVERY):
                break
            with suppress(Exception):  # silence is then the right message
                _internal_kv_put(name, f"{number} {peak_memory()}", namespace=_NAMESPACE)
        if number:
            forget(name)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()


def last_beat(name: str) -> Beat | None:
    from ray.experimental.internal_kv import _internal_kv_get

    found = _internal_kv_get(name, namespace=_NAMESPACE)
    return Beat(*map(int, found.split())) if found else None


def forget(name: str) -> None:
    from ray.experimental.internal_kv import _internal_kv_del

    with suppress(Exception):
        _internal_kv_del(name, namespace=_NAMESPACE)
