"""The Python reference, which mkdocstrings makes from the docstrings of the public names."""

import inspect
import json
import re
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

import griffe

import epicalib
import estimation
import simulators

# The package `epicalib` finds its names as it runs, so their docstrings are read where they are imported.
PUBLIC_PATHS = {name: f"{package.__name__}.{name}" for package in (estimation, simulators) for name in package.__all__}
MADE_BY_USERS = ("Curve", "Draws", "Likelihood", "Schedule", "Solver")  # functions return the other classes
METHODS_AND_PROPERTIES = (FunctionType, classmethod, property, cached_property)
SPHINX_ROLE = re.compile(r":(?:func|class|meth|attr|data):`(?:epicalib\.)?([\w.]+)`")


def python_reference(root: Path) -> str:
    """Return an entry for each name in the table that ends docs/python.md, under the heading of its row."""
    table = (root / "docs" / "python.md").read_text(encoding="utf-8").partition("## All the names")[2]
    contract = (root / "tests" / "released" / "contract.txt").read_text(encoding="utf-8")
    blocks = []
    for purpose, names in re.findall(r"^\| (.+?) \| (`.+) \|$", table, re.MULTILINE):
        heading = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", purpose)
        blocks.append(f"## {heading}")
        blocks += [entry(name, contract) for name in re.findall(r"`(\w+)`", names)]
    return "\n" + "\n\n".join(blocks) + "\n"


def entry(name: str, contract: str) -> str:
    """A class shows its released methods and properties that have docstrings. The rest are for the package itself."""
    path = PUBLIC_PATHS[name]
    members = []
    for member in re.findall(rf"^{path}\.(\w+)$", contract, re.MULTILINE):
        value = inspect.getattr_static(getattr(epicalib, name), member, None)
        if isinstance(value, METHODS_AND_PROPERTIES) and value.__doc__:
            members.append(member)
    options = {"members": members, "merge_init_into_class": name in MADE_BY_USERS}
    return f"::: {path}\n    options: {json.dumps(options)}"


class LinkRoles(griffe.Extension):
    """Turn a Sphinx role in a docstring into a link if it names something public, and otherwise into code."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = SPHINX_ROLE.sub(role_as_markdown, obj.docstring.value)


def role_as_markdown(role: re.Match) -> str:
    name = role[1]
    if name in PUBLIC_PATHS:
        return f"[`{name}`](#{PUBLIC_PATHS[name]})"
    return f"`{name}`"
