"""Compiling kernels, through a cache on disk that several processes can fill at once.

The cache only saves time. What is damaged in it is made again, and if it cannot be used, kernels are compiled afresh.
"""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import shutil
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, cast

from numpy.typing import NDArray

from simulators.compiler import machine_code
from simulators.compiler.code import Module
from simulators.compiler.functions import c_function_text, entry_point_text
from simulators.compiler.types import Signature, Table
from simulators.errors import InputError
from simulators.files import cache_folder, writing
from simulators.kernels.runtime.cache_key import cache_key
from simulators.kernels.runtime.tables import laid_out

CHECKING_VARIABLE = "EPICALIB_CHECK_INDICES"

_COMPILING = threading.RLock()
_ENTRY_POINT = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.POINTER(ctypes.c_int64))
_CHECKSUM_SIZE = hashlib.sha256().digest_size


class CFunction(NamedTuple):
    """Its ``address`` stays valid until the process ends."""

    address: int
    was_cached: bool


@functools.cache
def c_function(function: Callable, signature: Signature) -> CFunction:
    return _build(function, signature, c_function_text)


def entry_point[Function: Callable[..., Any]](function: Function) -> Function:
    """Mark a function that Python calls. It runs without the GIL, and returns an integer or nothing.

    It takes numbers, contiguous arrays and named tuples of them, and is compiled at the first call with such types.
    """

    @functools.cache
    def compiled(arguments: Table) -> Any:
        return _ENTRY_POINT(_build(function, arguments, entry_point_text).address)

    @functools.wraps(function)
    def call(*arguments: Any) -> int:
        (table, words), result = laid_out(arguments), ctypes.c_int64()
        compiled(table)(words, result)
        return result.value

    return cast(Function, call)


@functools.cache
def generated_module(source: str) -> ModuleType:
    """Import generated source, so that equal source is compiled once."""
    module = ModuleType("generated")
    module.__dict__["__source__"] = source
    exec(compile(source, "generated", "exec"), module.__dict__)
    return module


def module_with_tables(source: str, tables: Mapping[str, NDArray]) -> ModuleType:
    """The same, for source that names arrays. A comment brings them into its key in the cache."""
    digest = hashlib.sha256()
    for name, table in tables.items():
        digest.update(repr((name, table.dtype, table.shape)).encode() + table.tobytes())
    module = generated_module(f"{source}\n# {digest.hexdigest()}\n")
    module.__dict__.update(tables)
    return module


def _build(function: Callable, types: Any, text_of: Callable[[Callable, Any, str, Module], str]) -> CFunction:
    with _COMPILING:
        checks_indices, processor = bool(os.environ.get(CHECKING_VARIABLE)), machine_code.processor()
        name = f"{function.__name__}-{cache_key(function, types, processor, checks_indices)}".lstrip("_")
        object_file = _read(name)
        was_cached = object_file is not None
        if object_file is None:
            module = Module(processor.features.split(","), checks_indices)
            object_file = machine_code.compiled(text_of(function, types, name, module))
            _keep(name, object_file)
        return CFunction(_loaded(object_file, name), was_cached)


@functools.cache
def _loaded(object_file: bytes, name: str) -> int:
    return machine_code.loaded(object_file, name)


def _path(name: str) -> Path:
    return cache_folder() / "kernels" / name


def _read(name: str) -> bytes | None:
    """Damaged machine code could give a wrong number and no error, so each file starts with its checksum."""
    try:
        content = _path(name).read_bytes()
    except OSError, InputError:
        return None
    checksum, object_file = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
    return object_file if checksum == _checksum(name, object_file) else None


def _keep(name: str, object_file: bytes) -> None:
    with suppress(OSError, InputError):
        path = _path(name)
        if path.parent.is_file():
            path.parent.unlink()
        if path.is_dir():
            shutil.rmtree(path)
        with writing(path, binary=True) as stream:
            stream.write(_checksum(name, object_file) + object_file)


def _checksum(name: str, object_file: bytes) -> bytes:
    return hashlib.sha256(name.encode() + object_file).digest()
