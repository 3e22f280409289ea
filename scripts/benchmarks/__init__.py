"""Benchmarks, each run as `python -m scripts.benchmarks.NAME`. docs/performance.md has the figures."""

import math
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raysched.progress import Reporter
from raysched.study.config.composition import compose_study
from raysched.study.config.sources import packaged
from raysched.study.reader import StudyReader

REFERENCE = Path(__file__).parents[2] / "tests" / "reference"


def one_core() -> None:
    """Call this before a peer starts its threads."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def best_times(works: Sequence[Callable[[], Any]], repeats: int = 9) -> list[float]:
    """The least time of each in seconds, after one call that may compile. They take turns, so that
    a slow spell of the machine falls on all alike."""
    least = [math.inf] * len(works)
    for work in works:
        work()
    for _ in range(repeats):
        for index, work in enumerate(works):
            began = time.perf_counter()
            work()
            least[index] = min(least[index], time.perf_counter() - began)
    return least


def best_time(work: Callable[[], Any], repeats: int = 5) -> float:
    return best_times([work], repeats)[0]


def read_study(experiment: str, **settings: Any) -> StudyReader:
    return StudyReader(compose_study(packaged("experiment", experiment), [settings]), Reporter())


def by_names(rows: Sequence[str], columns: Sequence[str], values: np.ndarray) -> dict:
    """A matrix as a study writes it."""
    pairs = zip(rows, values.tolist(), strict=True)
    return {row: dict(zip(columns, own, strict=True)) for row, own in pairs}
