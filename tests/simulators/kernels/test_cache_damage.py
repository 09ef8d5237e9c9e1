"""A cache that is damaged, full or out of date. One tiny kernel stands for all, since they share the code."""

import ast
import errno
import gc
import importlib
import importlib.util
import inspect
import shutil
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching

from simulators import files
from simulators.kernels.runtime import cache, cache_key

ROOT = Path(__file__).parents[3]
SOURCE = "def triple(x):\n    return 3.0 * x + 0.125\n"
SIGNATURE = numba.float64(numba.float64)


@pytest.fixture
def fresh_start(tmp_path, monkeypatch):
    """Return a function that builds the kernel as a new process would."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)

    def build():
        module = cache.generated_module(SOURCE)
        cache_key._read.cache_clear()
        kernel = cache.c_function(module.triple, SIGNATURE)
        del sys.modules[module.__name__]  # only now, since numba imports a kernel's module as it loads the kernel
        assert kernel.ctypes(2.0) == 6.125
        return kernel

    return build


def flip_the_constant(path):
    """In machine code this gives a wrong number and no error."""
    content, constant = path.read_bytes(), np.float64(0.125).tobytes()
    middle = len(content) // 2
    flipped = content[:middle] + bytes(byte ^ 16 for byte in content[middle : middle + 1]) + content[middle + 1 :]
    path.write_bytes(content.replace(constant, np.float64(0.25).tobytes()) if constant in content else flipped)


def make_a_folder(path):
    path.unlink()
    path.mkdir()


DAMAGE = {
    "flipped": flip_the_constant,
    "cut short": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "emptied": lambda path: path.write_bytes(b""),
    "gone": Path.unlink,
    "a folder": make_a_folder,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_each_damaged_file_is_mended(fresh_start, tmp_path, damage):
    fresh_start()
    cached = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {".py", ".nbi", ".nbc", ""} <= {path.suffix for path in cached}
    for path in cached:
        DAMAGE[damage](path)
        fresh_start()
        assert fresh_start().cache_hits == 1, path


def test_a_file_in_the_place_of_a_folder_is_mended(fresh_start, tmp_path):
    fresh_start()
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        shutil.rmtree(folder)
        folder.write_bytes(b"x")
        fresh_start()
        assert fresh_start().cache_hits == 1, folder


@pytest.mark.parametrize("target", [(caching.IndexDataCacheFile, "_save_data"), (Path, "open"), (Path, "mkdir")])
def test_a_full_disk_only_costs_the_cache(fresh_start, monkeypatch, target):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(*target, no_space)
        assert fresh_start().cache_hits == 0
    fresh_start()
    assert fresh_start().cache_hits == 1


def test_an_install_in_another_folder_uses_the_same_kernels(write, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    hits = []
    for folder in ("here", "there"):
        spec = importlib.util.spec_from_file_location("installed", tmp_path / write(f"{folder}/installed.py", SOURCE))
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "installed", module)
        spec.loader.exec_module(module)
        kernel = cache.c_function(module.triple, SIGNATURE)
        assert kernel.ctypes(2.0) == 6.125
        hits.append(kernel.cache_hits)
    assert hits == [0, 1]


def test_a_cache_that_cannot_be_made_gives_way_to_a_temporary_one(fresh_start, write, tmp_path, monkeypatch):
    monkeypatch.setenv("EPICALIB_CACHE", str(tmp_path / write("file", "") / "cache"))
    temporary = files.cache_folder.__wrapped__()
    assert temporary.parent == Path(tempfile.gettempdir())
    monkeypatch.setattr(cache, "cache_folder", lambda: temporary)
    assert [fresh_start().cache_hits, fresh_start().cache_hits] == [0, 1]


def test_compiling_leaves_the_settings_of_numba_and_the_collector_as_they_were(fresh_start):
    def settings():
        return numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES, gc.isenabled()

    before = settings()
    fresh_start()
    assert settings() == before


def test_a_constant_two_imports_away_and_a_librarys_version_are_in_the_key(write, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write("made_up/__init__.py", "")
    write("made_up/far/away.py", "FACTOR = 2.0\n")
    write("made_up/near/relay.py", "from ..far import away\nFACTOR = away.FACTOR\n")
    write("made_up/kernels/scaling.py", "from made_up.near.relay import FACTOR\ndef scale(x):\n    return FACTOR * x\n")
    function, keys = importlib.import_module("made_up.kernels.scaling").scale, set()
    for change in (
        lambda: None,
        lambda: write("made_up/far/away.py", "FACTOR = 3.0\n"),
        lambda: monkeypatch.setattr(np, "__version__", "99"),
    ):
        change()
        cache_key._read.cache_clear()
        keys.add(cache_key.cache_key(function))
    assert len(keys) == 3


def modules_that_mention(*words):
    for path in (path for package in ("simulators", "estimation") for path in (ROOT / package).rglob("*.py")):
        if any(word in (text := path.read_text(encoding="utf-8")) for word in words):
            yield ".".join(path.relative_to(ROOT).with_suffix("").parts), text


def functions_behind(function, seen):
    """Follow the names in a function's code to the functions that numba would compile with it."""
    seen.add(function)
    names = function.__code__.co_names
    values = [function.__globals__.get(name) for name in names]
    values += [vars(value).get(name) for value in values if inspect.ismodule(value) for name in names]
    for value in values:
        called = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
        if inspect.isfunction(called) and called not in seen and is_ours(called):
            functions_behind(called, seen)
    return seen


def is_ours(function):
    return function.__module__.startswith(("simulators.", "estimation."))


def test_every_kernels_key_covers_all_that_it_calls():
    crossings = set()
    for name, _ in modules_that_mention("import numba", "runtime.cache import"):
        for value in vars(importlib.import_module(name)).values():
            function = inspect.unwrap(value) if inspect.isfunction(value) else None
            if function and function.__module__ == name:
                used = {called.__module__ for called in functions_behind(function, set())}
                assert used <= cache_key.source_files(function).keys(), (name, function.__name__)
                crossings |= {(name, module) for module in used}
    assert ("estimation.inference.processes.ode_kernel", "simulators.kernels.ode.implicit") in crossings


def test_nothing_asks_numba_for_a_cache_of_its_own():
    asking = {
        name
        for name, text in modules_that_mention("cache")
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.keyword) and node.arg == "cache" and "numba" in text
    }
    assert asking == {"simulators.kernels.runtime.cache"}
