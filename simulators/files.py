"""Reading users' text files, and writing files that appear whole or not at all."""

from __future__ import annotations

import atexit
import codecs
import functools
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from platformdirs import user_cache_path

from simulators.errors import InputError, nearest
from simulators.file_systems import is_same_place, move, windows_remedy

STRAY_BYTES = "epicalib-western"

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def is_file(path: Path) -> bool:
    """Like ``Path.is_file``, but False for a name that the system cannot hold."""
    try:
        return path.is_file()
    except OSError, ValueError:
        return False


def nearest_file(path: Path) -> Path | None:
    """Return an existing path that ``path`` may be a slip for, mending folder names too."""
    try:
        if path.exists():
            return path
        if path.parent == path:
            return None
        folder = nearest_file(path.parent)
        if folder is None:
            return None
        close_name = nearest(path.name, sorted(entry.name for entry in folder.iterdir()))
    except OSError, ValueError:
        return None
    return folder / close_name if close_name else None


def read_bytes(path: Path, named_at: str | None = None, most: int = -1) -> bytes:
    """Return a file's content, or its ``most`` first bytes. ``named_at`` is the place that gave its name."""
    place = named_at or str(path)
    if not is_file(path):
        close = nearest_file(path)
        if close == path:
            raise InputError.at(place, f"'{path}' is not a file.", "Give the path of a file, not of a folder.")
        hint = f"Did you mean '{close}'? " if close else "Check the path. "
        raise InputError.at(place, f"there is no file '{path}'.", hint + "A path in a file is relative to that file.")
    try:
        with path.open("rb") as stream:
            return stream.read(most)
    except OSError as error:
        remedy = windows_remedy(error) or "Check its permissions."
        raise InputError.at(place, f"'{path}' cannot be read: {error.strerror}.", remedy) from None


def marked_encoding(head: bytes) -> str | None:
    """Return the Unicode encoding that a byte-order mark shows, or that a zero beside each Latin letter does."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:200:2].count(0), head[1:200:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(head[:200]) / 4:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_western)


def decode(content: bytes, label: str) -> str:
    """Return a model's or study's text. A byte that is not UTF-8 is taken from Windows' Western code page."""
    text = content.decode(marked_encoding(content) or "utf-8", STRAY_BYTES)
    if "\0" in text:
        raise InputError.at(label, "this is not a text file.", "Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def check_writable(folder: Path) -> None:
    """Raise ``OSError`` if it is not. On Windows, ``tempfile`` would try other names nearly for ever."""
    probe = folder / f".{uuid.uuid4().hex[:12]}"
    probe.mkdir()
    probe.rmdir()


@functools.cache
def cache_folder() -> Path:
    """Return ``EPICALIB_CACHE`` or the user's cache folder; if that is read-only, a temporary one."""
    folder = Path(os.environ.get("EPICALIB_CACHE") or user_cache_path("epicalib", appauthor=False)).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder)
        return folder
    except OSError:
        temporary = tempfile.mkdtemp(prefix="epicalib-")
        atexit.register(shutil.rmtree, temporary, ignore_errors=True)
        return Path(temporary)


@contextmanager
def writing(path: Path, binary: bool = False) -> Iterator[IO]:
    """Open a file that takes the place of ``path`` only once the block has ended well."""
    options: dict[str, Any] = {"mode": "wb"} if binary else {"mode": "w", "encoding": "utf-8", "newline": ""}
    try:
        if path.exists() and not path.is_file():
            # A device or a pipe cannot be replaced, and a folder gives its error here.
            with path.open(**options) as stream:
                yield stream
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with draft.open(**options) as stream:
                yield stream
            move(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        remedy = windows_remedy(error) or "Name a file in a folder that you can write to."
        raise InputError.at(str(path), f"this cannot be written: {error.strerror}.", remedy) from None


def refuse_same_files(paths: Mapping[str, Path | None]) -> None:
    """Refuse two uses of one file, where writing one would destroy the other. The keys name the uses."""
    earlier: dict[str, Path] = {}
    for use, path in paths.items():
        if path is None or (os.path.lexists(path) and not is_file(path)):
            continue  # a device takes any number of writers
        for first_use, other in earlier.items():
            if is_same_place(path, other):
                raise InputError.at(use, f"'{path}' is also given for {first_use}.", "Give each its own file.")
        earlier[use] = path
