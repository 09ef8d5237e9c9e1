"""The wheel that is built from the source distribution."""

import json
from importlib import metadata
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def assert_ended_well_and_quietly(status, messages):
    assert status == 0, messages
    assert not [word for word in ("matplotlib", "pytensor", "numba", ".py:") if word in messages.lower()]


@pytest.mark.fitting
def test_it_holds_the_typed_packages_and_the_data(wheel):
    installed = {path.name for path in wheel.site.iterdir()}
    packages = installed - {"bin", f"epicalib-{metadata.version('epicalib')}.dist-info"}
    assert packages == {"epicalib", "simulators", "estimation", "epicalib_data"}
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


def test_it_draws_a_report_with_no_cache_either(wheel, demo, tmp_path):
    report = tmp_path / "results" / "report.html"
    report.unlink()
    done = wheel.run("report", report.parent)
    assert_ended_well_and_quietly(done.returncode, done.stderr)
    assert report.is_file()
    assert wheel.stamps() == wheel.demo_record()["stamps_before"]
