"""Finding the implementations of an interface, so that a new one needs no line in any other file."""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any


def subclasses_by(attribute: str, base: Any, package: str) -> dict[str, Any]:
    """Return the subclasses of ``base`` in the files of a ``package``, by the ``attribute`` that each sets itself."""
    subclasses = {}
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        for member in vars(importlib.import_module(f"{package}.{module.name}")).values():
            if isinstance(member, type) and issubclass(member, base) and attribute in vars(member):
                subclasses[vars(member)[attribute]] = member
    return subclasses
