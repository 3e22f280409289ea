"""What long computations get from their surroundings: workers, a memory and an audience."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
State = Mapping[str, Any]  # arrays, and anything that JSON can hold
Advance = Callable[[float], None]
_SAVE_EVERY = 2.0  # seconds


class Pool(Protocol):
    """Workers that hold blocks of scenarios."""

    def run(self, simulation: Any, request: Any, blocks: Sequence[Any], advance: Advance) -> list:
        """Each block's answer to the request, in the blocks' order."""

    def close(self) -> None: ...


class Backend(Protocol):
    def prepare(self) -> None:
        """Work is coming: begin to get ready for it."""

    def meanwhile(self, function: Callable[..., None], *arguments: Any) -> None:
        """Make a call that nothing waits for, if this machine has a CPU to spare."""

    def map(self, function: Callable[..., T], calls: Sequence[tuple], advance: Advance) -> list[T]:
        """The results of a pure function, in order."""

    def pool(self) -> Pool: ...


class Audience:
    """Is told how the work goes. This one does not listen."""

    def note(self, text: str) -> None:
        """Something that was assumed or decided."""

    @contextmanager
    def progress(self, title: str, total: float) -> Iterator[Advance]:
        yield lambda amount: None


class Memory:
    """Keeps the state of unfinished work. This one forgets."""

    def load(self, name: str) -> State | None:
        return None

    def save(self, name: str, state: State) -> None:
        pass


@dataclass(frozen=True)
class Context:
    backend: Backend
    seed: int
    audience: Audience = field(default_factory=Audience)
    memory: Memory = field(default_factory=Memory)
    prefix: str = ""

    def within(self, name: str) -> "Context":
        """The context of a part of the work, which has its own states and random streams."""
        return replace(self, prefix=f"{self.prefix}{name}-")

    def iterate(
        self, name: str, start: Callable[[], State], step: Callable[[State], State | None]
    ) -> State:
        """Apply `step` until it returns None, going on from where an earlier run was cut off."""
        state = saved = self.memory.load(self.prefix + name)
        if state is None:
            state = start()
        last = time.monotonic()
        while (following := step(state)) is not None:
            state = following
            if time.monotonic() - last > _SAVE_EVERY:
                self.memory.save(self.prefix + name, saved := state)
                last = time.monotonic()
        if state is not saved:
            self.memory.save(self.prefix + name, state)
        return state
