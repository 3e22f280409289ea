"""Progress, sentences and tables in the terminal. No name from a file is ever read as markup."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from raysched.progress import Advance, Reporter

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    return _CONTROL.sub("?", text)


def _console(stderr: bool) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


class Terminal(Reporter):
    """Writes to standard error. With a `label`, as for a sweep's job, it shows no bars."""

    def __init__(self, label: str = "") -> None:
        self._console = _console(stderr=True)
        self._label = label and f"[{label}] "

    def note(self, text: str) -> None:
        self._console.print(printable(f"{self._label}note: {text}"), style="dim", soft_wrap=True)

    def step(self, title: str) -> None:
        if not self._label:
            self._console.print(title, style="dim")

    @contextmanager
    def progress(self, title: str, total: float) -> Iterator[Advance]:
        began = time.monotonic()
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        hidden = bool(self._label) or not self._console.is_terminal
        with Progress(
            *columns, console=self._console, transient=True, disable=hidden, refresh_per_second=4
        ) as bars:
            task = bars.add_task(title, total=total if total > 1 else None)
            yield lambda amount: bars.advance(task, amount)
        if not self._label and (seconds := time.monotonic() - began) >= 0.5:
            self._console.print(f"{title}: {seconds:.1f} s", style="dim")


def show_table(header: list[str], rows: list[list[str]], left: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(header):
        table.add_column(
            printable(title), justify="left" if index < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(printable, row))
    _console(stderr=False).print(table)


def say(text: str, style: str | None = None) -> None:
    _console(stderr=False).print(printable(text), style=style, soft_wrap=True)
