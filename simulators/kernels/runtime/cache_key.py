"""The key under which a kernel is cached.

numba notices a change to a function's own file, but not to the functions and constants that it takes from others.
So the key covers the kernel's file and every file of ours that it imports, directly or not.
"""

from __future__ import annotations

import ast
import base64
import functools
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numba
import numpy as np
import scipy

_SIMULATORS = Path(__file__).parents[2]


class _SourceFile(NamedTuple):
    digest: bytes
    imported_names: list[str]


def cache_key(function: Callable) -> str:
    versions = [sys.version, *(library.__version__ for library in (numba, llvmlite, np, scipy))]
    digest = hashlib.sha256(repr(versions).encode())
    for module, path in sorted(source_files(function).items()):
        digest.update(module.encode() + _read(path).digest)
    digest.update(function.__module__.encode())
    return short_name(digest.digest(), 8)


def source_files(function: Callable) -> dict[str, Path]:
    """Return the files that a function may be made from, by the names of their modules."""
    file = Path(inspect.getfile(function))
    package, *submodules = function.__module__.split(".")
    package_folders = {"simulators": _SIMULATORS}
    if submodules:
        package_folders[package] = file.parents[len(submodules) - 1]
    files = {function.__module__: file}
    unread = [function.__module__]
    while unread:
        module = unread.pop()
        parent = module if files[module].name == "__init__.py" else module.rpartition(".")[0]
        for imported in _read(files[module]).imported_names:
            name = importlib.util.resolve_name(imported, parent)
            top, *parts = name.split(".")
            if top not in package_folders or name in files:
                continue
            path = _module_file(package_folders[top].joinpath(*parts))
            if path is not None:
                files[name] = path
                unread.append(name)
    return files


def short_name(digest: bytes, length: int) -> str:
    """numba repeats these names in its paths, and Windows allows a path 259 characters."""
    return base64.b32encode(digest).decode().lower()[:length]


@functools.cache
def _module_file(stem: Path) -> Path | None:
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        if path.is_file():
            return path
    return None


@functools.cache
def _read(path: Path) -> _SourceFile:
    content = path.read_bytes()
    return _SourceFile(hashlib.sha256(content).digest(), list(_imported_names(ast.parse(content))))


def _imported_names(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        yield module
        separator = "." if node.module else ""
        yield from (module + separator + alias.name for alias in node.names)  # each may be a module itself
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported_names(child)
