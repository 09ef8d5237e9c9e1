"""Finding the implementations of an interface, so that a new one needs no line in any other file."""

from __future__ import annotations

import importlib
import importlib.util
import pkgutil
from typing import Any


def subclasses_by(attribute: str, base: Any, package: str, in_file: str | None = None) -> dict[str, Any]:
    """Return the subclasses of ``base`` in the files of a ``package``, by the ``attribute`` that each sets itself.

    With ``in_file``, look instead in the file of that name in each of the package's folders.
    """
    subclasses = {}
    for module in _modules(package, in_file):
        for member in vars(importlib.import_module(module)).values():
            if isinstance(member, type) and issubclass(member, base) and attribute in vars(member):
                subclasses[vars(member)[attribute]] = member
    return subclasses


def _modules(package: str, in_file: str | None) -> list[str]:
    children = pkgutil.iter_modules(importlib.import_module(package).__path__)
    if in_file is None:
        return [f"{package}.{child.name}" for child in children]
    candidates = [f"{package}.{child.name}.{in_file}" for child in children if child.ispkg]
    return [module for module in candidates if importlib.util.find_spec(module) is not None]
