"""Output folders that appear whole or not at all, and never take the place of anything that a person made."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from estimation.results.kept_stages import remove_stages
from estimation.results.locks import LOCK_ENDING, hidden_name, is_held_here, lock_path, locked, reserved
from estimation.results.manifest import MANIFEST, file_digest, read_manifest, write_manifest
from estimation.results.permissions import Access, restrict
from simulators.errors import InputError, listed
from simulators.file_systems import check_path_length, is_within, move, windows_remedy
from simulators.files import check_writable

DRAFT_ENDING = "-epicalib"

_ROOM_FOR_NAMES = 60  # what a draft's name and a figure's add to the path of a folder
_FILE_BROWSERS_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}
_LEFT_BY_A_RUN = re.compile(
    rf"\.(?P<name>.+?)(?:\.[0-9a-f]{{8}}{DRAFT_ENDING}(?:\.old)?|{re.escape(LOCK_ENDING)})", re.DOTALL
)


def check_destination(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be written or must not be replaced."""
    try:
        with reserved(folder):
            clear_leftovers(folder.resolve().parent)
            _refuse_foreign(folder)
        existing = next(parent for parent in folder.resolve().parents if parent.exists())
        check_writable(existing)
        check_path_length(len(str(folder.resolve())) + _ROOM_FOR_NAMES, existing)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise _unwritable(folder, error) from None


@contextmanager
def whole_folder(folder: Path, sources: Sequence[Access] = ()) -> Iterator[Path]:
    """Yield a draft beside ``folder``, which takes its place once the block has ended well.

    It gets no permission that one of the ``sources`` lacks.
    """
    target = folder.resolve()
    draft = target.parent / f"{hidden_name(target)}.{uuid.uuid4().hex[:8]}{DRAFT_ENDING}"
    with reserved(folder):
        try:
            draft.mkdir(parents=True)
            restrict([draft], draft, sources)
            yield draft
            write_manifest(draft, [path for path in draft.rglob("*") if path.is_file() and path != draft / MANIFEST])
            restrict(draft.rglob("*"), draft, sources)
        except BaseException as error:
            shutil.rmtree(draft, ignore_errors=True)
            if isinstance(error, OSError):
                raise _unwritable(folder, error) from None
            raise
        try:
            _refuse_foreign(folder)
            _swap(draft, target)
        except (InputError, OSError) as error:
            if isinstance(error, InputError):
                cause = error.problems[0].cause
            else:
                cause = f"it cannot be replaced: {error.strerror}."
            remedy = f"The new results are safe in '{draft}'. Rename that folder."
            if hint := windows_remedy(error):
                remedy = f"{hint} {remedy}"
            raise InputError.at(str(folder), cause, remedy) from None
        except BaseException:
            shutil.rmtree(draft, ignore_errors=True)
            raise
        remove_stages(folder)


def record(folder: Path, paths: list[Path]) -> None:
    """Add these files to the manifest as they are now, and open them to nobody who cannot use the folder."""
    write_manifest(folder, paths)
    restrict_like(folder, {folder / MANIFEST, *paths, *(path.parent for path in paths)})


def restrict_like(folder: Path, paths: Iterable[Path]) -> None:
    restrict(paths, folder, [Access.of_folder(folder)])


def clear_leftovers(parent: Path) -> None:
    """Remove the drafts and locks of killed runs. A run that is alive holds its lock, and is left alone."""
    try:
        names = [path.name for path in parent.iterdir()]
    except OSError:
        return
    matches = filter(None, map(_LEFT_BY_A_RUN.fullmatch, names))
    # Sorted backwards, a folder that was being replaced comes before the draft that was to replace it.
    for match in sorted(matches, key=lambda match: match[0], reverse=True):
        target = parent / match["name"]
        with suppress(OSError, NotImplementedError), ExitStack() as stack:  # filelock's Timeout is an OSError
            if not is_held_here(lock_path(target)):
                stack.enter_context(locked(lock_path(target)))
            _clear(parent / match[0], target)


def _clear(leftover: Path, target: Path) -> None:
    if leftover.is_symlink() or not leftover.is_dir():
        return
    if leftover.suffix == ".old":
        if not target.exists():  # killed between the two renamings, when both folders were whole
            draft = leftover.with_suffix("")
            newest_whole = draft if _is_finished(draft) else leftover
            newest_whole.rename(target)
        shutil.rmtree(leftover, ignore_errors=True)
    elif not _is_finished(leftover):
        shutil.rmtree(leftover)


def _is_finished(draft: Path) -> bool:
    """A draft's files are listed last. One that has its list may be what a message said was safe."""
    return bool(read_manifest(draft)["sha256"])


def _swap(draft: Path, target: Path) -> None:
    old = draft.with_name(f"{draft.name}.old")
    with suppress(FileNotFoundError):
        move(target, old)
    try:
        move(draft, target)
    except BaseException:
        with suppress(OSError):
            move(old, target)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _refuse_foreign(folder: Path) -> None:
    target = folder.resolve()
    if not target.exists():
        return
    if not target.is_dir():
        raise InputError.at(str(folder), "this is a file, not a folder.", "Give `output` the name of a new folder.")
    recorded = read_manifest(target)["sha256"]
    recorded_folders = {parent.as_posix() for name in recorded for parent in Path(name).parents}
    foreign = []
    for path in target.rglob("*"):
        name = path.relative_to(target).as_posix()
        if path.name in _FILE_BROWSERS_FILES or (name == MANIFEST and recorded):
            continue
        expected = recorded_folders if path.is_dir() else recorded
        if path.is_symlink() or name not in expected:
            foreign.append(name)
        elif name in recorded and recorded[name] != file_digest(path):
            foreign.append(f"{name} (changed since it was written)")
        if len(foreign) == 5:
            break
    if foreign:
        cause = f"this folder holds other things than earlier results, such as: {listed(sorted(foreign))}."
        raise InputError.at(str(folder), cause, "Nothing was changed. Give `output` a new folder, or move those out.")
    if is_within(Path.cwd(), target) or os.path.ismount(target):
        cause = "this folder is in use as the current folder or a mount, so it cannot be replaced whole."
        raise InputError.at(str(folder), cause, f"Give `output` a folder inside it, such as {folder / 'results'}.")


def _unwritable(folder: Path, error: Exception) -> InputError:
    cause = f"this cannot be written: {getattr(error, 'strerror', None) or error}."
    remedy = windows_remedy(error) or "Give `output` a folder that you can write to, on a disk with room."
    return InputError.at(str(folder), cause, remedy)
