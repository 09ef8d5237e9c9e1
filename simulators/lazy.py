"""Public names that are imported on first use, so that ``--help`` does not wait for numba or PyMC."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def lazy_exports(package: str, exports: Mapping[str, list[str]]) -> tuple[Callable, Callable]:
    """Return ``__getattr__`` and ``__dir__`` for ``package``, which find each name in the module that exports it."""
    homes = {name: module for module, names in exports.items() for name in names}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name], package), name)

    return find, lambda: sorted({*homes, *vars(sys.modules[package])})
