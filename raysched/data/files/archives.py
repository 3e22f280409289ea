"""Compressed files and zip archives, unpacked in memory and within the limit on a file's size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO, Any

from raysched.data.files import formats
from raysched.errors import InputError, listing, unknown
from raysched.progress import Note

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"7z\xbc\xaf": "7z",
    rb"Rar!\x1a": "RAR",
    rb"(?s).{257}ustar( {2})?\x00": "tar",
}
_DAMAGE = (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_OF_A_WORKBOOK = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_TABLES = {".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".xls", ".ods"}
_LAYERS = 2  # as in a zip that holds cases.csv.gz


def unpack(content: bytes, member: str | None, note: Note) -> bytes:
    """The file inside `content`, or `content` itself if it is not packed. A workbook stays whole."""
    was_zip = False
    try:
        for _ in range(_LAYERS):
            if opener := next((x for mark, x in _OPENERS.items() if re.match(mark, content)), None):
                content = _within_limit(opener(io.BytesIO(content)))
            elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = zipfile.ZipFile(io.BytesIO(content))
                if _OF_A_WORKBOOK.isdisjoint(archive.namelist()):
                    content = _from_zip(archive, None if was_zip else member, note)
                    was_zip = True
    except InputError:
        raise
    except (*_DAMAGE, NotImplementedError) as error:
        raise InputError(f"this is packed, but damaged or cut short: {error}") from None
    for mark, kind in _NOT_READ.items():
        if re.match(mark, content):
            raise InputError(f"this is a {kind} archive. Unpack it, or use gz, bz2, xz or zip.")
    if member and not was_zip:
        note("`member` has no effect, since this file is no zip archive")
    return content


def _within_limit(stream: IO[bytes]) -> bytes:
    """Read a stream, unless it is larger than a file may be.

    The size that an archive declares may be false, so the bytes are counted as they come.
    """
    unpacked = io.BytesIO()
    with stream:
        while piece := stream.read(1 << 20):
            unpacked.write(piece)
            if unpacked.tell() > formats.MAX_BYTES:
                raise InputError(
                    f"this unpacks to more than the limit of {formats.MAX_BYTES >> 20:,} MB."
                )
    return unpacked.getvalue()


def _from_zip(archive: zipfile.ZipFile, member: str | None, note: Note) -> bytes:
    files = [
        name
        for name in archive.namelist()
        if not (name.endswith("/") or re.search(r"(^|/)(\.[^./]|__MACOSX/)", name))
    ]
    if member:
        chosen = [name for name in files if name == member]
        chosen = chosen or [name for name in files if PurePosixPath(name).name == member]
        if not chosen:
            raise InputError(unknown("member", member, files))
    else:
        chosen = [x for x in files if _TABLES & set(PurePosixPath(x.lower()).suffixes)] or files
    if not chosen:
        raise InputError("this zip archive is empty.")
    if len(chosen) > 1:
        raise InputError(f"this zip archive holds {listing(chosen)}. Set `member` to one of them.")
    item = archive.getinfo(chosen[0])
    if item.flag_bits & 1:
        raise InputError("this zip archive has a password. Unpack it first.")
    # With its other methods, zipfile may unpack any amount at once.
    if item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("this zip archive is packed in an unusual way. Unpack it first.")
    if len(files) > 1 and not member:
        note(f"read {item.filename}, the only table in this archive; `member` names another file")
    return _within_limit(archive.open(item))
