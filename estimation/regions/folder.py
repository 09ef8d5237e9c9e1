"""The folder of a study with many regions. One run holds it at a time, and a killed run leaves it fit for the next."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from estimation.results.folder import clear_leftovers, restrict_like, whole_folder
from estimation.results.manifest import REGIONS_STATE, Manifest
from estimation.results.permissions import Access, restrict
from simulators.errors import InputError, listed
from simulators.files import writing

FINGERPRINT = "fingerprint.txt"

_LOCK = ".lock"
_UNFINISHED_FILE = re.compile(r"\.[0-9a-f]{32}\.part")


def holds_regions(folder: Path) -> bool:
    return (folder / REGIONS_STATE).is_file()


class Shelf:
    """``state`` has the seed, and the digests that each shared file may have if nobody has edited it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state: dict[str, Any] = {"seed": None, "files": {}}
        with suppress(OSError, ValueError, TypeError):
            self.state |= json.loads((folder / REGIONS_STATE).read_bytes())

    @classmethod
    @contextmanager
    def held(cls, folder: Path, sources: Sequence[Access] = ()) -> Iterator[Shelf]:
        """The lock is the operating system's, so it ends with its process."""
        try:
            _refuse_foreign(folder)
            folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(folder / _LOCK).acquire(timeout=0)
        except Timeout:
            remedy = "Wait for it to end, or give -o another folder."
            raise InputError.at(str(folder), "another run is writing to this folder.", remedy) from None
        except OSError as error:
            remedy = "Give -o a folder that you can write to."
            raise InputError.at(str(folder), f"this cannot be written: {error.strerror}.", remedy) from None
        with lock:
            clear_leftovers(folder)
            for path in folder.iterdir():
                if _UNFINISHED_FILE.fullmatch(path.name):
                    path.unlink()
            restrict([folder, folder / _LOCK], folder, sources)
            (shelf := cls(folder)).refuse_edits()
            shelf.save()
            yield shelf

    def save(self) -> None:
        with writing(self.folder / REGIONS_STATE) as stream:
            json.dump(self.state, stream)
        restrict_like(self.folder, [self.folder / REGIONS_STATE])

    def refuse_edits(self) -> None:
        for name, digests in self.state["files"].items():
            if (path := self.folder / name).is_file() and hashlib.sha256(path.read_bytes()).hexdigest() not in digests:
                remedy = "Nothing was changed. Move it out or rename it, and run again."
                raise InputError.at(str(path), "this was changed since it was written, and would be replaced.", remedy)

    def write(self, name: str, content: bytes) -> None:
        """The digest is noted first, so that a kill between the two steps does not look like an edit."""
        path = self.folder / name
        before = [hashlib.sha256(path.read_bytes()).hexdigest()] if path.is_file() else []
        self.state["files"][name] = [*before, hashlib.sha256(content).hexdigest()]
        self.save()
        with writing(path, binary=True) as stream:
            stream.write(content)
        restrict_like(self.folder, [path, path.parent])

    def remove(self, name: str) -> None:
        """Remove a shared file, if it is one that was written here."""
        if name in self.state["files"]:
            (self.folder / name).unlink(missing_ok=True)

    def is_current(self, name: str, fingerprint: str) -> bool:
        """Whether a region's folder is whole, has this fingerprint, and has no edit that its results would show."""
        manifest = Manifest.of(self.folder / name)
        with suppress(OSError, ValueError):
            if (self.folder / name / FINGERPRINT).read_text(encoding="utf-8").strip() != fingerprint:
                return False
            changes = manifest.changes(manifest.digests)
            edits = [file for file in changes if not file.endswith((".html", ".png"))]
            return bool(manifest.digests) and not edits and "removed" not in changes.values()
        return False

    def put(self, name: str, files: Mapping[str, bytes]) -> None:
        """Write a region's folder whole."""
        with whole_folder(self.folder / name, [Access.of_folder(self.folder)]) as draft:
            for file, content in files.items():
                (draft / file).parent.mkdir(exist_ok=True)
                (draft / file).write_bytes(content)


def _refuse_foreign(folder: Path) -> None:
    if folder.is_file():
        raise InputError.at(str(folder), "this is a file, not a folder.", "Give -o the name of a new folder.")
    others = [path.name for path in folder.glob("*") if not path.name.startswith(".")]
    if others and not holds_regions(folder):
        cause = f"this folder holds other things than regions' results, such as: {listed(sorted(others)[:5])}."
        raise InputError.at(str(folder), cause, "Nothing was changed. Give -o a new folder.")
