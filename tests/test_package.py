import json
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SETTINGS = ("EPICALIB_", "XDG_", "MPL", "PYTENSOR", "NUMBA")


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.slow
@pytest.mark.fitting
def test_a_wheel_from_the_source_distribution_runs_the_main_job_with_no_compiler_and_no_home(tmp_path):
    site, work = tmp_path / "sité packages", tmp_path / "São José"
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", tmp_path], cwd=ROOT, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-cache-dir", "--target", site, *tmp_path.glob("*.tar.gz")], check=True)
    packages = {path.name for path in site.iterdir()} - {"bin", f"epicalib-{metadata.version('epicalib')}.dist-info"}
    assert packages == {"epicalib", "simulators", "estimation", "epicalib_data"}
    assert all((site / package / "py.typed").is_file() for package in ("epicalib", "simulators", "estimation"))

    # Permissions do not stop root, but nobody can make a folder under a file.
    (tmp_path / "file").touch()
    work.mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(SETTINGS)}
    environment |= {"PYTHONPATH": str(site), "PATH": str(work), "HOME": str(tmp_path / "file" / "home")}
    installed = stamps(site)

    def run(*words):
        command = [sys.executable, "-m", "epicalib", *words, "--json"]
        done = subprocess.run(command, cwd=work, env=environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        assert not [word for word in ("matplotlib", "pytensor", "numba", ".py:") if word in done.stderr.lower()]
        return json.loads(done.stdout)

    assert Path(run("examples")["examples"]["porto_alegre"]["file"]).is_relative_to(site)
    assert run("run", "porto_alegre", "-o", "résultats 1", "--seed", "1")["control"]["converged"]
    assert (work / "résultats 1" / "report.html").is_file()
    assert stamps(site) == installed
