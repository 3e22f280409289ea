"""Matching the names of columns and regions, whatever their case and spacing."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad\x1a"))
_LOOKALIKES = str.maketrans("’‘`´–—", "''''--")
_FORMULA = re.compile(r"'*[=+\-@]")


def tidy(text: str) -> str:
    """A cell's text without stray spaces, or the marks that keep spreadsheets from reading it."""
    text = " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def as_text_cell(text: str) -> str:
    """A text in such a form that no spreadsheet takes it for a formula. `tidy` undoes this."""
    return f"'{text}" if _FORMULA.match(text) else text


def key(text: str) -> str:
    return tidy(text).translate(_LOOKALIKES).casefold()


def positions(names: Sequence[str], known: Sequence[str]) -> list[int]:
    """Where each name stands in `known`, or -1. An exact match goes before a loose one."""
    exact = {name: index for index, name in enumerate(known)}
    loose = {key(name): index for index, name in enumerate(known)}
    return [exact.get(name, loose.get(key(name), -1)) for name in names]


@dataclass(frozen=True)
class Aliases:
    """The other names of a study's regions."""

    regions: Mapping[str, str] = field(default_factory=dict)  # by the `key` of an alias

    def resolve(self, labels: Sequence[str]) -> list[str]:
        """The study's name for each label that is an alias, and any other label as it is."""
        return [self.regions.get(key(label), label) for label in labels]


def renamed(labels: Sequence[str], rename: Mapping[str, str]) -> list[str]:
    """The labels, with the new name in place of each that a table's `rename` has."""
    return Aliases({key(old): new for old, new in rename.items()}).resolve(labels)
