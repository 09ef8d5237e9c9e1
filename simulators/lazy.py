"""Public names that are imported on first use, so that a quick command does not wait for SymPy or PyMC."""

from __future__ import annotations

import ast
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return ``__getattr__`` and ``__dir__`` for a package that imports its names under ``if TYPE_CHECKING``.

    Each of those imports is made when its name is first used. So Python and type checkers read the same list.
    """
    module = sys.modules[package]
    homes = _deferred_imports(inspect.getsource(module))

    def get_attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name]), name)

    def list_attributes() -> list[str]:
        return sorted({*homes, *vars(module)})

    return get_attribute, list_attributes


def _deferred_imports(source: str) -> dict[str, str]:
    """Return the module that each name comes from."""
    homes = {}
    for block in ast.parse(source).body:
        if isinstance(block, ast.If) and ast.unparse(block.test) == "TYPE_CHECKING":
            for statement in block.body:
                if isinstance(statement, ast.ImportFrom) and statement.module:
                    for alias in statement.names:
                        homes[alias.name] = statement.module
    return homes
