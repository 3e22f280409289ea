"""Benchmarks, each run as `python -m scripts.benchmarks.NAME`. docs/performance.md has the figures."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from raysched.context import Audience
from raysched.study.case import Case
from raysched.study.sources import Source, study_of

REFERENCE = Path(__file__).parents[2] / "tests" / "reference"


def one_core() -> None:
    """Call this before a peer starts its threads."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def best_time(work: Callable[[], Any], repeats: int = 5) -> float:
    """The least time in seconds, after one call that may compile."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def case_of(experiment: str | None, **settings: Any) -> Case:
    source = Source.read(None, experiment) if experiment else Source()
    source.add(settings, Path.cwd())
    return Case(study_of(source.composed()), Audience())
