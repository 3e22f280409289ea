"""Whole searches as tasks, each with its scenarios in its own process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from raysched.cluster.serial import SerialBackend
from raysched.context import Context, Done, T, unheeded
from raysched.kernel.simulator import Simulation
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.reuse import reusing_last
from raysched.scenarios.futures import Futures


@dataclass(frozen=True)
class _Setting:
    simulation: Simulation
    futures: Futures
    risk: Risk
    seed: int


def side_by_side(
    search: Callable[..., T],
    scorer: Scorer,
    calls: Sequence[tuple],
    context: Context,
    done: Done[T] = unheeded,
) -> list[T]:
    """`search(scorer, context, *call)` for each call. A result is made of arrays and numbers, and is
    a checkpoint."""
    setting = _Setting(scorer.simulation, scorer.futures, scorer.risk, context.seed)
    return context.map(
        search.__name__, _alone, [(search, setting, *call) for call in calls], object, done
    )


@reusing_last
def _loaded(setting: _Setting) -> tuple[Scorer, Context]:
    backend = SerialBackend()
    return Scorer(backend.pool, setting.simulation, setting.futures, setting.risk), Context(
        backend, setting.seed
    )


def _alone(search: Callable[..., T], setting: _Setting, *arguments: Any) -> T:
    return search(*_loaded(setting), *arguments)
