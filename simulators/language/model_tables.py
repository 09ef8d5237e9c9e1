"""Reading a model file's parameters, states, definitions, controls and transitions, over those that it inherits."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError, suggest
from simulators.language import entries
from simulators.language.arrays.file_keys import FILE_KEYS, POPULATION, TYPED_MATRIX_KEYS, ModelPopulation
from simulators.language.arrays.files import ArrayFromFile, read_array
from simulators.language.expressions import Formula, parse
from simulators.language.parts import Control, Definition, LevelValues, ModelParts, Quantity, Transition
from simulators.language.sections import Section, is_number
from simulators.language.strata.extending import with_mixing
from simulators.language.strata.names import Dimensions, split_name
from simulators.language.strata.sizes import MOST_NUMBERS
from simulators.language.strata_entries import read_by, read_level_values, too_many_numbers

_STAGE_KEYS = ("stages", "time_shares", "steady")


class TableReader:
    """``folder`` is the file's own. ``arrays`` gathers those that come from files, after the ``inherited`` ones."""

    def __init__(
        self, base: ModelParts, dimensions: Dimensions, folder: Path, inherited: Mapping[str, ArrayFromFile]
    ) -> None:
        self._base, self._dimensions, self._folder = base, dimensions, folder
        self._numbers = sum(self._size(entry.by) for entry in base.quantities.values() if entry.by)
        self.arrays = dict(inherited)
        self._population = population_of(base.parameters, inherited)

    def read(self, tables: Mapping[str, Section]) -> ModelParts:
        """Return the parts, with the base's objective and infected states."""
        base = self._base
        parameters = _inherited(base.parameters, tables["parameters"], tables["controls"], tables["definitions"])
        parameters |= self._parameters(tables["parameters"])
        states = _inherited(base.states, tables["states"])
        states |= {name: self._state(tables["states"], name) for name in tables["states"].data}
        controls = _inherited(base.controls, tables["controls"], tables["parameters"], tables["definitions"])
        controls |= {name: self._control(tables["controls"], name) for name in tables["controls"].data}
        definitions = _inherited(
            base.named_expressions, tables["definitions"], tables["parameters"], tables["controls"]
        )
        definitions |= {name: self._definition(tables["definitions"], name) for name in tables["definitions"].data}
        parts = replace(base, states=states, parameters=parameters, controls=controls, named_expressions=definitions)
        table = tables["transitions"]
        transitions = {name: self._transition(table, name, parts) for name in table.data}
        return replace(parts, transitions={**base.transitions, **transitions})

    def _size(self, by: tuple[str, ...]) -> int:
        return math.prod(len(self._dimensions[dimension]) for dimension in by)

    def _parameters(self, table: Section) -> dict[str, Quantity]:
        """A population is read first, since it may weight the others."""
        first = {name: self._parameter(table, name) for name in table.data if POPULATION.fullmatch(name.lower())}
        if first:
            self._population = population_of(first, self.arrays)
        return {name: first.get(name) or self._parameter(table, name) for name in table.data}

    def _parameter(self, table: Section, name: str) -> Quantity:
        inherited = self._base.parameters.get(name)
        plain = Quantity(1.0, inherited.description if inherited else "", table.place(name))
        if not table.is_table(name):
            return replace(plain, value=entries.read_value(table, name))
        return self._quantity(table.table(name), plain, inherited, is_state=False)

    def _state(self, table: Section, name: str) -> Quantity:
        """One that is given again keeps its levels and its stages."""
        inherited = self._base.states.get(name)
        plain = replace(inherited or Quantity(1.0), place=table.place(name), is_rounded=False, level_values=None)
        if not table.is_table(name):
            return replace(plain, value=entries.read_value(table, name))
        entry = table.table(name)
        state = self._quantity(entry, plain, inherited, is_state=True)
        if "round" in entry:
            state = replace(state, is_rounded=bool(entry.flag("round")))
        if "signed" in entry:
            state = replace(state, is_signed=bool(entry.flag("signed")))
        if "stages" in entry:
            state = replace(state, stages=entry.count("stages") or state.stages, time_shares=())
        if "steady" in entry:
            state = replace(state, is_steady=bool(entry.flag("steady")))
        return replace(state, time_shares=_shares(entry, "time_shares", state.time_shares))

    def _quantity(self, entry: Section, plain: Quantity, inherited: Quantity | None, is_state: bool) -> Quantity:
        """``plain`` has what holds unless the ``entry`` says otherwise."""
        keys = ["value", "description", *(["round", "signed"] if is_state else [])]
        if not split_name(entry.path[-1])[1]:
            keys += ["by", *(_STAGE_KEYS if is_state else []), *(FILE_KEYS if "file" in entry else ["file"])]
            keys += [key for key in TYPED_MATRIX_KEYS if key in entry]
        entry.allow(keys)
        quantity = replace(plain, description=entry.text("description") or plain.description)
        with entry.problems.collecting():
            if "by" in entry:
                quantity = replace(quantity, by=self._by(entry, may_be_matrix=not is_state))
            if "file" in entry:
                return replace(quantity, level_values=self._from_file(entry, quantity.by))
            only_reshapes = "value" not in entry and any(key in entry for key in ("by", *_STAGE_KEYS))
            if only_reshapes and inherited and (inherited.level_values is None or inherited.by == quantity.by):
                return replace(inherited, description=quantity.description, place=quantity.place, by=quantity.by)
            entry.require("value", "0.5")
            value = read_level_values(entry, quantity.by, self._dimensions)
            if not entry.data.keys().isdisjoint(TYPED_MATRIX_KEYS):
                value = self._read_array(entry, quantity.by, self._numbers_of_matrix(entry, quantity.by, value))
            if isinstance(value, LevelValues):
                return replace(quantity, value=1.0, level_values=value)
            return replace(quantity, value=value)
        return quantity

    def _by(self, entry: Section, may_be_matrix: bool = False) -> tuple[str, ...]:
        by = read_by(entry, self._dimensions, may_be_matrix)
        self._numbers += self._size(by) if may_be_matrix else 0
        if self._numbers > MOST_NUMBERS:
            raise too_many_numbers(entry.place("by"), self._numbers)
        return by

    def _from_file(self, entry: Section, by: tuple[str, ...]) -> LevelValues:
        if not by:
            raise InputError.at(entry.place("file"), "a file gives a value for each level.", 'Add by = "age", say.')
        if "value" in entry:
            raise InputError.at(entry.place("value"), "the file gives the values.", "Name its column with 'column'.")
        return self._read_array(entry, by)

    def _read_array(self, entry: Section, by: tuple[str, ...], typed: NDArray | None = None) -> LevelValues:
        array = read_array(entry, by, self._dimensions, self._folder, self._population, typed)
        self.arrays[entry.path[-1]] = array
        return LevelValues(tuple(array.values.ravel().tolist()), array.values.shape)

    def _numbers_of_matrix(self, entry: Section, by: tuple[str, ...], value: object) -> NDArray:
        numbers = value.values if isinstance(value, LevelValues) else (value,) * self._size(by)
        if len(set(by)) == len(by) or not all(map(is_number, numbers)):
            key = next(key for key in TYPED_MATRIX_KEYS if key in entry)
            raise InputError.at(entry.place(key), f"{key!r} is for a file, or a matrix of plain numbers.", "Remove it.")
        return np.array(numbers, dtype=float).reshape([len(self._dimensions[dimension]) for dimension in by])

    def _definition(self, table: Section, name: str) -> Definition:
        replaced = self._base.named_expressions.get(name) or self._base.parameters.get(name)
        description = replaced.description if replaced else ""
        if table.is_table(name):
            entry = table.table(name)
            entry.allow(("value", "description"))
            entry.require("value", '"beta * I / N"')
            formula, description = entries.read_formula(entry, "value"), entry.text("description") or description
        else:
            formula = entries.read_formula(table, name)
        return Definition(formula or parse("1"), description)  # after a mistake 1 stands in, so checking can go on

    def _control(self, table: Section, name: str) -> Control:
        if not table.is_table(name):
            table.complain(name, "a control needs its bounds.", f"Write {name} = {{ between = [0, 1], baseline = 0 }}.")
            return Control(0, 1, 0)
        entry, by = table.table(name), tuple[str, ...]()
        entry.allow(("between", "baseline", "description", *([] if split_name(name)[1] else ["by"])))
        with entry.problems.collecting():
            by = self._by(entry)
        if entry.data.keys() == {"by"} and name in self._base.controls:
            return replace(self._base.controls[name], by=by)
        entry.require("between", "[0, 1]")
        bounds, baseline = entry.interval("between"), entry.number("baseline") or 0.0
        if bounds and not bounds[0] <= baseline <= bounds[1]:
            cause = f"the baseline {baseline:g} is outside {bounds[0]:g} to {bounds[1]:g}."
            entry.complain("baseline", cause, "Set baseline to the control's value when nothing extra is done.")
        lower, upper = bounds or (0, 1)
        return Control(lower, upper, baseline, entry.text("description") or "", by, entry.place())

    def _transition(self, table: Section, name: str, parts: ModelParts) -> Transition:
        """An entry with neither ``from`` nor ``to`` changes the inherited one of its name."""
        # The name becomes a cell of the event log, where a spreadsheet would run one that starts with = + - or @.
        if not (re.fullmatch(r"\w(.*\S)?", name) and name.isprintable()):
            table.complain(
                name, f"{name!r} cannot name a transition.", "Start it with a letter, and end it with no space."
            )
        if not table.is_table(name):
            table.complain(
                name, "a transition is a table.", f'Write {name} = {{ from = "I", to = "R", rate = "k * I" }}.'
            )
            return Transition({}, {}, parse("0"))
        entry, noted = table.table(name), len(table.problems)
        entry.allow(("from", "to", "rate", "description", "along", "any_stage", "exit_shares", "mixing", "net"))
        has_states = entry.data.get("from", {}) != {} or entry.data.get("to", {}) != {}
        if name in self._base.transitions and not has_states:
            transition = self._base.transitions[name]
        else:
            entry.require("rate", '"gamma * I"')
            if not has_states:
                remedy = "A birth needs 'to'; a death needs 'from'."
                entry.complain(None, "the transition has neither 'from' nor 'to'.", remedy)
            transition = Transition(_side(entry, "from", parts.states), _side(entry, "to", parts.states), parse("0"))
        transition = replace(
            transition,
            rate=entries.read_formula(entry, "rate") or transition.rate,
            description=entry.text("description") or transition.description,
            along=entry.choice("along", self._dimensions, "in [strata]") or transition.along,
            any_stage=bool(entry.flag("any_stage")) if "any_stage" in entry else transition.any_stage,
            exit_shares=_shares(entry, "exit_shares", transition.exit_shares),
            is_net=bool(entry.flag("net")) if "net" in entry else transition.is_net,
        )
        matrix = entries.read_formula(entry, "mixing")
        if matrix and len(table.problems) == noted:
            with table.problems.collecting():
                return with_mixing(transition, matrix, parts)
        return transition


