"""One run writes to a folder at a time. The lock is the operating system's, so it ends with its process."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from simulators.errors import InputError

LOCK_ENDING = ".lock-epicalib"

_LONGEST_NAME_BYTES = 200
# Another run may hold the lock for a moment, to clear away what a killed one left.
_PATIENCE_SECONDS = 0.5


class _HeldByThisThread(threading.local):
    def __init__(self) -> None:
        self.paths: set[Path] = set()


_held = _HeldByThisThread()


def hidden_name(target: Path) -> str:
    """Return how the names of a folder's lock and drafts begin."""
    return "." + target.name.encode(errors="replace")[:_LONGEST_NAME_BYTES].decode(errors="ignore")


def lock_path(target: Path) -> Path:
    return target.parent / f"{hidden_name(target)}{LOCK_ENDING}"


def stages_path(target: Path) -> Path:
    """Return where a run to this folder keeps its finished stages."""
    return target.parent / f"{hidden_name(target)}.stages-epicalib"


def is_held_here(path: Path) -> bool:
    return path in _held.paths


@contextmanager
def reserved(folder: Path | None) -> Iterator[None]:
    """Keep other runs from ``folder`` until the block ends, and refuse it if one has it now. Blocks may nest."""
    with ExitStack() as stack:
        # A place that cannot take a lock is refused, if need be, by whatever writes there.
        with suppress(OSError, NotImplementedError, RuntimeError):
            if folder is not None and "\0" not in str(folder):
                _reserve(folder, stack)
        yield


def _reserve(folder: Path, stack: ExitStack) -> None:
    path = lock_path(folder.resolve())
    if is_held_here(path):
        return
    for parent in reversed(path.parents):
        if not parent.exists():
            stack.callback(_remove_if_empty, parent)
    try:
        stack.enter_context(locked(path, _PATIENCE_SECONDS))
    except Timeout:
        remedy = "Wait for it to end, or give `output` another folder."
        raise InputError.at(str(folder), "another run is writing to this folder.", remedy) from None


@contextmanager
def locked(path: Path, patience: float = 0.0) -> Iterator[None]:
    """Hold a lock file, and remove it afterwards. Raise ``filelock.Timeout`` if it is taken."""
    with FileLock(path).acquire(timeout=patience):
        _held.paths.add(path)
        try:
            yield
        finally:
            _held.paths.discard(path)
            # It goes while still held: filelock starts again if it wins a file that has lost its name.
            # On Windows this fails, and filelock removes the file on release.
            with suppress(OSError):
                path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
