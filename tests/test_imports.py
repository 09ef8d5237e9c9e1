"""Which part may import which, and which libraries. Imports in functions and for type checking count too."""

import ast
import graphlib
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from floors import declared_floors

ROOT = Path(__file__).parent.parent
# Each may import those before it, and none after.
LAYERS = {
    "simulators": "lazy cores progress errors seeds bands file_systems files reading language inputs schedules risks "
    "reproduction compiler kernels path_checks ode markov simulation outcomes control scenarios analysis __init__",
    "estimation": "home discovery number_text toml_text conversion executor reading late_reports sources parameters "
    "observations study stay_forms drafting inference prognosis results report projection diagnostics updates stages "
    "public_results papers regions plans scenarios backtesting nowcasting "
    "analyses rebuilding record_rates pipeline __init__",
    "epicalib": "__init__ cli __main__",
}
ORDER = [f"{package}.{name}" for package, names in LAYERS.items() for name in names.split()]
ORDER.append("estimation.cli")  # the command line's first name, which nothing imports
CONFINED = {
    "arviz": {"estimation.inference"},
    "casadi": {"simulators.control"},
    "dask": {"estimation.executor"},
    "distributed": {"estimation.executor"},
    "gillespy2": {"simulators.language", "simulators.markov"},
    "libsbml": {"simulators.language"},
    "matplotlib": {"estimation.report", "estimation.papers", "estimation.public_results"},  # the last for types alone
    "nutpie": {"estimation.inference"},
    "pymc": {"estimation.inference"},
    "pytensor": {"estimation.inference"},
    "typer": {"epicalib.cli"},
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in LAYERS
    for path in (ROOT / package).rglob("*.py")
}


def library(name):
    return name.partition(".")[0]


def layer(module):
    return ".".join(module.split(".")[:2])


def module_behind(name):
    """Return the file of ours that an imported name comes from, or the name itself if it is another library's."""
    if library(name) not in LAYERS:
        return name
    parent = name.rpartition(".")[0]
    return next(module for module in (name, f"{name}.__init__", parent, f"{parent}.__init__") if module in FILES)


def all_imports():
    for module, path in FILES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield module, module_behind(prefix + alias.name)


IMPORTS = sorted(set(all_imports()))
INSIDE = [(module, imported) for module, imported in IMPORTS if imported in FILES]


def test_imports_point_one_way():
    assert {layer(module) for module in FILES} == set(ORDER)
    upward = [pair for pair in INSIDE if ORDER.index(layer(pair[1])) > ORDER.index(layer(pair[0]))]
    assert not upward


@pytest.mark.parametrize("depth", [3, None], ids=["sub-folders", "files"])
def test_no_import_circle(depth):
    graph = defaultdict(set)
    for pair in INSIDE:
        importer, imported = (".".join(module.split(".")[:depth]) for module in pair)
        if importer != imported:
            graph[importer].add(imported)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_the_large_libraries_stay_in_their_layers():
    users = {name: {layer(module) for module, imported in IMPORTS if library(imported) == name} for name in CONFINED}
    assert users == CONFINED


def test_the_declared_libraries_are_the_imported_ones():
    imported = {library(name) for _, name in IMPORTS} - sys.stdlib_module_names - LAYERS.keys()
    imported.remove("IPython")  # imported only in a method that IPython calls
    imported.add("h5netcdf")  # named as xarray's engine
    import_names = {"pillow": "PIL", "python-libsbml": "libsbml"}
    assert imported == {import_names.get(name, name.replace("-", "_")) for name in declared_floors()}
