"""How many cores a computation may use."""

from __future__ import annotations

import os

CORES_VARIABLE = "EPICALIB_CORES"


def available_cores() -> int:
    """Return ``EPICALIB_CORES``, or else the cores that this process may run on."""
    stated = os.environ.get(CORES_VARIABLE, "")
    if stated.isdecimal() and int(stated) > 0:
        return int(stated)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
