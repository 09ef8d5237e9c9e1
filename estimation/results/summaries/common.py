"""What every summary has."""

from __future__ import annotations

import platform
from dataclasses import dataclass
from importlib import metadata

from estimation.results.formats import RESULTS_FORMAT
from estimation.results.json_objects import JsonObject

_LIBRARIES = ("epicalib", "numpy", "scipy", "sympy", "numba", "pymc", "pytensor", "nutpie", "arviz", "casadi")


@dataclass(frozen=True, kw_only=True)
class Summary(JsonObject):
    """The content of a ``summary.json``, and of what a command prints as JSON."""

    format: int = RESULTS_FORMAT
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Spread(JsonObject):
    """The draws of one number: their mean, their median, and their 2.5% and 97.5% quantiles."""

    mean: float
    lower: float
    median: float
    upper: float


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _LIBRARIES}
