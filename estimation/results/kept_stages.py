"""The finished stages of a run, kept beside its folder until that is written. Only whoever holds its lock uses them."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from estimation.inference.checkpoints import Checkpoints
from estimation.inference.likelihood.counting import current_cell
from estimation.results.locks import stages_path
from estimation.results.stage_files import read_header, read_value, write_stage

_ENDING = ".npz"


class KeptStages(Checkpoints):
    """``key`` is a digest of all that the stages rest on, but for the ``seed``. Any others are removed.

    Keeping them is a courtesy, so no fault of the disk or of a file stops the run: the stage is then worked out.
    """

    def __init__(self, folder: Path, key: str, seed: int, say: Callable[[str], None]) -> None:
        self._place, self._say = stages_path(folder.resolve()), say
        self._identity = {"key": key, "seed": seed}
        for path in _files(self._place):
            if not self._belongs(path):
                with suppress(OSError):
                    path.unlink()
        with suppress(OSError):
            self._place.rmdir()  # if nothing is left

    @contextmanager
    def noting_an_interruption(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            if any(map(self._belongs, _files(self._place))):
                self._say("Interrupted. The finished stages are kept: run the same again to go on from them")
            raise

    def stage[Value](
        self,
        name: str,
        compute: Callable[[], Value],
        classes: Sequence[type] = (),
        may_keep: Callable[[Value], bool] = lambda _: True,
    ) -> Value:
        path, gradients = self._place / f"{name}{_ENDING}", current_cell()
        if path in _files(self._place):
            try:
                header, value = read_header(path), read_value(path, classes)
                seconds, count = float(header["seconds"]), int(header["gradients"])
            except Exception:  # a damaged archive fails in many ways
                self._say(f"The interrupted run's {name} could not be read, so that stage is done again")
                with suppress(OSError):
                    path.unlink()
            else:
                self._say(f"Using the interrupted run's {name}")
                gradients[0] += count
                self.seconds_saved += seconds
                return value
        began, gradients_before = time.process_time(), int(gradients[0])
        value = compute()
        if may_keep(value):
            work = {"seconds": time.process_time() - began, "gradients": int(gradients[0]) - gradients_before}
            with suppress(OSError, TypeError):
                self._write(path, self._identity | work, value)
        return value

    def _belongs(self, path: Path) -> bool:
        return self._identity.items() <= _header(path).items()

    def _write(self, path: Path, header: dict[str, Any], value: Any) -> None:
        """They are for their owner alone, which is within whatever the data allow."""
        self._place.mkdir(mode=0o700, exist_ok=True)
        if not _is_ours(self._place):
            return
        unfinished = path.with_suffix(".part")
        try:
            with open(unfinished, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as stream:
                write_stage(stream, header, value)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


def kept_seed(folder: Path, key: str) -> int | None:
    """Return the seed of an interrupted run to this folder, if it has this ``key``."""
    for header in map(_header, _files(stages_path(folder.resolve()))):
        if header.get("key") == key and isinstance(header.get("seed"), int):
            return header["seed"]
    return None


def remove_stages(folder: Path) -> None:
    place = stages_path(folder.resolve())
    if _is_ours(place):
        shutil.rmtree(place, ignore_errors=True)


def _is_ours(place: Path) -> bool:
    """In a folder that others can write to, such as /tmp, somebody else may have made one of this name."""
    with suppress(OSError):
        if place.is_dir() and not place.is_symlink():
            return os.name != "posix" or place.stat().st_uid == os.geteuid()
    return False


def _files(place: Path) -> list[Path]:
    with suppress(OSError):
        if _is_ours(place):
            return sorted(place.iterdir())
    return []


def _header(path: Path) -> dict[str, Any]:
    """That of a file that is damaged or unfinished is empty."""
    if path.suffix == _ENDING:
        with suppress(Exception):
            return read_header(path)
    return {}
