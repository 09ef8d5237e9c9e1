"""The manifest of a folder: the digest of each file as it was written, by which an edit is noticed."""

from __future__ import annotations

import hashlib
import json
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simulators.errors import InputError, listed
from simulators.files import is_file

MANIFEST = "manifest.json"
REGIONS_STATE = ".regions.json"
FINGERPRINT = "fingerprint.txt"  # in a region's folder: a digest of all that its results rest on

NO_MANIFEST = f"The folder's {MANIFEST} is missing or damaged, so an edit since the run would not be noticed."


@dataclass(frozen=True)
class Manifest:
    """``digests`` are those that each file may have. A TOML file also has one of its keys and values alone."""

    folder: Path
    digests: Mapping[str, list[str]] = field(default_factory=dict)
    toml_digests: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path) -> Manifest:
        """Read a folder's manifest. One that is missing or damaged has no digests."""
        folder = folder.absolute()
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            shared_files = json.loads((folder / REGIONS_STATE).read_bytes())["files"]
            return cls(folder, {name: list(digests) for name, digests in shared_files.items()})
        document = read_manifest(folder)
        digests = {name: [digest] for name, digest in document["sha256"].items()}
        return cls(folder, digests, document["toml_sha256"])

    @property
    def inputs(self) -> list[str]:
        """The files from which the study is read again."""
        return [name for name in self.digests if name in ("study.toml", "model.toml") or name.startswith("data/")]

    def changes(self, names: Iterable[str]) -> dict[str, str]:
        """Return "changed" or "removed" for each of these files that is not as it was written."""
        changes = {}
        for name in names:
            path = self.folder / name
            if name not in self.digests:
                continue
            if not is_file(path):
                changes[name] = "removed"
            elif not self._is_unchanged(name):
                changes[name] = "changed"
        return changes

    def refuse_changes(self, names: Iterable[str], place: str) -> None:
        changes = self.changes(names)
        if not changes:
            return
        remedy = "Put back what was there, or run the study again."
        if changes.keys() & {"study.toml", "model.toml"}:
            study = str(Path(place, "study.toml"))
            remedy = (
                f"To fit what it now says: `run({study!r}, output=NEW_FOLDER)`. "
                "To try another value without a new fit, undo the edit and use `values`."
            )
        cause = f"{describe_changes(changes)} since the run, so the folder's files no longer belong together."
        raise InputError.at(place, cause, remedy)

    def _is_unchanged(self, name: str) -> bool:
        path = self.folder / name
        try:
            if file_digest(path) in self.digests[name]:
                return True
            return name in self.toml_digests and _toml_digest(path) == self.toml_digests[name]
        except OSError as error:
            raise InputError.at(
                str(path), f"this cannot be read: {error.strerror}.", "Check its permissions."
            ) from None


def describe_changes(changes: Mapping[str, str]) -> str:
    parts = []
    for kind in ("changed", "removed"):
        names = [name for name, change in changes.items() if change == kind]
        if names:
            parts.append(f"{listed(names)} {'was' if len(names) == 1 else 'were'} {kind}")
    return " and ".join(parts)


def read_manifest(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError, KeyError):
        document = json.loads((folder / MANIFEST).read_bytes())
        if document["epicalib"]:
            tables = {"sha256": dict(document["sha256"]), "toml_sha256": dict(document.get("toml_sha256", {}))}
            return document | tables
    return {"epicalib": 1, "sha256": {}, "toml_sha256": {}}


def write_manifest(folder: Path, paths: Iterable[Path], originals: Mapping[str, Any] | None = None) -> None:
    """Add these files as they are now. ``originals`` says which of the user's files each one in data/ came from."""
    document = read_manifest(folder)
    for path in sorted(paths):
        name = path.relative_to(folder).as_posix()
        document["sha256"][name] = file_digest(path)
        if path.suffix == ".toml" and (digest := _toml_digest(path)):
            document["toml_sha256"][name] = digest
    if originals:
        document["originals"] = originals
    (folder / MANIFEST).write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _toml_digest(path: Path) -> str | None:
    """A comment, a line ending or another order of the keys changes no number."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError:
        return None
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()
