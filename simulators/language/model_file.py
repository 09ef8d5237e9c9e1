"""Reading a model from a built-in name, a file or a dict."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from simulators.errors import InputError, Problems, listed, nearest, suggest
from simulators.files import is_file, nearest_file
from simulators.language import entries
from simulators.language.decision_checks import with_decision_checked
from simulators.language.decision_parts import DECISION_TABLES
from simulators.language.decision_tables import read_decision
from simulators.language.limits import MOST_EXTENDS, check_entries
from simulators.language.model import DAYS_PER_UNIT, MODEL_FORMAT, Model
from simulators.language.model_tables import TableReader
from simulators.language.parts import Definition, ModelParts, named_formulas
from simulators.language.sections import Section, read_toml
from simulators.language.strata.arrays import Arrays
from simulators.language.strata.extending import over_all_levels, states_with_new_dimensions
from simulators.language.strata.names import split_name
from simulators.language.strata.stratification import Strata
from simulators.language.strata_entries import read_dimensions

ModelSource = Model | str | os.PathLike[str] | Mapping[str, Any]

SBML_ENDINGS = (".xml", ".sbml")

_BUILT_IN = Path(__file__).parent.parent / "models"
_TABLES = ("strata", "parameters", "definitions", "states", "transitions", "controls", "objective")
_NOTHING = Model("", "day", {}, {}, {}, {})


def built_in_models() -> dict[str, Path]:
    """Return the file of each built-in model, by name."""
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def is_sbml(path: Path) -> bool:
    return path.suffix.lower() in SBML_ENDINGS


def load_model(source: ModelSource) -> Model:
    """Return the model with this built-in name, in this model file or SBML file, or in this dict.

    Raises
    ------
    InputError
        With every mistake in the model.
    """
    if isinstance(source, Model):
        return source
    problems = Problems()
    model = read_model(source, Path(), problems)
    problems.raise_if_any()
    model.check_values(problems)
    problems.raise_if_any()
    return model


def read_model(source: ModelSource | Section, folder: Path, problems: Problems, named_at: str | None = None) -> Model:
    """Read a model, noting its mistakes in ``problems``. It is sound only if none was noted."""
    if isinstance(source, Model):
        return source
    noted = len(problems)
    return _checked(_read(source, folder, problems, named_at, ()), problems, noted)


def extended_model(model: Model, top: Section, folder: Path) -> Model:
    """Return the model with the tables in ``top``, as if that file extended it. Mistakes are noted in ``top``."""
    noted = len(top.problems)
    as_written = replace(model, **vars(model.written), strata=Strata(Arrays(model.strata.dimensions)))
    extended = replace(
        _extend(as_written, top, folder), name=model.name, description=model.description, file=model.file
    )
    return _checked(extended, top.problems, noted)


def _checked(model: Model, problems: Problems, noted: int) -> Model:
    """Expand a model as it is written. ``noted`` mistakes had been found before it was read."""
    written = _with_parameters_of_states_as_definitions(model.parts)
    if len(problems) > noted and (
        model.strata.dimensions or any(state.stages > 1 for state in written.states.values())
    ):
        return model  # what stands in for a faulty entry has no levels, and would bring more complaints
    model = entries.checked_model(model, written, problems)
    return model if len(problems) > noted else with_decision_checked(model, problems)


def locate(name: str, folder: Path, built_in: Mapping[str, Path], kind: str, named_at: str | None = None) -> Path:
    """Return the file that a built-in name or a path stands for."""
    if name in built_in:
        return built_in[name]
    path = folder / name
    if is_file(path):
        return path
    remedy = f"Give a path, or one of: {listed(built_in)}."
    meant = _likely_meant(name, path, built_in)
    if meant:
        remedy = f"Did you mean '{meant}'? {remedy}"
    raise InputError.at(named_at or name, f"{name!r} is neither a built-in {kind} nor a file.", remedy)


def _likely_meant(name: str, path: Path, built_in: Mapping[str, Path]) -> str | Path | None:
    if not name.endswith((".toml", *SBML_ENDINGS)):
        near_name = nearest(name, built_in)
        if near_name:
            return near_name
    near_file = nearest_file(path)
    if near_file and is_file(near_file):
        return near_file
    return nearest(Path(name).stem, built_in)


def _read(source: Any, folder: Path, problems: Problems, named_at: str | None, children: tuple[Path, ...]) -> Model:
    """Return the model as it is written: its arrays and stages are not yet expanded."""
    if isinstance(source, Section):  # a table of a study, whose file and lines the messages name
        top = source
    elif isinstance(source, Mapping):
        top = Section(source, "model", problems)
    else:
        path = locate(os.fspath(source), folder, built_in_models(), "model", named_at)
        if path.resolve() in children:
            raise InputError.at(
                named_at or str(path), f"'{path}' extends itself, in a circle.", "Remove one 'extends'."
            )
        if len(children) > MOST_EXTENDS:
            cause = f"more than {MOST_EXTENDS} models extend each other."
            raise InputError.at(named_at or str(path), cause, "Merge some of them.")
        if is_sbml(path):
            from simulators.language.sbml.importing import import_sbml  # libSBML is slow to import

            tables, origin = import_sbml(path, named_at)
            return replace(_extend(_NOTHING, replace(tables, problems=problems), path.parent), sbml=origin)
        folder, children = path.parent, (*children, path.resolve())
        top = read_toml(path, problems, named_at)
    if "model" in top and "states" not in top:
        raise InputError.at(top.file, "this is a study, where a model is needed.", "Give the model's name or file.")
    top.allow(("format", "name", "description", "extends", "time_unit", "infected", *_TABLES, *DECISION_TABLES))
    entries.check_format(top, MODEL_FORMAT)
    parent = top.text("extends")
    base = _read(parent, folder, problems, top.place("extends"), children) if parent is not None else _NOTHING
    return _extend(base, top, folder)


def _extend(base: Model, top: Section, folder: Path) -> Model:
    tables = {table: top.table(table) for table in _TABLES}
    check_entries(tables)
    _check_names(base, tables)
    dimensions = read_dimensions(tables["strata"], base.strata.dimensions)
    given = {name for table in tables.values() for name in table.data}
    inherited = {name: array for name, array in base.readings.items() if name not in given}
    reader = TableReader(base.parts, dimensions, folder, inherited)
    parts = reader.read(tables)
    if not parts.states:
        top.complain(None, "the model has no states.", "Add a [states] table with initial values, such as S = 999.")
    if not parts.transitions:
        example = 'recovery = { from = "I", to = "R", rate = "gamma * I" }'
        top.complain(None, "the model has no transitions.", f"Add a [transitions] table, with entries like {example}.")
    objective, decision = base.objective, base.decision
    if "extends" in top and dimensions:
        new_dimensions = {name: levels for name, levels in dimensions.items() if name not in base.strata.dimensions}
        table = tables["states"]
        settled = [name for name in table.data if name not in base.states or _has_key(table, name, "by")]
        parts = replace(parts, states=states_with_new_dimensions(parts, new_dimensions, settled))
        if new_dimensions:
            counting_everyone = partial(over_all_levels, parts=parts)
            objective = objective and objective.with_formulas(counting_everyone)
            decision = decision.with_measures(counting_everyone)
    tables["objective"].allow(entries.OBJECTIVE_KEYS)
    if "objective" in top:
        objective = entries.read_objective(tables["objective"], objective)
    infected = _read_infected(top, parts.states) if "infected" in top else base.infected
    sbml = base.sbml
    if sbml and "time_unit" in top:
        sbml = replace(sbml, time_warning=None)
    is_built_in = Path(top.file).parent == _BUILT_IN
    default_name = "model" if top.path else Path(top.file).stem  # a table in a study has no file of its own
    return Model(
        name=top.text("name") or default_name,
        time_unit=top.choice("time_unit", DAYS_PER_UNIT, "a time unit") or base.time_unit,
        description=top.text("description") or "",
        file=Path(top.file).name if is_built_in else top.file,
        strata=Strata(Arrays(dimensions)),
        readings=reader.arrays,
        sbml=sbml,
        decision=read_decision(top, decision, is_built_in),
        **vars(replace(parts, objective=objective, infected=infected)),
    )


def _has_key(table: Section, name: str, key: str) -> bool:
    return table.is_table(name) and key in table.data[name]


def _read_infected(top: Section, states: Collection[str]) -> tuple[str, ...]:
    infected = []
    for name in dict.fromkeys(top.texts("infected")):
        if split_name(name)[0] in states:
            infected.append(name)
        else:
            top.complain("infected", f"{name!r} is not a state.", suggest(name, states))
    return tuple(infected)


def _with_parameters_of_states_as_definitions(model: ModelParts) -> ModelParts:
    """A parameter that uses a state, as in foi = "beta * I / N", changes with it. So it is a definition."""
    users = defaultdict(list)
    formulas = named_formulas(model.parameters, model.named_expressions)
    for name, formula in formulas.items():
        for used in formula.names:
            users[split_name(used)[0]].append(name)
    changing, waiting = set(), list(model.states)
    while waiting:
        for name in users.pop(waiting.pop(), ()):
            changing.add(name)
            waiting.append(name)
    parameters, definitions = {}, dict(model.named_expressions)
    for name, parameter in model.parameters.items():
        if name in changing and not split_name(name)[1]:
            definitions[name] = Definition(formulas[name], parameter.description)
        else:
            parameters[name] = parameter
    return replace(model, parameters=parameters, named_expressions=definitions)


def _check_names(base: Model, tables: Mapping[str, Section]) -> None:
    """A name has one meaning, except that an inherited parameter, control or definition may become another of those."""
    seen = dict.fromkeys(base.states, "states")
    inherited = dict.fromkeys(base.parameters, "parameters") | dict.fromkeys(base.controls, "controls")
    inherited |= dict.fromkeys(base.named_expressions, "definitions")
    for table in ("states", "parameters", "controls", "definitions"):
        for name in tables[table].data:
            array, levels = split_name(name)
            if levels and table != "definitions":
                if array not in tables[table] and array not in getattr(base, table):
                    tables[table].complain(name, f"there is no {array!r} under [{table}].", "Add it, with 'by'.")
                continue
            entries.check_name(tables[table], name)
            first_table = seen.setdefault(name, table)
            if table == "states":
                first_table = inherited.get(name, first_table)
            if first_table != table:
                tables[table].complain(name, f"{name!r} is also under [{first_table}].", "Give each its own name.")
    for column in ("run", "time"):
        if column in tables["states"]:
            tables["states"].complain(column, f"{column!r} is a column of the output tables.", "Rename the state.")
