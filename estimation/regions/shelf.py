"""The folder of a study with many regions. One run holds it at a time, and a killed run leaves it fit for the next."""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from estimation.reading.data_files import DataFile
from estimation.results.folder import DRAFT_ENDING, whole_folder
from estimation.results.manifest import MANIFEST
from simulators.errors import InputError, listed
from simulators.files import writing

FINGERPRINT = "fingerprint.txt"

_STATE, _LOCK = ".regions.json", ".lock"
_UNFINISHED = re.compile(rf"\..*\.[0-9a-f]{{8}}{DRAFT_ENDING}(\.old)?|\.[0-9a-f]{{32}}\.part")


def holds_regions(folder: Path) -> bool:
    return (folder / _STATE).is_file()


class Shelf:
    """``state`` has the seed, and the digests that each shared file may have if nobody has edited it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._copies = folder, dict[str, Path]()
        self.state: dict[str, Any] = {"seed": None, "files": {}}
        with suppress(OSError, ValueError, TypeError):
            self.state |= json.loads((folder / _STATE).read_bytes())

    @classmethod
    @contextmanager
    def held(cls, folder: Path) -> Iterator[Shelf]:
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
            for path in folder.iterdir():
                if _UNFINISHED.fullmatch(path.name):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
            (shelf := cls(folder)).refuse_edits()
            shelf.save()
            yield shelf

    def save(self) -> None:
        with writing(self.folder / _STATE) as stream:
            json.dump(self.state, stream)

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

    def remove(self, name: str) -> None:
        """Remove a shared file, if it is one that was written here."""
        if name in self.state["files"]:
            (self.folder / name).unlink(missing_ok=True)

    def is_current(self, name: str, fingerprint: str) -> bool:
        with suppress(OSError, ValueError, KeyError, TypeError):
            files = json.loads((self.folder / name / MANIFEST).read_bytes())["sha256"]
            whole = all((self.folder / name / file).is_file() for file in files)
            return whole and (self.folder / name / FINGERPRINT).read_text(encoding="utf-8").strip() == fingerprint
        return False

    def put(self, name: str, files: Mapping[str, bytes], data: Mapping[str, DataFile]) -> None:
        """Write a region's folder whole. Regions share one copy of each data file where the disk has hard links."""
        with whole_folder(self.folder / name) as draft:
            for file in (*files, *data):
                (draft / file).parent.mkdir(exist_ok=True)
            for file, content in files.items():
                (draft / file).write_bytes(content)
            for file, original in data.items():
                try:
                    os.link(self._copies[original.sha256()], draft / file)
                except (KeyError, OSError):
                    original.copy_to(draft / file)
        self._copies |= {original.sha256(): self.folder / name / file for file, original in data.items()}


def _refuse_foreign(folder: Path) -> None:
    if folder.is_file():
        raise InputError.at(str(folder), "this is a file, not a folder.", "Give -o the name of a new folder.")
    others = [path.name for path in folder.glob("*") if not path.name.startswith(".")]
    if others and not holds_regions(folder):
        cause = f"this folder holds other things than regions' results, such as: {listed(sorted(others)[:5])}."
        raise InputError.at(str(folder), cause, "Nothing was changed. Give -o a new folder.")
