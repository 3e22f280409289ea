"""Finding the table among a file's rows: below titles, around empty rows, above footnotes."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa

from raysched.arrays import Ints
from raysched.data.cells.date_columns import is_date
from raysched.data.cells.numbers import has_figure
from raysched.data.files.formats import HEADER_WITHIN, Row, matches
from raysched.data.files.headers import Header, header_at
from raysched.errors import InputError
from raysched.progress import Note

MAX_COLUMNS, MAX_CELLS = 20_000, 500_000_000
_CHUNK_CELLS = 50_000
_FOOTNOTES_WITHIN = 30  # rows from the bottom
_TAG = re.compile(r"#[a-z]\w*(\s*\+\s*\w+)*", re.I)
_CREDIT = re.compile(r"©|(sources?|notes?|quellen?|fonte|fuente|stand|hinweis)\b\s*:", re.I)
_REMARK = re.compile(rf"[#*†]|\(?\d\) |\[\d\] |{_CREDIT.pattern}", re.I)


def find_table(
    rows: Iterator[Row], wanted: Collection[str], note: Note
) -> tuple[Header, list[pa.ChunkedArray], Ints]:
    """The header, the columns as text, and the line that each row came from."""
    filled = (row for row in rows if "".join(row[1]).strip(" \t\xa0\x1a\ufeff"))
    top = list(itertools.islice(filled, HEADER_WITHIN))
    if not top:
        raise InputError("the file is empty.")
    if tags := next((x for x in top[1:] if _are_tags(x[1]) and not matches(x[1], wanted)), None):
        note(f"skipped line {tags[0]}, which has HXL tags")
        top.remove(tags)
    rows_on_top = [cells for _, cells in top]
    titles, places = header_at(rows_on_top, _header_position(rows_on_top, wanted), wanted)
    if places.start:
        note(f"took line {top[places.start][0]} as the header, and skipped what is above it")
    at, width = places[-1], len(titles.lower)
    numbered = [(cells[0], len(cells) - 1) for _, cells in top[at + 1 :]]
    if numbered and numbered == [(str(row + 1), width) for row in range(len(numbered))]:
        titles, width = Header(["", *titles.lower]), width + 1  # R gives its row numbers no title
    if width > MAX_COLUMNS:
        raise InputError(f"a table may have {MAX_COLUMNS:,} columns; this has {width:,}.")
    # A first row of nothing but figures may be data, and so may a later one that equals it.
    repeated = [rows_on_top[row] for row in places]
    repeated = [row for row in repeated if not all(has_figure([title]) for title in row)]
    body = itertools.chain(top[at + 1 :], filled)
    size = max(_CHUNK_CELLS // width, 10 * _FOOTNOTES_WITHIN)
    columns: list[list[pa.Array]] = [[] for _ in range(width)]
    lines, skipped = [], list[Row]()
    chunk = list(itertools.islice(body, size))
    while chunk:
        following = list(itertools.islice(body, size))
        if len(following) < size:
            chunk, following = chunk + following, []
        footnotes = [] if following else _pop_footnotes(chunk, width)
        kept = [cells not in repeated and not _is_comment(cells, width) for _, cells in chunk]
        skipped += [row for row, keep in zip(chunk, kept, strict=True) if not keep] + footnotes
        chunk = list(itertools.compress(chunk, kept))
        cells = [row if len(row) == width else _fitted(line, row, width) for line, row in chunk]
        for column, values in zip(columns, zip(*cells, strict=True), strict=False):
            column.append(pa.array(values, pa.string()))
        lines.append(np.array([line for line, _ in chunk], np.int32))
        chunk = following
    if skipped:
        line, text = skipped[0][0], " ".join(skipped[0][1]).strip()[:60]
        note(
            f"skipped {len(skipped)} footnote(s), comment(s) or header(s), as on line {line}: {text!r}"
        )
    return (
        titles,
        [pa.chunked_array(column, pa.string()) for column in columns],
        np.concatenate(lines) if lines else np.zeros(0, np.int32),
    )


def _are_tags(cells: Sequence[str]) -> bool:
    """Whether cells are tags of the Humanitarian Exchange Language, which stand below the titles."""
    tags = sum(bool(_TAG.fullmatch(cell.strip())) for cell in cells)
    return tags >= min(2, _count_filled(cells))


def _count_filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _header_position(rows: list[Sequence[str]], wanted: Collection[str]) -> int:
    """The first row with the most wanted names; of equals, the first that is as wide as the data."""
    usual = float(np.median([_count_filled(row) for row in rows[len(rows) // 2 :]]))

    def merit(index: int) -> tuple[int, bool]:
        cells = rows[index]
        wide = _count_filled(cells) >= max(min(usual, 2), usual - 1)
        return matches(cells, wanted), wide and not _REMARK.match(cells[0])

    return max(range(len(rows)), key=merit)


def _is_comment(cells: Sequence[str], width: int) -> bool:
    if cells[0].startswith("# ") and len(cells) < width:
        return True
    return cells[0].startswith("#") and _count_filled(cells) < width and not has_figure(cells[1:])


def _pop_footnotes(rows: list[Row], width: int) -> list[Row]:
    """Take the footnotes off the bottom: rows that are marked as such, or are prose without a figure.

    A full row of figures that adjoins the table is data, even if it starts with a mark; and so is a row
    with a date where the first has one.
    """
    footnotes: list[Row] = []
    for _ in range(min(_FOOTNOTES_WITHIN, len(rows) - 1)):
        line, cells = rows[-1]
        filled, apart = _count_filled(cells), line > rows[-2][0] + 1
        first = next((cell.strip() for cell in cells if cell.strip()), "")
        full = has_figure(cells[1:]) and filled >= _count_filled(rows[0][1])
        if full and not apart and not _CREDIT.match(first):
            break
        if any(is_date(x) and is_date(y) for x, y in zip(cells, rows[0][1], strict=False)):
            break
        alone = apart and filled == 1
        marked = _REMARK.match(first) and (" " in first or filled < width)
        if not (marked or ((alone or _is_prose(first)) and not has_figure(cells))):
            break
        footnotes.insert(0, rows.pop())
    return footnotes


def _is_prose(text: str) -> bool:
    """Whether a text is prose, as against a long name, most of whose words have capitals."""
    words = text.split()
    lower = sum(not word[0].isupper() for word in words)
    return ": " in text or len(words) > 5 or (len(words) > 3 and lower > len(words) / 2)


def _fitted(line: int, cells: Sequence[str], width: int) -> list[str]:
    if _count_filled(cells[width:]):
        raise InputError(
            f"line {line} has {len(cells)} cells, but the header has {width}. "
            "Quote any value that holds the separator, or set `separator`."
        )
    return [*cells[:width], *[""] * (width - len(cells))]
