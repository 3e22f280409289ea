"""What long computations get from their surroundings: workers, a seed, checkpoints and a reporter."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar, get_type_hints

from raysched.progress import Advance, Reporter, ignore
from raysched.scenarios.shard import Pool, SerialPool
from raysched.timeline import Timeline

T = TypeVar("T")
Done = Callable[[int, T], None]  # is given each call's index and its result


class Backend(Protocol):
    """Where work is done: in this process, or on Ray."""

    @property
    def pool(self) -> Pool:
        """The workers that hold scenarios."""

    @property
    def timeline(self) -> Timeline | None:
        """The record of the work, or None if nothing can be done side by side."""

    def prepare(self, function: Callable[..., object] | None = None, calls: int = 0) -> None:
        """Work is coming, perhaps as so many long calls of a function: begin to get ready for it."""

    def meanwhile(self, function: Callable[..., None], *arguments: object) -> None:
        """Make a call that nothing waits for, if this machine has a CPU to spare."""

    def call_each(self, function: Callable[..., Any], calls: Sequence[tuple], done: Done) -> None:
        """Make the calls of `Context.map`, and tell `done` of each as it ends.

        An object that several calls share is sent to each worker once, and stays the same there.
        """

    def close(self) -> None: ...


class SerialBackend:
    """The backend without Ray, which does the same work in this process."""

    timeline = None

    def __init__(self) -> None:
        self.pool = SerialPool()

    def prepare(self, function: Callable[..., object] | None = None, calls: int = 0) -> None:
        pass

    def meanwhile(self, function: Callable[..., None], *arguments: object) -> None:
        pass

    def call_each(self, function: Callable[..., Any], calls: Sequence[tuple], done: Done) -> None:
        for index, arguments in enumerate(calls):
            done(index, function(*arguments))

    def close(self) -> None:
        pass


class Checkpoints:
    """Keeps the states of unfinished loops, and the results of their calls. This one keeps none."""

    worth_saving = 2.0  # seconds of work; less is quicker to do again

    def load(self, name: str, kind: type[T]) -> T | None:
        return None

    def save(self, name: str, state: object) -> None:
        pass


@dataclass(frozen=True)
class Context:
    """The surroundings of a computation, of which only the seed bears on a result."""

    backend: Backend
    seed: int
    reporter: Reporter = field(default_factory=Reporter)
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    prefix: str = ""

    def within(self, name: str) -> "Context":
        """The context of a part of the work, which has its own checkpoints and random streams."""
        return replace(self, prefix=f"{self.prefix}{name}-")

    def serial(self) -> "Context":
        """A context with this one's seed and nothing else, so that a task can be given it."""
        return Context(SerialBackend(), self.seed)

    def map(
        self,
        function: Callable[..., T],
        calls: Sequence[tuple],
        advance: Advance = ignore,
        keys: Sequence[str] = (),
    ) -> list[T]:
        """The results, in order, of calls of a pure function that run side by side.

        A call whose result is among the checkpoints is not made again. Its key there is one of `keys` or,
        by default, its place in this context. `advance` is told of each result.
        """
        keys = keys or [f"{self.prefix}{function.__name__}{at}" for at in range(len(calls))]
        kind = get_type_hints(function).get("return", object)
        results: list[Any] = [self.checkpoints.load(key, kind) for key in keys]
        missing = [index for index, result in enumerate(results) if result is None]
        began, unsaved = time.monotonic(), []

        def keep(at: int, result: T) -> None:
            results[missing[at]] = result
            unsaved.append(missing[at])
            while unsaved and time.monotonic() - began >= self.checkpoints.worth_saving:
                self.checkpoints.save(keys[unsaved[-1]], results[unsaved.pop()])
            advance(1)

        advance(len(calls) - len(missing))
        self.backend.call_each(function, [calls[index] for index in missing], keep)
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
            if time.monotonic() - last_save >= self.checkpoints.worth_saving:
                self.checkpoints.save(self.prefix + name, state)
                saved, last_save = state, time.monotonic()
        if state is not saved:
            self.checkpoints.save(self.prefix + name, state)
        return state
