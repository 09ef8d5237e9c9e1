"""A cache that is damaged, full or out of date. One tiny kernel stands for all, since they share the code."""

import ctypes
import errno
import importlib
import importlib.util
import inspect
import shutil
import sys
import tempfile
from pathlib import Path

import llvmlite
import numpy as np
import pytest

from simulators import files
from simulators.compiler.marks import has_mark
from simulators.compiler.types import REAL, Signature
from simulators.kernels.runtime import cache, cache_key

ROOT = Path(__file__).parents[3]
SOURCE = "def triple(x):\n    return 3.0 * x + 0.125\n"
SIGNATURE = Signature(REAL, (REAL,))
CALLED = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)


@pytest.fixture
def fresh_start(tmp_path, monkeypatch):
    """Return a function that builds the kernel as a new process would."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)

    def build():
        kernel = cache.c_function.__wrapped__(cache.generated_module(SOURCE).triple, SIGNATURE)
        assert CALLED(kernel.address)(2.0) == 6.125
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
    assert cached
    for path in cached:
        DAMAGE[damage](path)
        fresh_start()
        assert fresh_start().was_cached, path


def test_a_file_in_the_place_of_a_folder_is_mended(fresh_start, tmp_path):
    fresh_start()
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        shutil.rmtree(folder)
        folder.write_bytes(b"x")
        fresh_start()
        assert fresh_start().was_cached, folder


@pytest.mark.parametrize("target", [(Path, "replace"), (Path, "open"), (Path, "mkdir")])
def test_a_full_disk_only_costs_the_cache(fresh_start, monkeypatch, target):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(*target, no_space)
        assert not fresh_start().was_cached
    fresh_start()
    assert fresh_start().was_cached


def test_an_install_in_another_folder_uses_the_same_kernels(write, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    hits = []
    for folder in ("here", "there"):
        spec = importlib.util.spec_from_file_location("installed", tmp_path / write(f"{folder}/installed.py", SOURCE))
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "installed", module)
        spec.loader.exec_module(module)
        kernel = cache.c_function(module.triple, SIGNATURE)
        assert CALLED(kernel.address)(2.0) == 6.125
        hits.append(kernel.was_cached)
    assert hits == [False, True]


def test_a_cache_that_cannot_be_made_gives_way_to_a_temporary_one(fresh_start, write, tmp_path, monkeypatch):
    monkeypatch.setenv("EPICALIB_CACHE", str(tmp_path / write("file", "") / "cache"))
    temporary = files.cache_folder.__wrapped__()
    assert temporary.parent == Path(tempfile.gettempdir())
    monkeypatch.setattr(cache, "cache_folder", lambda: temporary)
    assert [fresh_start().was_cached, fresh_start().was_cached] == [False, True]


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
        lambda: monkeypatch.setattr(llvmlite, "__version__", "99"),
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
    """Follow the names in a function's code to the functions that would be compiled with it."""
    seen.add(function)
    names = function.__code__.co_names
    values = [function.__globals__.get(name) for name in names]
    values += [vars(value).get(name) for value in values if inspect.ismodule(value) for name in names]
    for value in values:
        if has_mark(value, "helper") and value not in seen:
            functions_behind(value, seen)
    return seen


def test_every_kernels_key_covers_all_that_it_calls():
    crossings = set()
    for name, _ in modules_that_mention("compiler.marks import", "runtime.cache import", "runtime.pointers import"):
        for value in vars(importlib.import_module(name)).values():
            function = inspect.unwrap(value) if inspect.isfunction(value) else None
            if function and function.__module__ == name:
                used = {called.__module__ for called in functions_behind(function, set())}
                assert used <= cache_key.sources_of(function).keys(), (name, function.__name__)
                crossings |= {(name, module) for module in used}
    assert ("estimation.inference.processes.ode_kernel", "simulators.kernels.ode.implicit") in crossings
