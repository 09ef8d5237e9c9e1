"""The key under which a kernel is cached.

It covers the kernel's source, every file of ours that this imports, directly or not, and the compiler's own files.
"""

from __future__ import annotations

import ast
import functools
import hashlib
import importlib.util
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import llvmlite

_SIMULATORS = Path(__file__).parents[2]
_IMPORT_STATEMENT = re.compile(rb"^(?:from [\w.]+ import (?:\([^)]*\)|[\w, ]+)|import [\w.]+)", re.MULTILINE)
_KEY_LENGTH = 24  # hexadecimal digits


class _Source(NamedTuple):
    digest: bytes
    imported_names: list[str]


def cache_key(function: Callable, *settings: object) -> str:
    """The ``settings`` count by their ``repr``."""
    described = (llvmlite.__version__, function.__module__, function.__qualname__, settings)
    digest = hashlib.sha256(repr(described).encode() + _compiler_digest())
    for module, source in sorted(sources_of(function).items()):
        digest.update(module.encode() + source.digest)
    return digest.hexdigest()[:_KEY_LENGTH]


def sources_of(function: Callable) -> dict[str, _Source]:
    """Return the sources that a function may be made from, by the names of their modules."""
    file, generated = Path(function.__code__.co_filename), function.__globals__.get("__source__")
    package, *submodules = function.__module__.split(".")
    package_folders = {"simulators": _SIMULATORS}
    if submodules:
        package_folders[package] = file.parents[len(submodules) - 1]
    sources = {function.__module__: _read(file) if generated is None else _parsed(generated.encode())}
    unread = [(function.__module__, file)]
    while unread:
        module, file = unread.pop()
        parent = module if file.name == "__init__.py" else module.rpartition(".")[0]
        for imported in sources[module].imported_names:
            name = importlib.util.resolve_name(imported, parent)
            top = name.partition(".")[0]
            if top not in package_folders or name in sources:
                continue
            path = _module_file(package_folders[top], name)
            if path is not None:
                sources[name] = _read(path)
                unread.append((name, path))
    return sources


@functools.cache
def _compiler_digest() -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_SIMULATORS.glob("compiler/*.py")))).digest()


@functools.cache
def _module_file(package_folder: Path, name: str) -> Path | None:
    stem = package_folder.joinpath(*name.split(".")[1:])
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        if path.is_file():
            return path
    return None


@functools.cache
def _read(path: Path) -> _Source:
    return _parsed(path.read_bytes())


def _parsed(content: bytes) -> _Source:
    """A kernel can use only what is imported at the top of its file. Parsing the rest would take far longer."""
    statements = b"\n".join(_IMPORT_STATEMENT.findall(content))
    return _Source(hashlib.sha256(content).digest(), list(_imported_names(ast.parse(statements))))


def _imported_names(statements: ast.Module) -> Iterator[str]:
    for node in statements.body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield module
            separator = "." if node.module else ""
            yield from (module + separator + alias.name for alias in node.names)  # each may be a module itself
