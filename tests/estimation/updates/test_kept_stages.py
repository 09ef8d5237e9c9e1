"""An interrupted run, and the next one to its folder."""

import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from estimation import run
from estimation.results.folder import check_destination, whole_folder
from estimation.results.kept_stages import KeptStages

pytestmark = [pytest.mark.slow, pytest.mark.fitting]

COUNTS = [1012, 987, 1033, 968, 1001, 1049, 975, 994]
STAGES = Path(".out.stages-epicalib")
# It waits at the first stage after the posterior, so that the signal comes at a known place.
WAITING_RUN = """
import sys, time, epicalib
def say(line):
    print(line, flush=True)
    if line.startswith("Checking"):
        time.sleep(600)
epicalib.run("study.toml", "out", progress=say)
"""


def interrupted(study, at="Checking", **options):
    said = []

    def say(line):
        said.append(line)
        if line.startswith(at):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(study, "out", progress=say, **options)
    return said


def resumed(study, **options):
    """Return the results, and the stages that were not done again."""
    said = []
    results = run(study, "out", progress=said.append, **options)
    assert not STAGES.exists()
    return results, [line.partition("run's ")[2] for line in said if line.startswith("Using the interrupted")]


def assert_same(results, other):
    assert results.summary == other.summary and results.tables.keys() == other.tables.keys()
    for name, table in results.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)
    assert all(group.identical(other.groups[name]) for name, group in results.groups.items())


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")
def test_a_killed_run_goes_on_with_the_seed_that_it_drew_and_kept_no_rows(arrivals, write):
    write("study.toml", tomli_w.dumps(arrivals(COUNTS)))
    with subprocess.Popen([sys.executable, "-c", WAITING_RUN], stdout=subprocess.PIPE, text=True) as process:
        said = []
        for line in process.stdout:
            said.append(line)
            if line.startswith("Checking"):
                process.send_signal(signal.SIGKILL)
    seed = int(next(line for line in said if line.startswith("Seed")).split()[1].rstrip("."))
    check_destination(Path("beside"))  # which clears away the dead run's lock
    assert {path.name for path in Path().iterdir()} == {"study.toml", "counts.csv", STAGES.name}
    for path in (STAGES, *STAGES.iterdir()):
        assert not stat.S_IMODE(path.stat().st_mode) & 0o077
    for path in STAGES.iterdir():
        with np.load(path) as arrays:
            assert not any(np.isin(COUNTS, array).all() for array in arrays.values())
    results, used = resumed("study.toml")
    assert used == ["maximum likelihood", "peaks", "draws"]
    assert_same(results, run("study.toml", seed=seed))


def test_an_interrupted_update_in_place_keeps_the_previous_fit_and_its_bootstrap(arrivals):
    before, study = run(arrivals(COUNTS[:5]), "out", seed=1), arrivals(COUNTS)
    options = {"seed": 2, "bootstrap": 20}
    assert "stages are kept" in interrupted(study, "Sampling", previous="out", **options)[-1]
    results, used = resumed(study, previous="out", **options)
    assert used == ["maximum likelihood", "bootstrap of 20", "peaks"]
    assert_same(results, run(study, previous=before, **options))


def test_the_particle_filters_correction_is_kept(school):
    study = school(14, "boarding_school_stochastic")
    interrupted(study, seed=1)
    results, used = resumed(study, seed=1)
    assert "corrected draws" in used
    assert_same(results, run(study, seed=1))


def test_stages_of_other_data_another_study_seed_or_version_are_removed(arrivals, monkeypatch):
    def used_after(change):
        interrupted(arrivals(COUNTS), method="mle", seed=1)
        study, options = change()
        return resumed(study, **{"method": "mle", "seed": 1, **options})[1]

    def upgraded():
        monkeypatch.setattr("estimation.pipeline.versions", lambda: {"epicalib": "99"})
        return arrivals(COUNTS), {}

    assert used_after(lambda: (arrivals(COUNTS), {})) == ["maximum likelihood"]
    assert not used_after(lambda: (arrivals([1013, *COUNTS[1:]]), {}))
    assert not used_after(lambda: (arrivals(COUNTS, {"parameters": {"rate": {"between": [9, 9000]}}}), {}))
    assert not used_after(lambda: (arrivals(COUNTS), {"values": {"X": 3}}))
    assert not used_after(lambda: (arrivals(COUNTS), {"seed": 2}))
    assert not used_after(upgraded)


def test_damaged_stages_are_done_again(arrivals):
    study = arrivals(COUNTS)
    interrupted(study, seed=1)
    content = bytearray((STAGES / "draws.npz").read_bytes())
    content[1000] ^= 1  # in the first array of draws
    (STAGES / "draws.npz").write_bytes(content)
    (STAGES / "peaks.npz").write_bytes((STAGES / "peaks.npz").read_bytes()[:-30])
    results, used = resumed(study, seed=1)
    assert used == ["maximum likelihood"]
    assert_same(results, run(study, seed=1))


def test_a_file_that_holds_objects_is_not_loaded_and_other_results_take_the_stages_away():
    def stages():
        return KeptStages(Path("out"), "key", 1, print)

    stages().stage("one", lambda: np.ones(1))
    with np.load(STAGES / "one.npz") as arrays:
        with_objects = {**arrays, "array 0": np.array([{"an": "object"}])}
    np.savez(STAGES / "one.npz", **with_objects)
    assert stages().stage("one", lambda: 2.0) == 2.0
    with whole_folder(Path("out")):
        assert STAGES.exists()
    assert not STAGES.exists()


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_a_link_in_the_stages_place_is_not_followed(write):
    write("mine/notes.txt", "mine")
    STAGES.symlink_to("mine")
    assert KeptStages(Path("out"), "key", 1, print).stage("one", lambda: 1.0) == 1.0
    assert [path.name for path in Path("mine").iterdir()] == ["notes.txt"]
