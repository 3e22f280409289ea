"""Computing a stage once, and showing it.

With a run folder, each stage is stored under a digest of its function and its arguments, so that it is computed once
however often it is asked for, and is then shown in the folder. Without one it is only computed.
"""

import copy
import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar, get_type_hints

from raysched.context import Backend, Checkpoints, Context
from raysched.runs.outputs.publishing import Shown
from raysched.runs.store.files import Stored
from raysched.runs.store.folder import Folder
from raysched.runs.store.keys import key_of
from raysched.study.reader import StudyReader

T = TypeVar("T")
Name = TypeVar("Name")
_WORDS = ("notes", "labels", "assumptions")  # entries of the summary that are no results
# Raise a function's number, from 1, when a correction makes its stored results wrong.
_REVISIONS = {"forecast": 2, "optimize": 2, "analyse": 3}


class Stages:
    def __init__(self, study: StudyReader, backend: Backend, folder: Folder | None) -> None:
        self._settings, self.folder = study.settings, folder
        self.context = Context(backend, study.settings.seed, study.reporter)
        self._held: list[Callable[[], None]] | None = None

    def key(self, function: Callable[..., object], *arguments: object) -> str:
        """A digest of a call. The start is in it for the sake of the dates in the folder's tables."""
        name, settings = function.__name__, self._settings
        return key_of(name, _REVISIONS.get(name, 1), settings.seed, settings.start, arguments)

    def find(self, stage: str, function: Callable[..., T], *arguments: object) -> Stored[T] | None:
        """What `get` would give, if it is stored."""
        if self.folder is None:
            return None
        kind = get_type_hints(function)["return"]
        return self.folder.store.find(stage, self.key(function, *arguments), kind)

    def get(self, stage: str, function: Callable[..., T], *arguments: object) -> Stored[T]:
        """The result of a function of `pipeline`, whose last argument is the context."""

        def compute(checkpoints: Checkpoints) -> T:
            return function(*arguments, replace(self.context, checkpoints=checkpoints))

        if self.folder is None:
            return Stored("", compute(Checkpoints()), 0.0)
        kind = get_type_hints(function)["return"]
        return self.folder.store.get(stage, self.key(function, *arguments), kind, compute)

    def map(
        self, stage: str, function: Callable[..., T], calls: Mapping[Name, tuple], title: str
    ) -> dict[Name, T]:
        """The stored or computed results of some calls, which run side by side as tasks.

        Calls that are alike are made once.
        """
        keys = {name: self.key(function, *call) for name, call in calls.items()}
        context, alone = self.context, self.context.serial()
        if not (distinct := {keys[name]: (*call, alone) for name, call in calls.items()}):
            return {}
        if self.folder:
            context = replace(context, checkpoints=self.folder.store.results_of(stage))
        if not (self.folder and all(self.folder.store.path(stage, x).exists() for x in distinct)):
            context.backend.prepare(function, len(distinct))
        with context.reporter.progress(title, len(distinct)) as advance:
            results = context.map(function, list(distinct.values()), advance, list(distinct))
        by_key = dict(zip(distinct, results, strict=True))
        return {name: by_key[key] for name, key in keys.items()}

    def unshown(self) -> "Stages":
        """These stages, for results that are stored but not shown."""
        other = copy.copy(self)
        other._held = []
        return other

    def show(self, stage: str, stored: Stored, render: Callable[[], Shown]) -> None:
        if self._held is not None:
            self._held.append(partial(self.show, stage, stored, render))
        elif self.folder and not self.folder.is_current(stage, stored.key):
            shown = render()
            self.folder.publish(stage, stored.key, shown.summary, shown.files, stored.seconds)

    def withdraw(self, stage: str) -> None:
        if self._held is not None:
            self._held.append(partial(self.withdraw, stage))
        elif self.folder and self.folder.key(stage):
            self.folder.withdraw(stage)

    def show_as_is(self, stage: str, shown: Shown, seconds: float) -> None:
        """Show what rests on more than one stored result, so that its content must be its key."""
        digests = {name: hashlib.sha256(x).hexdigest() for name, x in shown.files.items()}
        figures = {name: x for name, x in shown.summary.items() if name not in _WORDS}
        key = key_of(digests, figures)
        self.show(stage, Stored(key, None, seconds), lambda: shown)

    @contextmanager
    def shown_together(self) -> Iterator[None]:
        """Show nothing until the block has ended well."""
        self._held = held = list[Callable[[], None]]()
        try:
            yield
        finally:
            self._held = None
        for show in held:
            show()
