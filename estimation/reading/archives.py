"""Telling a file's kind from its first bytes, whatever its name says, and unpacking it."""

from __future__ import annotations

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from estimation.reading.limits import LIMITS, check_size
from estimation.reading.record import Record
from simulators.errors import InputError, listed, suggest

_STARTS = {
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\x1f\x8b": "gzip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1": "parquet",
}
_TABLE_ENDINGS = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".gz")
_DEEPEST = 3
_UNPACKED = " once unpacked"


def kind_of(head: bytes) -> str:
    return next((kind for start, kind in _STARTS.items() if head.startswith(start)), "text")


def unpack(content: bytes, member: str | None, record: Record) -> tuple[str, bytes]:
    """Return the kind of table inside any wrapping ("text", "workbook" or "parquet"), and its content."""
    label = record.file
    for _ in range(_DEEPEST):
        if (kind := kind_of(content)) not in ("zip", "gzip"):
            return ("workbook" if kind == "xls" else kind), content
        with _damage_named(label):
            if kind == "gzip":
                content = _gunzipped(content, label)
                continue
            archive = zipfile.ZipFile(io.BytesIO(content))
            names = archive.namelist()
            if "content.xml" in names or any(name.startswith("xl/workbook.") for name in names):
                check_size(label, "bytes", sum(info.file_size for info in archive.infolist()), state=_UNPACKED)
                return "workbook", content
            chosen = _member(names, member, label)
            check_size(label, "bytes", archive.getinfo(chosen).file_size, state=_UNPACKED)
            record.note(f"Read {chosen} in the archive.")
            content, member = archive.read(chosen), None
    raise InputError.at(label, "this is an archive inside several others.", "Unpack it, and name the table's file.")


def _gunzipped(content: bytes, label: str) -> bytes:
    size = 0
    with gzip.open(io.BytesIO(content)) as stream:  # measured first, so that a huge one is never held
        while size <= LIMITS["bytes"] and (part := stream.read(2**22)):
            size += len(part)
    check_size(label, "bytes", size, state=_UNPACKED)
    return gzip.decompress(content)


def _member(names: list[str], member: str | None, label: str) -> str:
    files = [name for name in names if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
    if member is not None:
        named = [name for name in files if member in (name, PurePosixPath(name).name)]
        if len(named) != 1:
            raise InputError.at(label, f"the archive has no single file {member!r}.", suggest(member, files))
        return named[0]
    tables = [name for name in files if name.lower().endswith(_TABLE_ENDINGS)] or files
    if not tables:
        raise InputError.at(label, "the archive is empty.", "Put the table in it.")
    if len(tables) > 1:
        raise InputError.at(label, f"the archive holds several files: {listed(tables)}.", 'Name one: member = "..."')
    return tables[0]


@contextmanager
def _damage_named(label: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        cause = f"this archive or workbook cannot be unpacked: {error}."
        raise InputError.at(label, cause, "Fetch or save it again, without a password.") from None
