"""How long work tells of its progress and its assumptions."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Note = Callable[[str], None]  # is told each thing that was assumed or decided
Advance = Callable[[float], None]  # is told how much more of a task is done


def ignore(amount: float) -> None:
    """An `Advance` for work that nobody watches."""


def drop(text: str) -> None:
    """A `Note` for what has been said already, or will be."""


class Reporter:
    """Receives notes and progress. This one drops them; the terminal's shows them."""

    def note(self, text: str) -> None:
        pass

    def step(self, title: str) -> None:
        """The work that follows is that of one of several steps."""

    @contextmanager
    def progress(self, title: str, total: float) -> Iterator[Advance]:
        yield ignore
