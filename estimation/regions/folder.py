"""The folder of a study with many regions. One run holds it at a time, and a killed run leaves it fit for the next."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock, Timeout

from estimation.results.folder import clear_leftovers, restrict_like, whole_folder
from estimation.results.json_objects import JsonObject
from estimation.results.manifest import FINGERPRINT, REGIONS_STATE, Manifest, file_digest
from estimation.results.permissions import Access, restrict
from estimation.results.summaries.regions import PooledSummary
from simulators.errors import InputError, listed
from simulators.files import writing

_LOCK = ".lock"
_UNFINISHED_FILE = re.compile(r"\.[0-9a-f]{32}\.part")


def holds_regions(folder: Path) -> bool:
    return (folder / REGIONS_STATE).is_file()


@dataclass(frozen=True, kw_only=True)
class RegionsState(JsonObject):
    """What one run leaves for the next.

    Attributes
    ----------
    files
        The digests that each shared file may have if nobody has edited it.
    pooled, pooled_fingerprint
        The joint fit, and the fingerprint of all that it rests on; None while ``posterior.nc`` is not that fit's.
    unchanged
        While an update in place is unfinished: the regions that had nothing new when it began.
    """

    seed: int | None = None
    files: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    pooled: PooledSummary | None = None
    pooled_fingerprint: str | None = None
    unchanged: tuple[str, ...] | None = None

    @classmethod
    def of(cls, folder: Path) -> RegionsState:
        """One that is missing or damaged is empty."""
        try:
            return cls.from_dict(json.loads((folder / REGIONS_STATE).read_bytes()))
        except OSError, ValueError:
            return cls()


class RegionsFolder:
    """Holds a folder for each region, and the files that they share. Get one from :meth:`locked`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state = RegionsState.of(path)

    @classmethod
    @contextmanager
    def locked(cls, path: Path, sources: Sequence[Access] = ()) -> Iterator[RegionsFolder]:
        """The lock is the operating system's, so it ends with its process."""
        try:
            _refuse_foreign(path)
            path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(path / _LOCK).acquire(timeout=0)
        except Timeout:
            remedy = "Wait for it to end, or give `output` another folder."
            raise InputError.at(str(path), "another run is writing to this folder.", remedy) from None
        except OSError as error:
            remedy = "Give `output` a folder that you can write to."
            raise InputError.at(str(path), f"this cannot be written: {error.strerror}.", remedy) from None
        with lock:
            clear_leftovers(path)
            for file in path.iterdir():
                if _UNFINISHED_FILE.fullmatch(file.name):
                    file.unlink()
            restrict([path, path / _LOCK], path, sources)
            folder = cls(path)
            folder._refuse_edits()
            folder.save(folder.state)
            yield folder

    def save(self, state: RegionsState) -> None:
        self.state = state
        with writing(self.path / REGIONS_STATE) as stream:
            json.dump(state.to_json(), stream)
        restrict_like(self.path, [self.path / REGIONS_STATE])

    def _refuse_edits(self) -> None:
        for name, digests in self.state.files.items():
            file = self.path / name
            if file.is_file() and file_digest(file) not in digests:
                remedy = "Nothing was changed. Move it out or rename it, and run again."
                raise InputError.at(str(file), "this was changed since it was written, and would be replaced.", remedy)

    def write(self, name: str, content: bytes) -> None:
        """The digest is noted first, so that a kill between the two steps does not look like an edit."""
        file = self.path / name
        before = [file_digest(file)] if file.is_file() else []
        digests = (*before, hashlib.sha256(content).hexdigest())
        self.save(replace(self.state, files={**self.state.files, name: digests}))
        with writing(file, binary=True) as stream:
            stream.write(content)
        restrict_like(self.path, [file, file.parent])

    def remove(self, name: str) -> None:
        """Remove a shared file, if it is one that was written here."""
        if name in self.state.files:
            (self.path / name).unlink(missing_ok=True)

    def is_current(self, name: str, fingerprint: str) -> bool:
        """Whether a region's folder is whole, has this fingerprint, and has no edit that its results would show."""
        manifest = Manifest.of(self.path / name)
        with suppress(OSError, ValueError):
            if (self.path / name / FINGERPRINT).read_text(encoding="utf-8").strip() != fingerprint:
                return False
            changes = manifest.changes(manifest.digests)
            edits = [file for file in changes if not file.endswith((".html", ".png"))]
            return bool(manifest.digests) and not edits and "removed" not in changes.values()
        return False

    def write_region(self, name: str, files: Mapping[str, bytes]) -> None:
        """Write a region's folder whole."""
        with whole_folder(self.path / name, [Access.of_folder(self.path)]) as draft:
            for file, content in files.items():
                (draft / file).parent.mkdir(exist_ok=True)
                (draft / file).write_bytes(content)


def _refuse_foreign(folder: Path) -> None:
    if folder.is_file():
        raise InputError.at(str(folder), "this is a file, not a folder.", "Give `output` the name of a new folder.")
    contents = [path.name for path in folder.glob("*") if not path.name.startswith(".")]
    if contents and not holds_regions(folder):
        cause = f"this folder holds other things than regions' results, such as: {listed(sorted(contents)[:5])}."
        raise InputError.at(str(folder), cause, "Nothing was changed. Give `output` a new folder.")
