"""Telling a file's kind from its first bytes, whatever its name says, and unpacking it."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from compression import zstd
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from simulators.errors import InputError, listed, suggest
from simulators.reading.limits import LIMITS, check_size
from simulators.reading.record import Record

HEAD_BYTES = 32  # enough to tell any kind
DECOMPRESSORS: dict[str, Callable[..., Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": zstd.open,
}
DECOMPRESSION_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError)

_STARTS = {
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bzip2",
    rb"\xfd7zXZ\x00": "xz",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PAR1": "parquet",
    # A workspace; or one object, in either byte order or as text, with the format's version and then R's.
    rb"RD[XBA][23]\r?\n[XBA]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)": "r",
}
TABLE_ENDINGS = (
    ".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".rds", ".rda",
    ".rdata", ".gz", ".bz2", ".xz", ".zst",
)  # fmt: skip
_DEEPEST = 3
_UNPACKED = " once unpacked"


def kind_of(head: bytes) -> str:
    return next((kind for start, kind in _STARTS.items() if re.match(start, head)), "text")


def unpack(content: bytes, member: str | None, record: Record) -> tuple[str, bytes]:
    """Return the kind of table inside any wrapping ("text", "workbook", "parquet" or "r"), and its content."""
    label = record.file
    for _ in range(_DEEPEST):
        if (kind := kind_of(content)) not in ("zip", *DECOMPRESSORS):
            return ("workbook" if kind == "xls" else kind), content
        with _damage_named(label):
            if kind in DECOMPRESSORS:
                content = _decompressed(content, kind, label)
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


def _decompressed(content: bytes, kind: str, label: str) -> bytes:
    size = 0
    with DECOMPRESSORS[kind](io.BytesIO(content)) as stream:  # measured first, so that a huge one is never held
        while size <= LIMITS["bytes"] and (part := stream.read(2**22)):
            size += len(part)
    check_size(label, "bytes", size, state=_UNPACKED)
    with DECOMPRESSORS[kind](io.BytesIO(content)) as stream:
        return stream.read()


def _member(names: list[str], member: str | None, label: str) -> str:
    files = [name for name in names if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
    if member is not None:
        named = [name for name in files if member in (name, PurePosixPath(name).name)]
        if len(named) != 1:
            raise InputError.at(label, f"the archive has no single file {member!r}.", suggest(member, files))
        return named[0]
    tables = [name for name in files if name.lower().endswith(TABLE_ENDINGS)] or files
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
    except (*DECOMPRESSION_ERRORS, RuntimeError, ValueError, zipfile.BadZipFile) as error:
        cause = f"this archive or workbook cannot be unpacked: {error}."
        raise InputError.at(label, cause, "Fetch or save it again, without a password.") from None
