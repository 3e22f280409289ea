"""Numbers as people write them. A column's decimal mark is settled once, for all of it."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysched.arrays import Bools, Floats
from raysched.progress import Note

MISSING = (
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "x",
    "-",
    "--",
    ".",
    "..",
    "...",
    "?",
    "n.d.",
)
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_SPACES = " '’\u00a0\u202f\u2009"
_FIGURE = re.compile(r"[-+−]?[\d.,'/: \-TWZeE+]*\d[\d.,'/: \-TWZeE+]*")


class CellError(Exception):
    """The text at `index` of a column cannot be read."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def _match(texts: pa.Array, pattern: str) -> Bools:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def _valid(texts: pa.Array, decimal: str) -> Bools:
    mark, thousands = _MARKS[decimal]
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    return _match(texts, rf"[-+]?(?:{plain}|(?:{grouped})(?:[{mark}]\d*)?)")


def _cleaned(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_lower(pc.utf8_trim(texts, " \t\r\n\u00a0\u202f\u200b\ufeff\x1a\"'="))
    if (is_wide := _match(texts, "[０-９，．]+")).any():  # as East Asian keyboards type them
        texts = pc.if_else(is_wide, pc.utf8_normalize(texts, "NFKC"), texts)
    return pc.replace_substring_regex(texts, "^[−–—]", "-")


def has_figure(cells: Sequence[str]) -> bool:
    """Whether any cell looks like a number or a date."""
    return any(len(cell) < 64 and _FIGURE.fullmatch(cell.strip()) for cell in cells)


def censored_limit(text: str) -> int | None:
    """The highest count that a text such as <5 or ≤ 10 allows."""
    if not (match := re.fullmatch(r"(<|<=|≤)\s*([1-9]\d{0,2})", text.strip())):
        return None
    return int(match[2]) - 1 if match[1] == "<" else int(match[2])


def decimal_shown(texts: pa.Array) -> set[str]:
    """The decimal marks under which alone some of these texts are numbers."""
    texts = _cleaned(texts)
    point, comma = _valid(texts, "point"), _valid(texts, "comma")
    return {
        name for name, only in (("point", point & ~comma), ("comma", comma & ~point)) if only.any()
    }


def parse_numbers(
    texts: pa.Array,
    decimal: str | None,
    missing: Collection[str],
    settle: Callable[[str, bool], str | None],
    note: Note,
) -> Floats:
    """Texts as floats, NaN where missing.

    Where the column leaves its decimal mark open, `settle` is asked, with the mark in doubt and
    whether every number has it.
    """
    texts = _cleaned(texts)
    absent = pc.is_in(texts, pa.array([*MISSING, *(text.strip().lower() for text in missing)]))
    present = ~absent.to_numpy(zero_copy_only=False)
    valid = {name: _valid(texts, name) | ~present for name in ([decimal] if decimal else _MARKS)}
    chosen = max(valid, key=lambda name: valid[name].sum())
    if not valid[chosen].all():
        index = int(np.argmin(valid[chosen]))
        if _valid(texts[index : index + 1], "comma" if chosen == "point" else "point")[0]:
            raise CellError(index, f"does not fit a column whose decimal mark is a {chosen}.")
        if texts[index].as_py().endswith("%"):
            raise CellError(index, "is a percentage. Write it as a plain number.")
        raise CellError(index, "is not a number. If it means no value, list it under `missing`.")
    marked = _match(texts, ".*[.,].*") & present
    if not decimal and marked.any() and all(fits.all() for fits in valid.values()):
        index = int(np.argmax(marked))
        mark = "point" if "." in texts[index].as_py() else "comma"
        settled = settle(mark, bool((marked == present).all()))
        if settled is None:
            problem = "has either decimals or thousands. Set `decimal` to point or comma."
            raise CellError(index, problem)
        chosen = settled
        if chosen != mark:
            note(
                f"read the {mark} in {texts[index].as_py()} as a thousands mark; `decimal` changes that"
            )
    plain = pc.replace_substring_regex(texts, f"[{_MARKS[chosen][1]}{_SPACES}]", "")
    plain = pc.if_else(absent, "nan", pc.replace_substring(plain, ",", "."))
    try:
        values = pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        values = np.array([_float_or_infinity(text) for text in plain.to_pylist()])
    if np.isinf(values).any():
        raise CellError(int(np.argmax(np.isinf(values))), "is not a finite number.")
    return values


def _float_or_infinity(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.inf
