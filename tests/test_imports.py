"""Which part may import which, and which libraries."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
# Each may import those before it, and none after.
LAYERS = {
    "simulators": "lazy cores progress errors seeds bands files language inputs schedules risks reproduction kernels "
    "path_checks ode markov simulation control analysis __init__",
    "estimation": "home number_text executor reading studies drafting likelihood estimators results projection "
    "assessment report papers stages regions rebuilding record_rates pipeline __init__ cli",
}
ORDER = [f"{package}.{name}" for package, names in LAYERS.items() for name in names.split()]
# Conveniences for the user, which import what they need when they are called.
UPWARD = {
    ("simulators.language.model", "simulators.markov"),
    ("estimation.results.plotting", "estimation.report"),
    ("estimation.assessment.backtests", "estimation.report"),
}
CONFINED = {
    "arviz": {"estimation.estimators"},
    "casadi": {"simulators.control"},
    "dask": {"estimation.executor"},
    "distributed": {"estimation.executor"},
    "gillespy2": {"simulators.markov"},
    "matplotlib": {"estimation.report", "estimation.papers", "estimation.results"},
    "nutpie": {"estimation.estimators"},
    "pymc": {"estimation.estimators"},
    "pytensor": {"estimation.estimators"},
    "typer": {"estimation.cli"},
}


def all_imports():
    for path in (path for package in LAYERS for path in (ROOT / package).rglob("*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((module, prefix + alias.name) for alias in node.names)


def layer(name):
    own = ".".join(name.split(".")[:2])
    return own if own in ORDER else f"{library(name)}.__init__"


def library(name):
    return name.partition(".")[0]


IMPORTS = sorted(set(all_imports()))


def test_imports_point_one_way():
    assert {".".join(module.split(".")[:2]) for module, _ in IMPORTS} == set(ORDER)
    inside = [(module, layer(name)) for module, name in IMPORTS if library(name) in LAYERS]
    assert {(module, to) for module, to in inside if ORDER.index(to) > ORDER.index(layer(module))} == UPWARD


def test_the_large_libraries_stay_in_their_layers():
    users = {own: {layer(module) for module, name in IMPORTS if library(name) == own} for own in CONFINED}
    assert users == CONFINED


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"[\w-]+", own)[0].replace("-", "_") for own in project["dependencies"]}
    declared.add("IPython")  # imported only in a method that IPython calls
    assert {library(name) for _, name in IMPORTS} - sys.stdlib_module_names - LAYERS.keys() <= declared
