"""The ways in: ``import epicalib``, the two packages behind it, and each name of the command line."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import epicalib
import estimation.cli
import simulators

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def python(*words):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True).stdout


def test_epicalib_offers_the_very_objects_of_both_packages():
    assert set(epicalib.__all__) == {*simulators.__all__, *estimation.__all__}
    for package in (simulators, estimation):
        assert set(package.__all__) <= set(dir(package)) & set(dir(epicalib))
        for name in package.__all__:
            assert getattr(epicalib, name) is getattr(package, name)


@pytest.mark.parametrize("package", [epicalib, estimation, simulators])
def test_an_unknown_name_is_an_attribute_error(package):
    with pytest.raises(AttributeError, match=f"'{package.__name__}' has no attribute 'simulat'"):
        _ = package.simulat


def test_importing_epicalib_imports_no_library():
    loaded = python("-c", "import sys, epicalib; print(*sys.modules)").split()
    assert "epicalib" in loaded
    assert not {"numpy", "typer", "importlib.metadata"} & set(loaded)


@pytest.mark.slow
def test_a_draft_and_its_fit_do_without_the_slowest_imports(tmp_path):
    data = str(estimation.example_studies()["boarding_school"].with_name("in_bed.csv"))
    study, results = str(tmp_path / "study.toml"), str(tmp_path / "results")
    commands = [
        ["init", data, "--cases", "in_bed", "--population", "76300", "--disease", "influenza", "-o", study],
        ["check", study],
        ["run", "boarding_school", "-o", results, "--seed", "1"],
    ]
    script = f"import sys, epicalib.cli\nfor words in {commands}: epicalib.cli.app(words, standalone_mode=False)"
    loaded = python("-c", f"{script}\nprint(*sys.modules)").splitlines()[-1].split()
    assert {"estimation.drafting.draft", "estimation.report.page"} <= set(loaded)
    assert not {"scipy.stats", "arviz", "dask", "numba", "nutpie", "pymc"} & set(loaded)


@pytest.mark.parametrize("module", ["epicalib", "epicalib.cli", "estimation.cli"])
def test_each_module_runs_the_command_line(module):
    assert python("-m", module, "--version") == f"epicalib {PROJECT['version']}\n"


def test_the_command_line_keeps_its_first_name():
    assert (estimation.cli.app, estimation.cli.main) == (epicalib.cli.app, epicalib.cli.main)
