"""The model that a study names or holds, before the study's own values are put in."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from estimation.parameters.priors import read_prior
from simulators.errors import Problems
from simulators.language.model import Model
from simulators.language.model_file import read_model
from simulators.language.sections import Section, is_number

_TABLES_OF_NAMES = ("parameters", "definitions", "states", "controls", "strata")


def read_base_model(top: Section, folder: Path) -> Model:
    """Without a sound model, nothing else in the study can be judged, so its mistakes end the reading."""
    noted, model = len(top.problems), None
    source = top.data.get("model")
    if top.require("model", '"sir"') and (isinstance(source, Model | Mapping | os.PathLike) or top.text("model")):
        written = _with_parameters_of_study(top) if isinstance(source, Mapping) else top.data["model"]
        with top.problems.collecting():
            model = read_model(written, folder, top.problems, top.place("model"))
    elif source == "":
        top.complain("model", "the model's name is empty.", "Give a built-in name or a path.")
    if len(top.problems) > noted:
        top.problems.raise_if_any()
    assert model is not None
    return model


def _with_parameters_of_study(top: Section) -> Section:
    """Return the study's [model]. A name that it uses and lacks gets the study's number, or its prior's median."""
    model, given = top.table("model"), top.data.get("parameters")
    tables = [model.data.get(table, {}) for table in _TABLES_OF_NAMES]
    if "extends" in model or not isinstance(given, Mapping) or not all(isinstance(each, Mapping) for each in tables):
        return model
    lacking = _words_in(model.data).difference(*tables)
    added: dict[str, Any] = {}
    for name, entry in given.items():
        if name in lacking and is_number(entry):
            added[name] = entry
        elif name in lacking and isinstance(entry, Mapping) and ("between" in entry or "prior" in entry):
            # Its mistakes are reported when the study's own table is read.
            section = replace(top.table("parameters").table(name), problems=Problems())
            prior = read_prior(section, list(entry))
            added[name] = {key: entry[key] for key in ("by", "description") if key in entry}
            added[name]["value"] = prior.median if prior else 1.0
    if not added:
        return model
    return replace(model, data={**model.data, "parameters": {**added, **model.data.get("parameters", {})}})


def _words_in(entry: Any) -> set[str]:
    """Return the words in every formula of a table."""
    if isinstance(entry, Mapping):
        entry = [value for key, value in entry.items() if key not in ("name", "description")]
    if isinstance(entry, list):
        return {word for value in entry for word in _words_in(value)}
    return set(re.findall(r"\w+", entry)) if isinstance(entry, str) else set()
