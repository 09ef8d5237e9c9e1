"""The wheel that is built from the source distribution, and an install from a git URL."""

import json
import shutil
from importlib import metadata
from pathlib import Path

import installed_wheel
import late_reporting
import numpy as np
import pandas as pd
import pytest

from simulators.files import cache_folder

pytestmark = pytest.mark.slow

PACKAGES = {"epicalib", "simulators", "estimation", "epicalib_data"}


def assert_ended_well_and_quietly(status, messages):
    assert status == 0, messages
    assert not [word for word in ("matplotlib", "pytensor", "numba", ".py:") if word in messages.lower()]


@pytest.mark.fitting
def test_it_holds_the_typed_packages_and_the_data(wheel):
    installed = {path.name for path in wheel.site.iterdir()}
    packages = installed - {"bin", f"epicalib-{metadata.version('epicalib')}.dist-info"}
    assert packages == PACKAGES
    assert all((wheel.site / package / "py.typed").is_file() for package in ("epicalib", "simulators", "estimation"))
    done = wheel.run("examples")
    assert_ended_well_and_quietly(done.returncode, done.stderr)
    assert Path(json.loads(done.stdout)["examples"]["porto_alegre"]["file"]).is_relative_to(wheel.site)


@pytest.mark.fitting
def test_it_runs_the_main_job_with_no_compiler_and_no_home(wheel, demo):
    assert_ended_well_and_quietly(demo.status, demo.err)
    assert demo.json["control"]["converged"]
    assert (wheel.demo_folder / "report.html").is_file()
    assert wheel.stamps() == wheel.demo_record()["stamps_before"]


def finished_json(wheel, *words):
    done = wheel.run(*words, cache=cache_folder())
    assert_ended_well_and_quietly(done.returncode, done.stderr)
    return json.loads(done.stdout)


def test_it_drafts_a_study_and_nowcasts_it(wheel, tmp_path):
    rows = late_reporting.line_list(np.full(42, 100), np.random.default_rng(1))
    known = rows[rows["reported"] <= rows["onset"].max()]
    late_reporting.by_both_dates(known).to_csv(tmp_path / "cases.csv", index=False)
    study, table = tmp_path / "study.toml", tmp_path / "nowcast.csv"
    finished_json(wheel, "init", tmp_path / "cases.csv", "--population", "500000", "--disease", "mpox", "-o", study)
    finished_json(wheel, "nowcast", study, "--seed", "1", "-o", table)
    last_day = pd.read_csv(table).query("horizon == 0").set_index("output_type_id")["value"]
    reported_so_far = (known["onset"] == known["onset"].max()).sum()
    assert reported_so_far < last_day[0.01] < 100 < last_day[0.99] < 200


def test_it_compares_scenarios(wheel, demo, tmp_path, write):
    write("options.toml", '[outcomes]\ncases = "infection"\n[scenarios.closure]\nchanges = [{ set = { u2 = 0.4 } }]')
    paths = [tmp_path / "results", tmp_path / "options.toml", "-o", tmp_path / "options"]
    compared = finished_json(wheel, "scenarios", *paths, "--horizon", "30", "--seed", "1")["scenarios"]
    cases = {name: scenario["outcomes"]["cases"]["median"] for name, scenario in compared.items()}
    assert 0 < cases["closure"] < 0.6 * cases["baseline"]  # 40% less transmission, and fewer people to transmit
    assert (tmp_path / "options" / "report.html").is_file()


@pytest.mark.skipif(shutil.which("git") is None, reason="git is not on the PATH")
def test_a_git_url_installs_the_same_files(wheel, tmp_path):
    def contents(site):
        files = [path for package in PACKAGES for path in (site / package).rglob("*") if path.is_file()]
        return {path.relative_to(site): path.read_bytes() for path in files if path.suffix != ".pyc"}

    installed_wheel.install(installed_wheel.git_url_of_checkout(tmp_path / "epicalib.git"), tmp_path / "site")
    assert contents(tmp_path / "site") == contents(wheel.site)


def test_it_draws_a_report_with_no_cache_either(wheel, demo, tmp_path):
    report = tmp_path / "results" / "report.html"
    report.unlink()
    done = wheel.run("report", report.parent)
    assert_ended_well_and_quietly(done.returncode, done.stderr)
    assert report.is_file()
    assert wheel.stamps() == wheel.demo_record()["stamps_before"]
