"""The time and the peak memory of a command, with every process that it starts.

Usage: python -m scripts.benchmarks.whole_run scripts/run out=NEW_FOLDER [key=value ...]
"""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path


def megabytes(pid: int | str) -> float:
    """Proportional set size, which counts shared pages once, of a process and those below it."""
    with suppress(OSError, IndexError):
        own = int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) / 1024
        children = " ".join(
            path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")
        )
        return own + sum(map(megabytes, children.split()))
    return 0


if __name__ == "__main__":
    began = time.perf_counter()
    peak = 0.0
    process = subprocess.Popen(sys.argv[1:])
    while process.poll() is None:
        peak = max(peak, megabytes(process.pid))
        time.sleep(0.5)
    print(f"{time.perf_counter() - began:.0f} s, {peak:,.0f} MB, status {process.returncode}")