def population_of(parameters: Mapping[str, Quantity], readings: Mapping[str, ArrayFromFile]) -> ModelPopulation | None:
    """Return the first parameter that is named as a population and has a number for each level."""
    for name, parameter in parameters.items():
        given = parameter.level_values
        if POPULATION.fullmatch(name.lower()) and given and all(map(is_number, given.values)):
            values = np.reshape(np.array(given.values, dtype=float), given.shape)
            return ModelPopulation(name, parameter.by, values, readings[name].origin if name in readings else None)
    return None


def _inherited[Entry](entries_of_base: Mapping[str, Entry], given_anew: Section, *others: Section) -> dict[str, Entry]:
    """Return a base model's entries, but for those that other tables take over, and elements of arrays given anew."""
    kept = {}
    for name, entry in entries_of_base.items():
        array, levels = split_name(name)
        if not (any(array in table for table in others) or (levels and array in given_anew)):
            kept[name] = entry
    return kept


def _shares(entry: Section, key: str, inherited: tuple[Formula, ...]) -> tuple[Formula, ...]:
    if key not in entry:
        return inherited
    given = entry.data[key]
    if not (isinstance(given, list | tuple) and all(is_number(share) or isinstance(share, str) for share in given)):
        entry.complain(key, f"{given!r} is not a list of shares.", 'Write one for each stage but the last: [0.2, "p"].')
        return ()
    with entry.problems.collecting():
        return tuple(parse(str(share), entry.place(key)) for share in given)
    return ()


def _side(entry: Section, key: str, states: Mapping[str, Quantity]) -> dict[str, int]:
    side = entry.data.get(key, {})
    if not isinstance(side, str | Mapping):
        entry.complain(key, f"{side!r} is neither a state nor a table of counts.", 'Write "S", or { S = 1, I = 2 }.')
        return {}
    counts = {}
    for state, count in ({side: 1} if isinstance(side, str) else side).items():
        if split_name(str(state))[0] not in states:
            entry.complain(key, f"{state!r} is not a state.", suggest(state, states))
        elif not (is_number(count) and 1 <= count < 2**31 and count == int(count)):
            entry.complain(key, f"{count!r} is not a count.", f"Give {state} a whole number, 1 or more.")
        else:
            counts[state] = int(count)
    return counts
