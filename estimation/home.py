"""Somewhere for the libraries to write, when the home folder is read-only or missing."""

from __future__ import annotations

import os
import shlex
from contextlib import suppress
from pathlib import Path


def stand_in_for_home() -> None:
    """Without this, ArviZ and PyTensor fail as they are imported, and matplotlib warns. The user's settings stand."""
    with suppress(RuntimeError):  # no home is known
        if os.access(Path.home(), os.W_OK):
            return
    from simulators.files import cache_folder

    folder = cache_folder()
    for name, path in {"EPICALIB_CACHE": folder, "XDG_CACHE_HOME": folder, "MPLCONFIGDIR": folder / "mpl"}.items():
        os.environ[name] = os.environ.get(name) or str(path)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={shlex.quote(str(folder / 'pytensor'))},{flags}"
