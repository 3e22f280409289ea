"""Where each setting was written, so that an error can quote the line that is to blame."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from omegaconf.errors import OmegaConfBaseException

from raysched.errors import InputError, Key
from raysched.study.config import documents


@dataclass(frozen=True)
class Layer:
    """Settings that went into a study.

    A file that holds one group, such as a model, lacks the `group` at the start of its keys.
    """

    settings: Mapping[str, object]
    file: Path | None = None
    group: Key = ()

    def depth(self, key: Key) -> int:
        """How many parts of the key these settings have."""
        node: object = self.settings
        for depth, part in enumerate(key):
            if isinstance(node, list):
                node = dict(enumerate(node))
            if not isinstance(node, Mapping) or part not in node:
                return depth
            node = node[part]
        return len(key)


@dataclass(frozen=True)
class Provenance:
    """The sources of a study's settings.

    `layers` are in the order in which they prevail, and the keys that were `typed` on the command line
    prevail over all. The study of an ensemble's `member` has that one's name and changes.
    """

    layers: Sequence[Layer]
    typed: Sequence[Key] = ()
    member: tuple[str, Layer] | None = None

    def of_member(self, name: str, changes: Mapping[str, object]) -> "Provenance":
        return replace(self, member=(name, Layer(changes)))

    @contextmanager
    def quoting(self) -> Iterator[None]:
        """Add the line that is to blame to input errors raised in the block."""
        try:
            yield
        except OmegaConfBaseException as error:
            problem = str(error).splitlines()[0]
            raise InputError(f"{problem}.", (error.full_key,) if error.full_key else ()) from None
        except InputError as error:
            self._blame_member(error)
            is_quoted = "\n  " in str(error)
            if is_quoted or not (line := self._line(error.key)):
                raise
            raise InputError(f"{error.args[0]}\n  {line}", error.key) from None

    def _blame_member(self, error: InputError) -> None:
        """Name the member's own setting if it has the one that is wrong, and otherwise the member."""
        if self.member is None or error.key[:1] == ("ensemble",):
            return
        name, changes = self.member
        if error.key and changes.depth(error.key) >= min(len(error.key), 2):
            error.key = ("ensemble", name, *error.key)
        else:
            error.args, error.key = (str(error),), ("ensemble", name)

    def _line(self, key: Key) -> str | None:
        if not key or any(typed[: len(key)] == key[: len(typed)] for typed in self.typed):
            return None
        layer = max(self.layers, key=lambda layer: layer.depth(key), default=Layer({}))
        if layer.file is None or layer.depth(key) < min(len(key), 2):
            return None
        return documents.quote_key(layer.file, key[len(layer.group) :])
