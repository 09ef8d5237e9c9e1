import os
import re
import subprocess
import sys

import pytest

from simulators import load_model, optimal_plan, simulate
from simulators.files import cache_folder

SCRIPT = "import simulators; print(simulators.simulate('sir', 50, method='ssa', seed=1).paths.iloc[-1].tolist())"


def start(cache):
    environment = {**os.environ, "EPICALIB_CACHE": str(cache)}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_processes_fill_the_cache_at_once_reuse_it_and_mend_it(tmp_path):
    expected = f"{simulate('sir', 50, method='ssa', seed=1).paths.iloc[-1].tolist()}\n"
    assert [process.communicate()[0] for process in [start(tmp_path) for _ in range(3)]] == [expected] * 3

    compiled = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb[ci]")}
    assert compiled
    assert start(tmp_path).communicate()[0] == expected
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb[ci]")} == compiled

    for path in compiled:
        path.write_bytes(path.read_bytes()[:40])
    assert start(tmp_path).communicate()[0] == expected


def test_other_values_compile_nothing_new():
    def loaded():
        return {name for name in sys.modules if re.fullmatch("k[a-z2-7]{16}", name)}

    simulate("sir", 5)
    before = loaded()
    simulate("sir", 9, values={"beta": 0.123, "N": 77})
    assert loaded() == before != set()


def test_no_text_of_the_users_reaches_generated_source():
    model = {
        "parameters": {"secret": 1},
        "states": {"os": 3},
        "transitions": {"a secret": {"to": "os", "rate": "secret"}},
    }
    assert simulate(load_model(model), 2).paths["os"].iloc[-1] == pytest.approx(5)
    sources = [path.read_text() for path in cache_folder().glob("k*/*.py")]
    assert sources
    assert not any("secret" in source for source in sources)


def test_paths_in_the_cache_are_short_enough_for_windows():
    optimal_plan("sir")
    root, unfinished = "C:/Users/a.rather.long.user.name/AppData/Local/epicalib/Cache/", ".tmp.0123456789abcdef"
    paths = [path.relative_to(cache_folder()) for path in cache_folder().glob("compiled/*/numba/*.nbc")]
    paths = [path for path in paths if path.name.partition(".")[0] in sys.modules]
    assert 120 < max(len(f"{root}{path}{unfinished}") for path in paths) < 260
