"""What the file systems of Windows and macOS do differently from those of Linux."""

from __future__ import annotations

import sys
import time
import unicodedata
import uuid
from pathlib import Path

IS_WINDOWS = sys.platform == "win32"

_LONGEST_WINDOWS_PATH = 259  # unless long paths have been turned on
_PAUSES_SECONDS = (0.02, 0.1, 0.4, 1.5)


def name_key(name: str) -> str:
    """Names with the same key are one name on some system, which ignores case or how an accent is encoded."""
    return unicodedata.normalize("NFKD", name).casefold()


def is_same_place(path: Path, other: Path) -> bool:
    """On macOS, 'Results' and 'results' are one folder, but ``resolve`` leaves each as it is spelled."""
    path, other = path.resolve(), other.resolve()
    if path == other:
        return True
    if name_key(str(path)) != name_key(str(other)):
        return False
    if path.exists() and other.exists():
        return path.samefile(other)
    return sys.platform == "darwin" and not path.exists() and not other.exists()


def is_within(path: Path, folder: Path) -> bool:
    """Whether ``path`` is the ``folder``, or lies anywhere in it."""
    return any(is_same_place(place, folder) for place in (path, *path.resolve().parents))


def move(source: Path, target: Path) -> None:
    """Rename, in the place of any file of that name.

    Windows refuses while another program has a file open, as a virus scanner or OneDrive does for a moment after it
    is written. So there it is tried again for two seconds.
    """
    for pause in _PAUSES_SECONDS if IS_WINDOWS else ():
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    source.replace(target)


def check_path_length(length: int, folder: Path) -> None:
    """Raise ``OSError`` if Windows takes no path this long. A setting decides, so one is tried in ``folder``."""
    if IS_WINDOWS and length > _LONGEST_WINDOWS_PATH:
        probe = folder / f".{uuid.uuid4().hex[:12]}".ljust(_LONGEST_WINDOWS_PATH - len(str(folder)), "_")
        probe.touch()
        probe.unlink()


def windows_remedy(error: Exception) -> str | None:
    """Return what to do about an error whose own words would mislead on Windows."""
    if not (IS_WINDOWS and isinstance(error, OSError)):
        return None
    if isinstance(error, PermissionError):
        return "Close any program that has it open, such as Excel, or else check its permissions."
    if isinstance(error, FileNotFoundError) and len(str(error.filename)) > _LONGEST_WINDOWS_PATH:
        return f"Windows takes paths of up to {_LONGEST_WINDOWS_PATH} characters. Choose a folder with a shorter path."
    return None
