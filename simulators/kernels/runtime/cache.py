"""Compiling with numba into a cache on disk that several processes can fill at once.

The cache only saves time. What is damaged in it is made again, and if it cannot be used, kernels are compiled afresh.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numba
from filelock import BaseFileLock, FileLock
from numba.core.caching import UserProvidedCacheLocator

from simulators.errors import InputError
from simulators.files import cache_folder, check_writable, writing
from simulators.kernels.runtime.cache_key import cache_key, short_name

_TESTED_SERIES = "0.68."  # of numba: only with it are the private parts used that ``subroutines`` rests on
_OPTIONS = {"error_model": "numpy"}
_HELPER_OPTIONS = {"_nrt": False, "fastmath": False, "forceinline": False, **_OPTIONS}  # none is left to its caller
_CHECKSUM_FILE = "sha256"
_COMPILING = threading.RLock()


def _subroutine[Function: Callable[..., Any]](
    function: Function, options: dict[str, Any], plain_loops: bool = False
) -> Function:
    """With an untested numba, the function is compiled in the public way, which only takes longer."""
    if not numba.__version__.startswith(_TESTED_SERIES):
        return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(function)
    from simulators.kernels.runtime.subroutines import subroutine

    return subroutine(function, options, plain_loops)


def _kernel_options() -> dict[str, Any]:
    if not numba.__version__.startswith(_TESTED_SERIES):
        return _OPTIONS
    from simulators.kernels.runtime.subroutines import KernelCompiler

    return {"pipeline_class": KernelCompiler, **_OPTIONS}


def helper[Function: Callable[..., Any]](function: Function) -> Function:
    """Mark a function that only compiled code calls, and that makes no array. It is cached as part of its callers.

    Without numba's reference counting, taking a row of an array costs nothing.
    """
    return _subroutine(function, _HELPER_OPTIONS)


def plain_helper[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, where loops are short or hold vectors already. They compile much sooner left as they are."""
    return _subroutine(function, _HELPER_OPTIONS, plain_loops=True)


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, for a small function in a loop that must vectorise."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def force_inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, for a function that LLVM must copy into each caller."""
    return _subroutine(function, _HELPER_OPTIONS | {"forceinline": True})


def allocating_helper[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, for a function that makes or returns arrays."""
    return _subroutine(function, _HELPER_OPTIONS | {"_nrt": True})


def entry_point[Function: Callable[..., Any]](function: Function) -> Function:
    """Mark a function that Python calls. It is compiled, or loaded, at its first call."""
    compiled: Callable | None = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            signature = tuple(map(numba.typeof, arguments))
            compiled = _build(function, functools.partial(numba.njit, [signature], nogil=True, **_kernel_options()))
        return compiled(*arguments)

    return cast(Function, call)


@functools.cache
def c_function(function: Callable, signature: Any) -> Any:
    """Compile to a C function, whose ``address`` stays valid until the process ends."""
    return _build(function, functools.partial(numba.cfunc, signature, **_kernel_options()))


def generated_module(source: str) -> ModuleType:
    """Import generated source under a name made from its hash, so that equal source is compiled once."""
    name = "k" + short_name(hashlib.sha256(source.encode()).digest(), 16)
    with _COMPILING:
        if name not in sys.modules:
            module = ModuleType(name)
            try:
                module.__file__ = str(_stored_source(name, source))
            except OSError, InputError:
                module.__file__ = f"<{name}>"  # with no file, its functions are compiled without the cache
            exec(compile(source, module.__file__, "exec"), module.__dict__)
            sys.modules[name] = module
        return sys.modules[name]


def _stored_source(name: str, source: str) -> Path:
    """numba caches only what has a file. The file is never run, so damage to it can do no harm."""
    path = cache_folder() / name / f"{name}.py"
    with _locked(path):
        try:
            is_intact = path.read_bytes() == source.encode()
        except OSError:
            is_intact = False
        if not is_intact:
            _remove(path)
            with writing(path) as stream:
                stream.write(source)
    return path


def _build(function: Callable, compiler: Callable) -> Any:
    with _COMPILING, _garbage_collection_paused():
        try:
            return _build_cached(function, compiler)
        except Exception:
            # The cache may be full or out of reach. If the fault is in the function, it is raised again here.
            return compiler(cache=False)(function)


def _build_cached(function: Callable, compiler: Callable) -> Any:
    """numba runs whatever machine code it finds, so it is shown only a folder that matches its checksum."""
    folder = cache_folder() / "compiled" / f"{function.__name__}-{cache_key(function)}"
    with _locked(folder):
        try:
            checksum = _checksum(folder)
            is_intact = (folder / _CHECKSUM_FILE).read_bytes() == checksum
        except OSError:
            checksum, is_intact = b"", False
        if not is_intact:
            _remove(folder)
            folder.mkdir()
        check_writable(folder)
        try:
            with _numba_caching_in(folder):
                compiled = compiler(cache=True)(function)
        except Exception:
            _remove(folder)
            raise
        with suppress(OSError):  # without its checksum, the folder is made again next time
            new_checksum = _checksum(folder)
            if new_checksum != checksum or not is_intact:
                (folder / _CHECKSUM_FILE).write_bytes(new_checksum)
        return compiled


class _KernelLocator(UserProvidedCacheLocator):
    """numba files a kernel under its source's path. Our key covers the source's text, so all installs can share it."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return "numba"


@contextmanager
def _numba_caching_in(folder: Path) -> Iterator[None]:
    usual = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_DIR = str(folder)
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{_KernelLocator.__name__}"
    try:
        yield
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = usual


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """numba makes millions of objects, and searching them for cycles would take a tenth of a compilation."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.name != _CHECKSUM_FILE:
            digest.update(path.relative_to(folder).as_posix().encode())
            if path.is_file():
                digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest().encode()


def _locked(path: Path) -> BaseFileLock:
    """Return the lock on a file or folder of the cache, clearing whatever stands in the way of it."""
    lock = path.with_suffix(".lock")
    if path.parent.is_file():
        path.parent.unlink(missing_ok=True)
    if lock.is_dir():
        _remove(lock)
    path.parent.mkdir(exist_ok=True)
    return FileLock(lock)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
