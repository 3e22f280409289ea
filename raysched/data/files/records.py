"""JSON as a table: a list of records, alone or under a key, or one record on each line."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import pyarrow as pa

from raysched.data.cells import names
from raysched.data.files.formats import STRAY_BYTES, matches, number_text
from raysched.data.files.layout import MAX_CELLS, MAX_COLUMNS
from raysched.errors import InputError, listing, unknown
from raysched.progress import Note

Record = dict[str, Any]
# A comment before it is not valid JSON, but is best refused as such.
_START = re.compile(r"""\s*((//|```).*\s+)?(\[\s*[\[\]{]|\{\s*["}])""")
_SPACE = re.compile(r"\s*")
_DEEPEST = 6  # levels of keys that are looked through
_TITLES, _ROWS = ("headers", "columns", "fields"), ("rows", "data", "records")
# Keys by which web services say that a reply has further pages.
_MORE = {"next", "next_page", "nextpage", "nextpagetoken", "has_more", "exceededtransferlimit"}


def is_json(content: bytes, encoding: str) -> bool:
    return bool(_START.match(content[:4096].decode(encoding, "ignore")))


def json_table(
    content: bytes, encoding: str, key: str | None, wanted: Collection[str], note: Note
) -> tuple[list[str], list[pa.ChunkedArray]]:
    """The header, and the columns as text. `key` names the list, as in `body.data`."""
    values = _parse(content.decode(encoding, STRAY_BYTES))
    if len(values) == 1 and isinstance(values[0], dict):
        records = _records_in(_with_rows_as_records(values[0]), key, wanted, note)
    else:
        records = values[0] if len(values) == 1 else values
        if key:
            note("`records` has no effect, since these records are under no key")
    if not records:
        raise InputError("this JSON holds no records.")
    if not _is_list_of_records(records):
        raise _no_records()
    return _columns([dict(_fields(record)) for record in records])


def _no_records() -> InputError:
    return InputError(
        'this JSON is no list of records, such as [{"date": "2021-03-08", "cases": 5}]. '
        "From pandas, save it with orient='records'."
    )


def _parse(text: str) -> list[Any]:
    """Parse JSON values that follow each other.

    Numbers stay text, as in every other format.
    """
    decoder = json.JSONDecoder(
        parse_int=str, parse_float=number_text, parse_constant=str, strict=False
    )
    values, at = [], 0
    try:
        while (at := _after_space(text, at)) < len(text):
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, character {error.colno}: this is not valid JSON ({error.msg})."
        ) from None
    except RecursionError:
        raise InputError("this JSON is nested too deeply.") from None
    return values


def _after_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _is_list_of_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _fields(record: Record, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Each value that is no record itself, with its path: the keys to it, joined by NUL."""
    for key, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _fields(value, f"{path}{key}\0", depth + 1)
        else:
            yield path + key, value


def _last_key(path: str) -> str:
    return path.rpartition("\0")[2]


def _dotted(path: str) -> str:
    return path.replace("\0", ".")


def _with_rows_as_records(reply: Record) -> Record:
    """A reply with records in place of its titles and rows.

    A reply that has its titles in one list and its rows as lists in another, as DHIS2's and pandas' `split`
    do, with records in place of both. DHIS2's names for its ids become columns such as `ouname`.
    """
    above = next((key for key in _TITLES if isinstance(reply.get(key), list)), "")
    below = next((key for key in _ROWS if isinstance(reply.get(key), list)), "")
    if not (above and below and all(isinstance(row, list) for row in reply[below])):
        return reply
    titles = [str(x.get("name", x.get("id")) if isinstance(x, dict) else x) for x in reply[above]]
    for number, row in enumerate(reply[below], 1):
        if len(row) != len(titles):
            raise InputError(
                f"row {number} has {len(row)} values, but {above!r} has {len(titles)} titles."
            )
    records = [dict(zip(titles, row, strict=True)) for row in reply[below]]
    about = dict(_fields(reply))
    for title in titles:
        called = [about.get(f"metaData\0items\0{record[title]}\0name") for record in records]
        for record, name in zip(records, called, strict=True) if all(called) else ():
            record.setdefault(f"{title}name", name)
    return {key: x for key, x in reply.items() if key != above} | {below: records}


def _records_in(reply: Record, key: str | None, wanted: Collection[str], note: Note) -> list[Any]:
    """The list that `key` names or, failing that, the one that has most of the wanted columns."""
    fields = dict(_fields(reply))
    lists = {_dotted(path): x for path, x in fields.items() if _is_list_of_records(x)}
    for path, value in fields.items():
        if _last_key(path).lower() in _MORE and value:
            note(f"its {_dotted(path)!r} says that this reply is only one page of the records")
    if key:
        if key not in lists:
            raise InputError(f"`records`: {unknown('list of records', key, lists)}")
        return lists[key]
    if not lists:
        if [] in fields.values():
            return []
        if any(isinstance(value, dict | list) for value in reply.values()):
            raise _no_records()
        return [reply]
    merit = {
        name: matches([_last_key(path) for x in records[:100] for path, _ in _fields(x)], wanted)
        for name, records in lists.items()
    }
    most = max(merit.values())
    best = [name for name in lists if merit[name] == most]
    if len(best) > 1:
        raise InputError(f"there are records under {listing(best)}. Set `records` to one of them.")
    if len(lists) > 1:
        note(f"read the records under {best[0]!r}; set `records` for others")
    return lists[best[0]]


def _columns(records: list[Record]) -> tuple[list[str], list[pa.ChunkedArray]]:
    """The header and the columns of some records.

    A nested value is named by its own key, unless another has the same.
    """
    paths = list(dict.fromkeys(path for record in records for path in record))
    if not paths:
        raise InputError("this JSON holds no records.")
    if len(paths) > MAX_COLUMNS or len(paths) * len(records) > MAX_CELLS:
        raise InputError(f"a table may have {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells.")
    uses = Counter(map(_last_key, paths))
    header = [_last_key(x) if uses[_last_key(x)] == 1 else _dotted(x) for x in paths]
    try:
        pa.array(header, pa.string())
        columns = [
            pa.chunked_array([[_text(record.get(path)) for record in records]], pa.string())
            for path in paths
        ]
    except UnicodeError:
        raise InputError("this JSON holds half of a Unicode character.") from None
    return list(map(names.tidy, header)), columns


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else "<list>"
