"""Compiling with numba into a cache on disk that several processes can fill at once."""

from __future__ import annotations

import base64
import functools
import hashlib
import importlib.util
import inspect
import shutil
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

from simulators.files import cache_folder, writing

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy"}
_COMPILING = threading.RLock()


def helper(function: Function) -> Function:
    """Mark a function that only compiled code calls, and that makes no array. It is cached as part of its callers.

    Without numba's reference counting, taking a row of an array costs nothing.
    """
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like :func:`helper`, for a small function in a loop that must vectorise."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def absorbed(function: Function) -> Function:
    """Like :func:`helper`, for a function that is typed once, and that LLVM then copies into each caller."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(
        function
    )


def allocating_helper(function: Function) -> Function:
    """Like :func:`helper`, for a function that makes or returns arrays."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True, **_OPTIONS)(function)


def entry_point(function: Function) -> Function:
    """Mark a function that Python calls. It is compiled, or loaded, at its first call."""
    compiled: list[Callable] = []

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not compiled:
            signature = tuple(map(numba.typeof, arguments))
            compiled.append(_build(function, numba.njit([signature], cache=True, nogil=True, **_OPTIONS)))
        return compiled[0](*arguments)

    return cast(Function, call)


@functools.cache
def c_function(function: Callable, signature: Any) -> Any:
    """Compile to a C function, whose ``address`` stays valid until the process ends."""
    return _build(function, numba.cfunc(signature, cache=True, **_OPTIONS))


def generated_module(source: str) -> ModuleType:
    """Import generated source from a file named by its hash, so that equal source is compiled once."""
    name = "k" + _short(hashlib.sha256(source.encode()).digest(), 16)
    with _COMPILING:
        if name not in sys.modules:
            path = cache_folder() / name / f"{name}.py"
            path.parent.mkdir(exist_ok=True)
            with FileLock(path.with_suffix(".lock")):
                # Writing it again would change its time stamp, and numba would then drop its cache.
                if not path.is_file() or path.read_bytes() != source.encode():
                    with writing(path) as stream:
                        stream.write(source)
            specification = importlib.util.spec_from_file_location(name, path)
            assert specification is not None
            module = importlib.util.module_from_spec(specification)
            exec(compile(source, path, "exec"), module.__dict__)
            sys.modules[name] = module
        return sys.modules[name]


@functools.cache
def _fingerprint(folder: Path) -> str:
    """numba notices a change to a function's own file, but not to the files of the functions it calls."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for path in sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(path.read_bytes())
    return _short(digest.digest(), 8)


def _short(digest: bytes, length: int) -> str:
    """numba repeats these names in its paths, and Windows allows a path 259 characters."""
    return base64.b32encode(digest).decode().lower()[:length]


def _build(function: Callable, compiler: Callable) -> Any:
    folder = cache_folder() / "compiled" / f"{function.__name__}-{_fingerprint(Path(inspect.getfile(function)).parent)}"
    folder.parent.mkdir(exist_ok=True)
    with _COMPILING, FileLock(folder.with_suffix(".lock")):
        was_cached, usual_folder = folder.exists(), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            return compiler(function)
        except Exception:
            if not was_cached:
                raise
            shutil.rmtree(folder)  # a damaged cache file can raise nearly anything when it is unpickled
            return compiler(function)
        finally:
            numba.config.CACHE_DIR = usual_folder
