"""Finding the processes that a test has started, by a mark in their environment."""

import time
from contextlib import suppress
from pathlib import Path


def processes(mark):
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            found += [folder] * (mark.encode() in (folder / "environ").read_bytes())
    return found


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
