import os
import subprocess
import sys

import pytest

from simulators import load_model, optimal_plan, simulate
from simulators.files import cache_folder
from simulators.kernels.loops import functions
from simulators.kernels.runtime import cache

SCRIPT = "import simulators; print(simulators.simulate('sir', 50, method='ssa', seed=1).paths.iloc[-1].tolist())"


def start(cache):
    environment = {**os.environ, "EPICALIB_CACHE": str(cache)}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_processes_fill_the_cache_at_once_reuse_it_and_mend_it(tmp_path):
    expected = f"{simulate('sir', 50, method='ssa', seed=1).paths.iloc[-1].tolist()}\n"
    assert [process.communicate()[0] for process in [start(tmp_path) for _ in range(3)]] == [expected] * 3

    compiled = {path: path.stat().st_mtime_ns for path in tmp_path.glob("kernels/*")}
    assert compiled
    assert start(tmp_path).communicate()[0] == expected
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("kernels/*")} == compiled

    for path in compiled:
        path.write_bytes(path.read_bytes()[:40])
    assert start(tmp_path).communicate()[0] == expected


def test_other_values_compile_nothing_new():
    simulate("sir", 5)
    before = cache.c_function.cache_info().misses
    simulate("sir", 9, values={"beta": 0.123, "N": 77})
    assert cache.c_function.cache_info().misses == before > 0


def test_no_text_of_the_users_reaches_generated_source(monkeypatch):
    sources = []
    monkeypatch.setattr(
        functions, "generated_module", lambda source: sources.append(source) or cache.generated_module(source)
    )
    model = {
        "parameters": {"secret": 1},
        "states": {"os": 3},
        "transitions": {"a secret": {"to": "os", "rate": "0.375 * secret"}},
    }
    assert simulate(load_model(model), 2).paths["os"].iloc[-1] == pytest.approx(3.75)
    assert sources
    assert not any("secret" in source for source in sources)


def test_paths_in_the_cache_are_short_enough_for_windows():
    optimal_plan("sir")
    root = "C:/Users/a.rather.long.user.name/AppData/Local/epicalib/Cache/kernels/"
    assert 100 < max(len(root + path.name) for path in cache_folder().glob("kernels/*")) < 260
