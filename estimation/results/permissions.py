"""Results are open to nobody who could not read the data behind them."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_GROUP, _OTHERS = stat.S_IRWXG, stat.S_IRWXO


@dataclass(frozen=True)
class Access:
    """Who could use a source: its file's mode and group, and the folder that it lay in."""

    mode: int
    group: int | None = None
    folder: Path | None = None

    @classmethod
    def of(cls, path: Path) -> Access:
        try:
            status = path.stat()
            return cls(stat.S_IMODE(status.st_mode), status.st_gid, path.resolve().parent)
        except OSError:
            return OWNER_ONLY

    @classmethod
    def of_folder(cls, folder: Path) -> Access:
        """Return what a results folder allows, for what is added to it."""
        return cls(stat.S_IMODE(folder.stat().st_mode))

    def allowed(self, destination: Path) -> int:
        """Return the permission bits that a file or folder at ``destination`` may have."""
        mode = self.mode | stat.S_IRWXU | (self.mode & 0o044) >> 2  # whoever may read may also enter a folder
        # A closed folder guards the source whatever the file's mode, unless the results lie behind it too.
        enclosing = [] if self.folder is None else [self.folder, *self.folder.parents]
        for folder in enclosing:
            if destination.resolve().is_relative_to(folder):
                break
            with suppress(OSError):
                folder_mode = folder.stat().st_mode
                if not folder_mode & stat.S_IXOTH:
                    mode &= ~_OTHERS
                    if not folder_mode & stat.S_IXGRP:
                        mode &= ~_GROUP
        if self.group is not None and self.group != destination.stat().st_gid:
            mode &= ~_GROUP | (mode & _OTHERS) << 3  # to the source, the members of another group are others
        return mode


OWNER_ONLY = Access(0o600)


def restrict(paths: Iterable[Path], folder: Path, sources: Iterable[Access]) -> None:
    """Take from these paths in ``folder`` every permission that one of the sources did not give."""
    if os.name != "posix":
        return
    allowed = 0o777
    for source in sources:
        allowed &= source.allowed(folder)
    for path in paths:
        with suppress(OSError):  # some disks, such as memory sticks, have no permissions
            mode = stat.S_IMODE(path.stat().st_mode)
            if mode & 0o777 & ~allowed:
                path.chmod(mode & (allowed | ~0o777))
