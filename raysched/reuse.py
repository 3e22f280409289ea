"""Keeping what was slow to build from plain data."""

import functools
import hashlib
import pickle
import threading
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

Source = TypeVar("Source")
Built = TypeVar("Built")


def reusing_last(build: Callable[[Source], Built]) -> Callable[[Source], Built]:
    """Keep a function's last result.

    A call with the very same object as this thread's last call gets the same result. Unlike a cached
    property, that result is not sent to a worker with the object.
    """
    last = threading.local()

    @functools.wraps(build)
    def reusing(source: Source) -> Built:
        if getattr(last, "source", None) is not source:
            last.built, last.source = build(source), source
        return last.built

    return reusing


def digest_of(source: Any) -> bytes:
    """A key for a dataclass's fields, by which a worker knows what it has built from them already."""
    content = [getattr(source, field.name) for field in fields(source)]
    return hashlib.sha256(pickle.dumps(content)).digest()
