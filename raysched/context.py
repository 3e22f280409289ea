"""What long computations get from their surroundings: workers, a seed, checkpoints and a reporter."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from raysched.progress import Reporter
from raysched.scenarios.shard import Pool
from raysched.timeline import Timeline

T = TypeVar("T")
Done = Callable[[int, T], None]
_SAVE_EVERY = 2.0  # seconds


def unheeded(index: int, result: object) -> None:
    pass


class Backend(Protocol):
    """Where work is done: in this process, or on Ray."""

    @property
    def pool(self) -> Pool:
        """The workers that hold scenarios."""

    @property
    def timeline(self) -> Timeline | None:
        """None if nothing can be done side by side."""

    def prepare(self, function: Callable[..., object] | None = None, calls: int = 0) -> None:
        """Work is coming, perhaps as so many long calls of a function: begin to get ready for it."""

    def meanwhile(self, function: Callable[..., None], *arguments: object) -> None:
        """Make a call that nothing waits for, if this machine has a CPU to spare."""

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple], done: Done[T] = unheeded
    ) -> list[T]:
        """The results of a pure function, in order. `done` gets each, with its index, as it comes.
        An object that several calls share is sent to each worker once, and stays the same there."""

    def close(self) -> None: ...


class Checkpoints:
    """Keeps the states of unfinished loops, and the results of their calls. This one keeps none."""

    def load(self, name: str, kind: type[T]) -> T | None:
        return None

    def save(self, name: str, state: object) -> None:
        pass


@dataclass(frozen=True)
class Context:
    """Of all this, only the seed bears on a result."""

    backend: Backend
    seed: int
    reporter: Reporter = field(default_factory=Reporter)
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    prefix: str = ""

    def within(self, name: str) -> "Context":
        """The context of a part of the work, which has its own checkpoints and random streams."""
        return replace(self, prefix=f"{self.prefix}{name}-")

    def map(
        self,
        name: str,
        function: Callable[..., T],
        calls: Sequence[tuple],
        kind: Any,
        done: Done[T] = unheeded,
    ) -> list[T]:
        """As the backend's, going on from where an earlier run was cut off. `kind` is the results' type."""
        names = [f"{self.prefix}{name}{index}" for index in range(len(calls))]
        results: list[Any] = [self.checkpoints.load(each, kind) for each in names]
        missing = [index for index, result in enumerate(results) if result is None]
        began, unsaved = time.monotonic(), []

        def keep(at: int, result: T) -> None:
            results[missing[at]] = result
            unsaved.append(missing[at])
            while unsaved and time.monotonic() - began > _SAVE_EVERY:
                self.checkpoints.save(names[unsaved[-1]], results[unsaved.pop()])
            done(missing[at], result)

        self.backend.map(function, [calls[index] for index in missing], keep)
        return results

    def iterate(
        self, name: str, kind: type[T], start: Callable[[], T], step: Callable[[T], T | None]
    ) -> T:
        """Apply `step` until it returns None, going on from where an earlier run was cut off."""
        saved = self.checkpoints.load(self.prefix + name, kind)
        state = start() if saved is None else saved
        last_save = time.monotonic()
        while (following := step(state)) is not None:
            state = following
            if time.monotonic() - last_save > _SAVE_EVERY:
                self.checkpoints.save(self.prefix + name, state)
                saved, last_save = state, time.monotonic()
        if state is not saved:
            self.checkpoints.save(self.prefix + name, state)
        return state
