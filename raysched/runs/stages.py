"""Computing a stage once, and showing it.

With a run folder, each stage is stored under a digest of its function and its arguments, so that it is computed once
however often it is asked for, and is then shown in the folder. Without one it is only computed.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar, get_type_hints

from raysched.context import Backend, Checkpoints, Context
from raysched.runs.folder import Folder
from raysched.runs.keys import key_of
from raysched.runs.publishing import Shown
from raysched.runs.store import Stored
from raysched.study.reader import StudyReader

T = TypeVar("T")
_WORDS = ("notes", "labels", "assumptions")  # entries of the summary that are no results
# Raise a function's number, from 1, when a correction makes its stored results wrong.
_REVISIONS = {"forecast": 2, "optimize": 2, "analyse": 3}


class Stages:
    def __init__(self, study: StudyReader, backend: Backend, folder: Folder | None) -> None:
        self._settings, self._folder = study.settings, folder
        self.context = Context(backend, study.settings.seed, study.reporter)
        self._held: list[Callable[[], None]] | None = None

    def key(self, function: Callable[..., object], *arguments: object) -> str:
        """A digest of a call. The start is in it for the sake of the dates in the folder's tables."""
        name, settings = function.__name__, self._settings
        return key_of(name, _REVISIONS.get(name, 1), settings.seed, settings.start, arguments)

    def find(self, stage: str, function: Callable[..., T], *arguments: object) -> Stored[T] | None:
        """What `get` would give, if it is stored."""
        if self._folder is None:
            return None
        kind = get_type_hints(function)["return"]
        return self._folder.store.find(stage, self.key(function, *arguments), kind)

    def get(self, stage: str, function: Callable[..., T], *arguments: object) -> Stored[T]:
        """The result of a function of `pipeline`, whose last argument is the context."""

        def compute(checkpoints: Checkpoints) -> T:
            return function(*arguments, replace(self.context, checkpoints=checkpoints))

        if self._folder is None:
            return Stored("", compute(Checkpoints()), 0.0)
        kind = get_type_hints(function)["return"]
        return self._folder.store.get(stage, self.key(function, *arguments), kind, compute)

    def get_each(
        self,
        name: str,
        kind: type[T],
        function: Callable[..., T],
        calls: dict[str, tuple],
        title: str,
    ) -> dict[str, T]:
        """The results of tasks that run side by side, by their keys. They are begun in order, and
        each is stored under `name` as soon as it is done."""
        store = self._folder.store if self._folder else None
        found = {key: store.find(name, key, kind) if store else None for key in calls}
        done = {key: stored.result for key, stored in found.items() if stored}
        waiting = [key for key in calls if key not in done]

        def keep(index: int, result: T) -> None:
            done[waiting[index]] = result
            if store:
                store.put(name, Stored(waiting[index], result, 0.0))
            advance(1)

        if waiting:
            self.context.backend.prepare(function, len(waiting))
            with self.context.reporter.progress(
                title.format(len(waiting)), len(waiting)
            ) as advance:
                self.context.backend.map(function, [calls[key] for key in waiting], keep)
        return done

    def show(self, stage: str, stored: Stored, render: Callable[[], Shown]) -> None:
        if self._held is not None:
            self._held.append(partial(self.show, stage, stored, render))
        elif self._folder and not self._folder.is_current(stage, stored.key):
            shown = render()
            self._folder.publish(stage, stored.key, shown.summary, shown.files, stored.seconds)

    def withdraw(self, stage: str) -> None:
        if self._held is not None:
            self._held.append(partial(self.withdraw, stage))
        elif self._folder and self._folder.key(stage):
            self._folder.withdraw(stage)

    def show_as_is(self, stage: str, shown: Shown, seconds: float) -> None:
        """For what rests on more than one stored result, so that its content must be its key."""
        digests = {name: hashlib.sha256(x).hexdigest() for name, x in shown.files.items()}
        figures = {name: x for name, x in shown.summary.items() if name not in _WORDS}
        key = key_of(digests, figures)
        self.show(stage, Stored(key, None, seconds), lambda: shown)

    @contextmanager
    def shown_together(self) -> Iterator[None]:
        """Nothing is shown until the block has ended well."""
        self._held = held = list[Callable[[], None]]()
        try:
            yield
        finally:
            self._held = None
        for show in held:
            show()
