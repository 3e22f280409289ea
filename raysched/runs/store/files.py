"""Finished stages and unfinished work, on disk. Files hold arrays and JSON, and never code."""

import dataclasses
import io
import json
import shutil
import time
import types
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from filelock import FileLock

from raysched.context import Checkpoints
from raysched.files import write_atomically

FORMAT = 2
T = TypeVar("T")


@dataclass(frozen=True)
class Stored(Generic[T]):
    key: str
    result: T
    seconds: float  # that it took to compute


def _save(path: Path, state: object) -> None:
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> object:
        if dataclasses.is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, np.generic):
            return value.item()
        name = f"array{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"__array__": name}

    text = json.dumps({"format": FORMAT, "state": state}, default=plain)
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, json=np.frombuffer(text.encode(), np.uint8), **arrays)
    write_atomically(path, buffer.getvalue())


def load_plain(path: Path, version: int = FORMAT) -> Any:
    """A file's arrays and JSON. None if it is absent or damaged; the work is then done again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:

            def restored(value: Mapping[str, Any]) -> object:
                return arrays[value["__array__"]] if "__array__" in value else value

            stored = json.loads(arrays["json"].tobytes(), object_hook=restored)
        return stored["state"] if stored["format"] == version else None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None


def _typed(kind: Any, value: Any) -> Any:
    """Plain data as the annotated type `kind`. So the program, not the file, names every class."""
    origin, arguments = get_origin(kind), get_args(kind)
    if value is None:
        return None
    if origin is types.UnionType:
        return _typed(arguments[0], value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: _typed(hints[name], item) for name, item in value.items()})
    if origin is dict:
        return {key: _typed(arguments[1], item) for key, item in value.items()}
    if origin in (list, tuple):
        return origin(_typed(arguments[0], item) for item in value)
    return value


class _CheckpointFiles(Checkpoints):
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, name: str, kind: type[T]) -> T | None:
        return _typed(kind, load_plain(self.folder / f"{name}.npz"))

    def save(self, name: str, state: object) -> None:
        _save(self.folder / f"{name}.npz", state)


class _StoredResults(Checkpoints):
    """Checkpoints that are results in their own right, and so are all kept, and for good."""

    worth_saving = 0.0

    def __init__(self, store: "Store", stage: str) -> None:
        self._store, self._stage = store, stage

    def load(self, name: str, kind: type[T]) -> T | None:
        stored = self._store.find(self._stage, name, kind)
        return stored.result if stored else None

    def save(self, name: str, state: object) -> None:
        self._store.put(self._stage, Stored(name, state, 0.0))


class Store:
    """Results by stage and key. The jobs of a sweep share one."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, stage: str, key: str) -> Path:
        return self.folder / f"{stage}-{key}.npz"

    def find(self, stage: str, key: str, kind: type[T]) -> Stored[T] | None:
        if (state := load_plain(self.path(stage, key))) is None:
            return None
        return Stored(key, _typed(kind, state["result"]), state["seconds"])

    def put(self, stage: str, stored: Stored) -> None:
        _save(self.path(stage, stored.key), {"result": stored.result, "seconds": stored.seconds})

    def results_of(self, stage: str) -> Checkpoints:
        """A stage's results by key, as `Context.map` loads and saves them."""
        return _StoredResults(self, stage)

    def get(
        self, stage: str, key: str, kind: type[T], compute: Callable[[Checkpoints], T]
    ) -> Stored[T]:
        """The stored result, computed first if there is none. A second job waits for the first."""
        path = self.path(stage, key)
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if (stored := self.find(stage, key, kind)) is None:
                began = time.monotonic()
                result = compute(_CheckpointFiles(path.with_suffix("")))
                stored = Stored(key, result, time.monotonic() - began)
                self.put(stage, stored)
                shutil.rmtree(path.with_suffix(""), ignore_errors=True)
        return stored
