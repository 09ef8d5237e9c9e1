"""Output folders that appear whole or not at all, and never take the place of anything that a person made."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from estimation.results.manifest import MANIFEST, file_digest, read_manifest, write_manifest
from simulators.errors import InputError, listed
from simulators.files import check_writable

DRAFT_ENDING = "-epicalib"

_FILE_BROWSERS_OWN = {".DS_Store", "Thumbs.db", "desktop.ini"}


def check_destination(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be written or must not be replaced."""
    try:
        _refuse_foreign(folder)
        existing = next(parent for parent in folder.resolve().parents if parent.exists())
        check_writable(existing)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise _unwritable(folder, error) from None


@contextmanager
def whole_folder(folder: Path) -> Iterator[Path]:
    """Yield a draft beside ``folder``, which takes its place once the block has ended well."""
    target = folder.resolve()
    draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}{DRAFT_ENDING}")
    try:
        draft.mkdir(parents=True)
        yield draft
        record(draft, [path for path in draft.rglob("*") if path.is_file()])
    except BaseException as error:
        shutil.rmtree(draft, ignore_errors=True)
        if isinstance(error, OSError):
            raise _unwritable(folder, error) from None
        raise
    try:
        _refuse_foreign(folder)
        _swap(draft, target)
    except (InputError, OSError) as error:
        cause = (
            error.problems[0].cause if isinstance(error, InputError) else f"it cannot be replaced: {error.strerror}."
        )
        raise InputError.at(str(folder), cause, f"The new results are safe in '{draft}'. Rename that folder.") from None


def record(folder: Path, paths: list[Path]) -> None:
    """Note these files as our own, as they are now."""
    write_manifest(folder, paths)


def _swap(draft: Path, target: Path) -> None:
    old = draft.with_name(f"{draft.name}.old")
    with suppress(FileNotFoundError):
        target.rename(old)
    try:
        draft.rename(target)
    except BaseException:
        with suppress(OSError):
            old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _refuse_foreign(folder: Path) -> None:
    target = folder.resolve()
    if not target.exists():
        return
    if not target.is_dir():
        raise InputError.at(str(folder), "this is a file, not a folder.", "Give -o the name of a new folder.")
    own = read_manifest(target)["sha256"]
    own_folders = {parent.as_posix() for name in own for parent in Path(name).parents}
    foreign = []
    for path in target.rglob("*"):
        name = path.relative_to(target).as_posix()
        if path.name in _FILE_BROWSERS_OWN or (name == MANIFEST and own):
            continue
        if path.is_symlink() or not (name in own_folders if path.is_dir() else name in own):
            foreign.append(name)
        elif name in own and own[name] != file_digest(path):
            foreign.append(f"{name} (changed since it was written)")
        if len(foreign) == 5:
            break
    if foreign:
        cause = f"this folder holds other things than earlier results, such as: {listed(sorted(foreign))}."
        raise InputError.at(str(folder), cause, "Nothing was changed. Give -o a new folder, or move those out.")
    if Path.cwd().is_relative_to(target) or os.path.ismount(target):
        cause = "this folder is in use as the current folder or a mount, so it cannot be replaced whole."
        raise InputError.at(str(folder), cause, f"Name a folder inside it, such as -o {folder / 'results'}.")


def _unwritable(folder: Path, error: Exception) -> InputError:
    cause = f"this cannot be written: {getattr(error, 'strerror', None) or error}."
    return InputError.at(str(folder), cause, "Give -o a folder that you can write to, on a disk with room.")
