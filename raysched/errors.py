"""The two errors that users see, and the wording that they share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

Key = tuple[str | int, ...]


class InputError(ValueError):
    """A setting or a file is wrong. `key` is the path of the setting, where one is to blame."""

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key

    def __str__(self) -> str:
        message = super().__str__()
        return f"{'.'.join(map(str, self.key))}: {message}" if self.key else message


class RunError(RuntimeError):
    """The input was accepted, but the run cannot give a result that deserves trust."""


@contextmanager
def blame(*key: str | int) -> Iterator[None]:
    """Attribute input errors raised in the block to the setting `key`, unless they name one."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names separated by commas, cut short if there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no `kind` that we know, and suggest the nearest one."""
    by_case = {option.casefold(): option for option in known}
    near = difflib.get_close_matches(str(name).casefold(), by_case, n=1, cutoff=0.5)
    if near:
        return f"unknown {kind} {name!r}. Did you mean {by_case[near[0]]!r}?"
    if by_case:
        return f"unknown {kind} {name!r}. Choose from {listing(by_case.values(), 16)}."
    return f"unknown {kind} {name!r}."
