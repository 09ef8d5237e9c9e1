"""A study's [parameters], read into the model as it is written, with whole arrays. That is then expanded."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimation.parameters.array_values import array_from_file
from estimation.parameters.arrays import Shapes, arrays_named, is_pooled_across_regions, pooled_dimensions
from estimation.parameters.entries import DEFAULT_SPREAD, has_parts, read_parameter
from estimation.parameters.pooled_levels import TypicalLevel
from estimation.parameters.priors import Prior, read_setting
from estimation.parameters.study_parameters import StudyParameters
from estimation.sources.files import Files
from simulators.errors import InputError, listed, suggest
from simulators.language import entries
from simulators.language.arrays.layouts import POPULATION
from simulators.language.expressions import Formula, parse
from simulators.language.model import Model, Quantity, definition_refusal
from simulators.language.parts import LevelValues
from simulators.language.sections import Section
from simulators.language.strata.names import axes_of, element_name, name_at, split_name
from simulators.language.strata.stratification import Strata
from simulators.language.strata_entries import read_level_values

_KEYS_OF_FIXED_VALUES = {"value", "by", "description"}


def read_parameters(table: Section, model: Model, files: Files, formulas: Sequence[Formula]) -> StudyParameters:
    """``formulas`` are those that the study has elsewhere."""
    noted, reader = len(table.problems), _TableReader(table, model, files, formulas)
    # A population may weight other arrays. Then come those that bring parts, so that a part can have its own entry.
    for key in sorted(table.data, key=lambda key: (not reader.is_population_by_level(key), not has_parts(table, key))):
        with table.problems.collecting():
            reader.read(key)
    result = reader.result
    written, model = result.model.parts, replace(model, readings=result.model.readings)
    may_use_levels = any(re.search(r"[\[@]|sum", formula.text) for formula in written.formulas)
    if model.strata.written is not None or may_use_levels:
        if len(table.problems) == noted:
            result.model = entries.checked_model(model, written, table.problems) if table.data else model
        if len(table.problems) > noted:  # nothing else can be judged against a model that cannot be expanded
            table.problems.raise_if_any()
        elements = {element for name in result.fixed for element in result.model.strata.elements(name)}
        result.fixed = elements - (reader.shapes.key_of_element.keys() - result.fixed)
    return result


def check_new_names(table: Section, original: Model, parameters: StudyParameters, used: Collection[str]) -> None:
    """A name that the model lacks and that no expression uses can only be a slip."""
    written = original.written
    known = arrays_named([*written.quantities, *written.named_expressions, *used, *(p.name for p in parameters.pools)])
    for key in table.data:
        if (name := split_name(key)[0]) not in known:
            cause = f"{original.file} has no parameter {name!r}, and no expression in the study uses it."
            table.complain(key, cause, suggest(name, written.quantities))


class _TableReader:
    def __init__(self, table: Section, model: Model, files: Files, formulas: Sequence[Formula]) -> None:
        self._table, self._original, self._files = table, model, files
        self.shapes = Shapes(table, model, formulas)
        readings = {name: array for name, array in model.readings.items() if name not in table}
        self.result = StudyParameters(replace(model, **vars(model.written), strata=Strata(), readings=readings))
        for name in arrays_named(table.data) & table.data.keys():
            self._forget_elements(name)

    def is_population_by_level(self, key: str) -> bool:
        return bool(POPULATION.fullmatch(key.lower())) and self._has_fixed_values(key) and bool(self.shapes.by(key))

    def read(self, key: str) -> None:
        table, (name, levels) = self._table, split_name(key)
        if name in self._original.written.named_expressions:
            element = self._original.strata.elements(name)[0]
            if element not in self._original.named_expressions:
                raise InputError.at(table.place(key), f"{name!r} is a definition.", "Set what it is made from.")
            table.complain(key, *definition_refusal(self._original, element))
        elif name in self._original.written.controls:
            self._read_control(key)
        elif levels:
            self._read_elements(key)
        else:
            entries.check_name(table, name)
            if self._has_fixed_values(name):
                self._read_values(name)
            else:
                self._read_array(name, table.table(name))

    def _forget_elements(self, name: str) -> None:
        """An entry for a whole array takes the place of the model's entries for its elements."""

        def kept[Entry](table: Mapping[str, Entry]) -> dict[str, Entry]:
            return {key: entry for key, entry in table.items() if key == name or split_name(key)[0] != name}

        model = self.result.model
        self.result.model = replace(
            model, parameters=kept(model.parameters), states=kept(model.states), controls=kept(model.controls)
        )

    def _description(self, name: str) -> str:
        known = self.result.quantity(name) or self.result.quantity(split_name(name)[0])
        return known.description if known else ""

    def _read_control(self, key: str) -> None:
        table, controls = self._table, dict(self.result.model.controls)
        level = table.number(key)
        for name in self._elements_of_key(key) if split_name(key)[1] else [key]:
            control = controls.get(name) or replace(controls[split_name(name)[0]], by=())
            if level is not None and not control.lower <= level <= control.upper:
                table.complain(key, f"{key} is a control, and {level:g} is outside its bounds.", "Keep within them.")
            controls[name] = replace(control, baseline=control.baseline if level is None else level)
        self.result.model = replace(self.result.model, controls=controls)

    def _elements_of_key(self, key: str) -> list[str]:
        return [element for element, owner in self.shapes.key_of_element.items() if owner == key]

    def _has_fixed_values(self, name: str) -> bool:
        """Whether its entry gives numbers or formulas, or for an array a file of them."""
        if not self._table.is_table(name):
            return True
        keys = self._table.data[name].keys()
        if "file" in keys and "time" not in keys:
            return bool(self.shapes.by(name))
        return "value" in keys and keys <= _KEYS_OF_FIXED_VALUES

    def _read_values(self, name: str) -> None:
        table, result, shapes = self._table, self.result, self.shapes
        entry = table.table(name) if table.is_table(name) else replace(table, data={"value": table.data[name]})
        by, given = shapes.stated(name) or shapes.by(name), entry.data.get("value")
        if "file" in entry:
            array = array_from_file(entry, by, shapes.dimensions, result.model, self._files)
            value: float | Formula | LevelValues = LevelValues(tuple(array.values.ravel().tolist()), array.values.shape)
            result.read_from_files[name] = {"by": list(by), "value": array.values.tolist()}
            result.model = replace(result.model, readings={**result.model.readings, name: array})
        elif by and isinstance(given, list | tuple | Mapping | np.ndarray):
            value = read_level_values(replace(entry, path=(*table.path, name)), by, shapes.dimensions)
        else:
            value = entries.read_value(entry, "value") if table.is_table(name) else entries.read_value(table, name)
        description = entry.text("description") or self._description(name)
        result.put(name, 1.0 if isinstance(value, LevelValues) else value, description, table.place(name))
        if isinstance(value, LevelValues):
            result.put_quantity(name, replace(result.quantity(name) or Quantity(1.0), by=by, level_values=value))
        if isinstance(value, Formula) and not shapes.stated(name) and not shapes.needs_its_levels(name):
            self._reshape(name, ())  # it has the dimensions of what it uses
        else:
            self._reshape(name, shapes.by(name))
        if not isinstance(value, Formula):
            result.fixed.add(name)

    def _reshape(self, name: str, by: tuple[str, ...]) -> None:
        """Give it these dimensions. Any values by level that it has are the same in each level of a new one."""
        quantity = self.result.quantity(name) or Quantity(1.0, place=self._table.place(name))
        if quantity.level_values is None:
            quantity = replace(quantity, by=by)
        for dimension in by:
            if dimension not in quantity.by:
                quantity = quantity.with_dimension(dimension, len(self.shapes.dimensions[dimension]))
        self.result.put_quantity(name, quantity)

    def _read_elements(self, key: str) -> None:
        table, result, name = self._table, self.result, split_name(key)[0]
        if result.quantity(name) is None and name not in table and not name.endswith("_typical"):
            cause = f"{self._original.file} has no parameter {name!r}."
            raise InputError.at(table.place(key), cause, suggest(name, self._original.written.quantities))
        if name not in table:
            self._reshape(name, self.shapes.by(name))
        for element in self._elements_of_key(key):
            if not table.is_table(key):
                result.put(element, value := entries.read_value(table, key), "", table.place(key))
                result.fixed |= {element} if isinstance(value, float) else set()
                continue
            entry, target = table.table(key), element
            if has_parts(table, key):
                cause = f"a rate varies in this way in all its levels. Give {name} the key 'varies'."
                raise InputError.at(entry.place("varies"), cause, "Its parts may then differ by level.")
            if "file" in entry and element != key:
                cause = "a file's number or column is for one element, which must be named in full."
                raise InputError.at(entry.place(), cause, f'Write "{element}".')
            if self._has_stages(name) and "value" not in entry:
                if (
                    name in table
                    and not self._has_fixed_values(name)
                    and self.shapes.stated(name) != self.shapes.by(name)
                ):
                    cause = f"{name} has stages, so one level cannot be estimated apart from others that are tied."
                    raise InputError.at(entry.place(), cause, f"Give {name} the key 'by', with all its dimensions.")
                target = element_name(self._stand_in(name, self.shapes.by(name)), split_name(element)[1])
                result.put(element, parse(target, entry.place()), "", entry.place())
                result.parts[element] = [target]
            read_parameter(entry, target, self._description(name), result, result.is_state(name))

    def _has_stages(self, name: str) -> bool:
        state = self._original.written.states.get(name)
        return state is not None and state.stages > 1

    def _stand_in(self, name: str, by: tuple[str, ...]) -> str:
        """Add a parameter to be estimated for one that has other levels, or hidden stages. Return its name."""
        result, place = self.result, self._table.place(name)
        stand_in = f"{name}_initial" if result.is_state(name) else f"{name}_shared"
        written = self._original.written
        users = {key for key, each in {**written.parameters, **written.states}.items() if _is(each.value, stand_in)}
        if stand_in in (*written.quantities, *written.named_expressions) and not arrays_named(users) <= {name}:
            raise InputError.at(place, f"this needs the name {stand_in!r}, which is in use.", "Rename that one.")
        if (known := result.quantity(stand_in)) is None or known.by != by:
            result.put_quantity(stand_in, Quantity(1.0, self._description(name), place, by=by))
        return stand_in

    def _read_array(self, name: str, entry: Section) -> None:
        """Read an entry that is not fixed. It holds for all levels together, but for those that it has ``by``."""
        result, shapes, target = self.result, self.shapes, name
        stated, by = shapes.stated(name), shapes.by(name)
        if stated and "time" in entry:
            remedy = f'Say where the file has the levels, as in strata = {{ {stated[0]} = "column" }}.'
            raise InputError.at(entry.place("by"), "one column of data cannot drive several levels.", remedy)
        if len(set(by)) < len(by) and stated != by:
            remedy = f'Estimate a factor, as in "q * ({name} @ x)", or one entry, as in "{shapes.elements(name)[0]}".'
            raise InputError.at(entry.place(), f"{name} is a matrix, and this would make its entries equal.", remedy)
        self._doubt_tie(name)
        is_narrower = set(stated) != set(by)
        if (is_narrower and shapes.needs_its_levels(name)) or (self._has_stages(name) and "file" not in entry):
            target = self._stand_in(name, stated)
            result.put(name, parse(target, entry.place()), self._description(name), entry.place())
            self._reshape(name, by)
            result.parts[name] = [target]
        elif by:
            result.put_quantity(name, replace(result.quantity(name) or Quantity(1.0), by=stated, level_values=None))
        if stated and not has_parts(self._table, name):
            self._read_each_level(name, target, entry)
            return
        entry = replace(entry, data={key: value for key, value in entry.data.items() if key != "by"})
        read_parameter(entry, target, self._description(name), result, result.is_state(name))
        if stated:
            self._spread_parts(target, stated)

    def _doubt_tie(self, name: str) -> None:
        known = self._original.written.parameters.get(name) or self._original.written.states.get(name)
        if known and known.level_values and len(set(known.level_values.values)) > 1 and not self.shapes.stated(name):
            self.result.warnings.append(
                f"{name} differs by {listed(known.by)} in the model, but the study makes it one number for all levels. "
                f'To estimate each, add by = "{known.by[0]}". To keep their pattern, multiply it by a new parameter.'
            )

    def _spread_parts(self, name: str, by: tuple[str, ...]) -> None:
        """Of a rate that is a formula of new parameters, estimate each of those in each level."""
        result = self.result
        self._reshape(name, ())
        for part in result.parts.get(name, ()):
            if part in result.priors:
                prior = result.priors.pop(part)
                self._reshape(part, by)
                for place, _ in self.shapes.entries_by_level(replace(self._table, data={}), by):
                    result.put(
                        name_at(part, axes_of(by), place), prior, self._description(part), self._table.place(name)
                    )

    def _read_each_level(self, name: str, target: str, entry: Section) -> None:
        result, shapes = self.result, self.shapes
        by, pooled = shapes.stated(name), pooled_dimensions(entry)
        if pooled and (entry.data.keys() & {"varies", "value"} or entry.data.get("prior") == "auto"):
            cause = "only a number with a stated prior can be pooled over levels."
            raise InputError.at(entry.place("pooled"), cause, "Give it 'between' and no 'varies', or remove 'pooled'.")
        pools: dict[tuple[str, ...], list[str]] = {}
        for place, keys in shapes.entries_by_level(entry, by):
            element, named_element = name_at(target, axes_of(by), place), name_at(name, axes_of(by), place)
            if named_element in shapes.key_of_element:
                continue
            if pooled:
                keys = replace(keys, data={k: v for k, v in keys.data.items() if k not in ("pooled", "spread")})
                pools.setdefault(tuple(place[each] for each in by if each not in pooled), []).append(element)
            if named_element != element:
                result.parts[named_element] = [element]
            read_parameter(keys, element, self._description(name), result, result.is_state(name))
        for levels, members in pools.items():
            self._pool(name, entry, levels, members)

    def _pool(self, name: str, entry: Section, levels: tuple[str, ...], members: list[str]) -> None:
        """``levels`` are the members' own in the dimensions that are not pooled."""
        result, pooled = self.result, pooled_dimensions(entry)
        prior, *others = (result.priors.get(member) for member in members)
        if not isinstance(prior, Prior):
            return
        if any(other != prior for other in others):
            cause = "the prior of a pooled parameter is that of its typical value, so it cannot differ by level."
            raise InputError.at(entry.place("pooled"), cause, "Give one range, or remove 'pooled'.")
        stem = "_".join([name, *pooled])
        typical, spread = (element_name(f"{stem}_{part}", levels) for part in ("typical", "spread"))
        description = f"{entry.text('description') or self._description(name) or name}, typical of {listed(pooled)}"
        if levels:
            self._reshape(f"{stem}_typical", tuple(each for each in self.shapes.stated(name) if each not in pooled))
        if typical not in result.priors:
            result.put(typical, prior, description, entry.place())
        if is_pooled_across_regions(entry):
            result.spreads[typical] = DEFAULT_SPREAD
        size = read_setting(entry, "spread", DEFAULT_SPREAD)
        result.pools.append(TypicalLevel(typical, prior, description, name, tuple(members), spread, size))


def _is(value: float | Formula, name: str) -> bool:
    return isinstance(value, Formula) and name in arrays_named(value.names)
