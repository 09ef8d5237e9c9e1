"""A file of outcomes, economics and scenarios, with the values and priors that only they need."""

from __future__ import annotations

import datetime
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from estimation.parameters.priors import Prior, read_prior
from estimation.sources.moments import read_moment
from estimation.study.decisions import with_study_decision
from estimation.study.examples import data_folder
from estimation.study.study import STUDY_FORMAT
from simulators.errors import Problems, suggest
from simulators.language import entries
from simulators.language.decision_parts import DECISION_TABLES
from simulators.language.model import Model
from simulators.language.model_file import extended_model, locate
from simulators.language.sections import Section, is_number, read_toml
from simulators.language.strata.names import split_name

type ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class ScenarioFile:
    """The ``model`` has the file's tables, and stands at the median of each of its ``priors``.

    ``given`` are the parameters that the file gives a value or a prior. ``start`` is the day that begins at t = 0.
    """

    model: Model
    priors: Mapping[str, Prior] = field(default_factory=dict)
    given: tuple[str, ...] = ()
    name: str = ""
    description: str = ""
    start: datetime.date | None = None


def example_scenarios() -> dict[str, Path]:
    """Return the scenarios file of each example that has one, by name."""
    return {path.parent.name: path for path in sorted(data_folder().glob("*/scenarios.toml"))}


def read_scenario_file(source: ScenarioSource | None, model: Model, fitted: Collection[str] = ()) -> ScenarioFile:
    """``fitted`` are the parameters that a fit estimates or lets vary. Of a study, only the three tables are read."""
    if source is None:
        return ScenarioFile(model)
    problems, folder = Problems(), Path()
    if isinstance(source, Mapping):
        top = Section(source, "scenarios", problems)
    else:
        path = locate(os.fspath(source), Path(), example_scenarios(), "scenarios file")
        top, folder = read_toml(path, problems), path.parent
    if "model" in top:
        top = _only(top, DECISION_TABLES)
    top.allow(("format", "name", "description", "start", "parameters", *DECISION_TABLES))
    entries.check_format(top, STUDY_FORMAT)
    name, description, start = top.text("name") or "", top.text("description") or "", _read_start(top)
    table = top.table("parameters")
    _refuse_fitted(table, model, fitted)
    baselines = {key: entry for key, entry in table.data.items() if _is_control(model, key) and is_number(entry)}
    priors, values = _read_priors(replace(table, data={k: v for k, v in table.data.items() if k not in baselines}))
    problems.raise_if_any()
    original, model = model, model.with_values(baselines, table.place())
    if values:
        tables = _only(top, DECISION_TABLES)
        model = extended_model(model, replace(tables, data={**tables.data, "parameters": values}), folder)
        problems.raise_if_any()
        _refuse_unused(table, original, model)
        model.check_values(problems)
    else:
        model = with_study_decision(model, top)
    problems.raise_if_any()
    return ScenarioFile(model, priors, tuple(table.data), name, description, start)


def _only(top: Section, keys: Collection[str]) -> Section:
    return replace(top, data={key: value for key, value in top.data.items() if key in keys})


def _is_control(model: Model, name: str) -> bool:
    return split_name(name)[0] in model.written.controls


def _read_start(top: Section) -> datetime.date | None:
    start = read_moment(top, "start")
    if isinstance(start, float):
        top.complain("start", "this is not a date.", "Give the day that begins at t = 0, as 2020-09-01.")
    return start.item() if isinstance(start, np.datetime64) else None


def _read_priors(table: Section) -> tuple[dict[str, Prior], dict[str, Any]]:
    """Return the priors, and every entry as a model file would have it."""
    priors, values = {}, dict(table.data)
    for name in table.data:
        if table.is_table(name) and not table.data[name].keys().isdisjoint(("prior", "between")):
            entry = table.table(name)
            if prior := read_prior(entry, ("description",)):
                priors[name] = prior
                values[name] = {**_only(entry, ["description"]).data, "value": prior.median}
    return priors, values


def _refuse_fitted(table: Section, model: Model, fitted: Collection[str]) -> None:
    for name in table.data:
        if any(element in fitted for element in (name, *model.strata.elements(name, table.place(name)))):
            cause = f"the fit already gives {name} its values, so this file cannot give it others."
            remedy = "Remove it here. To change it in a scenario, use 'set' or 'multiply'."
            table.complain(name, cause, remedy)


def _refuse_unused(table: Section, original: Model, model: Model) -> None:
    """A name that the model lacks and that no expression uses can only be a slip."""
    formulas = [*model.written.formulas, *model.decision.formulas]
    known = {split_name(name)[0] for formula in formulas for name in formula.names} | set(original.written.quantities)
    for name in table.data:
        if split_name(name)[0] not in known:
            cause = f"{model.file} has no parameter {name!r}, and no outcome or scenario uses it."
            table.complain(name, cause, suggest(name, sorted(known - {*model.written.states, *model.transitions})))
