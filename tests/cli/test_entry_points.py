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


@pytest.mark.parametrize("module", ["epicalib", "epicalib.cli", "estimation.cli"])
def test_each_module_runs_the_command_line(module):
    assert python("-m", module, "--version") == f"epicalib {PROJECT['version']}\n"


def test_the_command_line_keeps_its_first_name():
    assert (estimation.cli.app, estimation.cli.main) == (epicalib.cli.app, epicalib.cli.main)
