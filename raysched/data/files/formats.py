"""A file's rows as text, whatever its format, encoding and separator."""

import codecs
import csv
import datetime
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from raysched.data.cells import names
from raysched.errors import InputError, unknown
from raysched.progress import Note

MAX_BYTES = 2 << 30
HEADER_WITHIN = 100  # rows from the top
Row = tuple[int, Sequence[str]]  # the line's number, and its cells
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
STRAY_BYTES = "raysched.cp1252"  # how to decode what was pasted into a UTF-8 file from elsewhere
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]")


def _as_code_page(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_code_page)


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    if not path:
        raise InputError("give the `path` of a file.")
    path = Path(path)
    try:
        if not path.exists():
            beside = [file.name for file in path.parent.glob("*")] if path.parent.is_dir() else []
            hint = unknown("file", path.name, beside).partition(". Did")[2]
            raise InputError(f"there is no file {path}." + (f" Did{hint}" if hint else ""))
        if not path.is_file():
            raise InputError(f"{path} is not a file.")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit >> 20:,} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None


def find_encoding(content: bytes, chosen: str | None, note: Note) -> str:
    """The encoding that was chosen, that the file marks, or that it most likely has."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:4096]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    declared = chosen or marked
    for encoding in [declared] if declared else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}.") from None
        except ValueError:
            continue
        if "\0" in text:
            raise InputError("this is not a text file. Use CSV, TSV, JSON, Parquet or xlsx.")
        if not declared and encoding != "utf-8" and _UTF8_LETTER.search(content):
            note("mostly UTF-8, with stray bytes that were read as cp1252")
            return "utf-8"
        if not declared and encoding != "utf-8":
            note(f"not UTF-8, so read as {encoding}; set `encoding` if accents look wrong")
        return "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else encoding
    raise InputError(f"this is not valid {declared}; set `encoding`.")


def text_rows(
    content: bytes, encoding: str, separator: str | None, wanted: Collection[str]
) -> tuple[Iterator[Row], str]:
    """The rows of delimited text, and the separator that was given or found."""
    text = io.TextIOWrapper(io.BytesIO(content), encoding, STRAY_BYTES, newline="")
    head = list(itertools.islice(text, HEADER_WITHIN + 200))
    declared = re.match(r'"?sep=(.)"?\s*$', head[0]) if head else None
    if declared:
        head[0] = "\n"
    separator = separator or (declared[1] if declared else _separator(head, wanted))
    return _split(itertools.chain(head, text), separator), separator


def _split(lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator in '"\r\n':
        raise InputError(f"{separator!r} cannot be the separator.")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the rest of the file in silence.
            if reader.line_num > line and _swallowed(cells, separator):
                raise csv.Error("a quotation mark is not closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}.") from None


def _swallowed(cells: Sequence[str], separator: str) -> bool:
    """Whether the later lines of a cell look like rows of data rather than like prose."""
    later = [line for cell in cells for line in cell.splitlines()[1:]]
    figures = [
        separator in line
        and any(re.fullmatch(r"[-\d./:]+", part) for part in line.split(separator))
        for line in later
    ]
    return sum(figures) > len(later) / 2


def _separator(lines: list[str], wanted: Collection[str]) -> str:
    """The one that shows the wanted columns; failing that, that which splits most rows alike."""

    def merit(separator: str) -> tuple[int, bool, float]:
        try:
            rows = [
                row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row
            ]
        except csv.Error:
            return -1, False, 0
        width, count = (Counter(map(len, rows)).most_common(1) or [(0, 0)])[0]
        found = max((matches(row, wanted) for row in rows[:HEADER_WITHIN]), default=0)
        return found, width > 1 and separator != " ", count if width > 1 else 0

    # On a tie the comma comes last, since it also occurs inside numbers.
    best = max("\t;|, ", key=merit)
    return best if merit(best)[2] or merit(best)[0] > merit(",")[0] else ","


def matches(cells: Sequence[str], wanted: Collection[str]) -> int:
    """How many of the wanted column names a row holds."""
    return len({names.key(cell) for cell in cells} & {names.key(name) for name in wanted})


def sheet_rows(
    content: bytes, sheet: str | None, wanted: Collection[str], note: Note
) -> Iterator[Row]:
    """The rows of the chosen sheet or, failing that, of the first with the wanted columns."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_workbook_size(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(unknown("sheet", sheet, book.sheet_names))
        sheets = {
            name: _sheet_text(book.get_sheet_by_name(name))
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust library is no Exception
        raise InputError(f"cannot read this as a workbook: {error}") from None

    def merit(name: str) -> int:
        return max((matches(row, wanted) for row in sheets[name][:HEADER_WITHIN]), default=-1)

    if not sheets:
        return iter(())
    chosen = max(sheets, key=merit)
    if len(sheets) > 1:
        note(f"read the sheet {chosen!r}; set `sheet` for another")
    return enumerate(sheets[chosen], 1)


def _sheet_text(sheet: Any) -> list[list[str]]:
    """A sheet's rows as text.

    A name or a date that is merged over several rows stands in each of them.
    """
    rows = sheet.to_python(False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
        cells = rows[top : bottom + 1]
        if left == right and cells and left < len(cells[0]):
            label = cells[0][left]
            for row in [] if isinstance(label, int | float) else cells:
                row[left] = label
    return [list(map(_cell_text, row)) for row in rows]


def _check_workbook_size(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
            raise InputError(f"this workbook unpacks to more than {MAX_BYTES >> 20:,} MB.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                # A sheet is loaded as a full rectangle, however few of its cells are filled.
                columns = rows = 0
                for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,9})"', archive.read(name)):
                    columns = max(columns, 26 ** (len(cell[1]) - 1) * (cell[1][0] - 64))
                    rows = max(rows, int(cell[2]))
                if columns * rows > 50_000_000:
                    raise InputError("a sheet spans more than 50 million cells.")


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        return number_text(repr(value))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def number_text(number: str) -> str:
    """A number's text in a form that cannot be misread.

    A fourth decimal shows that the point in 1.234 marks no thousands.
    """
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number
