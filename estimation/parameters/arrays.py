"""Which levels each of a study's parameters has, and the keys of an entry at one of them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from simulators.errors import InputError
from simulators.language.expressions import Formula, names_in, parse
from simulators.language.level_operations import Total
from simulators.language.model import Model
from simulators.language.parts import named_formulas
from simulators.language.sections import Section, is_number
from simulators.language.strata.names import arrays_first, axes_of, name_at, place_of, places, split_name
from simulators.language.strata_entries import in_order_of_elements, read_by

_MOST_ESTIMATED = 2000
_NEVER_BY_LEVEL = ("by", "pooled", "at", "description", "varies", "prior")


class Shapes:
    """The dimensions of each array, once a study's [parameters] has added those that it names.

    Attributes
    ----------
    key_of_element
        For each element that an entry such as ``"p[80+]"`` names, that entry's key.
    """

    def __init__(self, table: Section, model: Model, other_formulas: Sequence[Formula]) -> None:
        self._model, self.dimensions = model, model.strata.dimensions
        self._formulas = [*model.written.formulas, *other_formulas]
        self._by: dict[str, tuple[str, ...]] = {}
        self._stated: dict[str, tuple[str, ...]] = {}
        self.key_of_element: dict[str, str] = {}
        keys = arrays_first(table.data)
        for key in keys:
            with table.problems.collecting():
                self._widen(table, key)
        for key in keys:
            if split_name(key)[1]:
                with table.problems.collecting():
                    self.key_of_element |= dict.fromkeys(self.elements(key, table.place(key)), key)

    def by(self, name: str) -> tuple[str, ...]:
        return self._by.get(name) or self._model.strata.by(name)

    def stated(self, name: str) -> tuple[str, ...]:
        """Return the dimensions in whose levels the study's own entry lets it differ."""
        return self._stated.get(name, ())

    def has_entries_for_elements(self, name: str) -> bool:
        return any(split_name(element)[0] == name for element in self.key_of_element)

    def elements(self, name: str, place: str = "name") -> list[str]:
        """Return those of an array, or those that have the levels in its ``name``."""
        array = split_name(name)[0]
        axes = axes_of(self.by(array))
        fixed = place_of(name, axes, self.dimensions, place)
        open_places = places([axis for axis in axes if axis not in fixed], self.dimensions)
        return [name_at(array, axes, each | fixed) for each in open_places]

    def needs_its_levels(self, name: str) -> bool:
        """Whether one number in the array's place would change a meaning, as it would that of ``sum(N)``."""
        written = self._model.written
        if name in written.states or self.has_entries_for_elements(name):
            return True
        made_from = {name}
        formulas = named_formulas(written.parameters, written.named_expressions)
        while more := {each for each in formulas if formulas[each].names & made_from} - made_from:
            made_from |= more
        moving = {*written.states, *written.transitions}
        for formula in self._formulas:
            if any(re.search(rf"\b{re.escape(each)}\W*@", formula.text) for each in formula.names & made_from):
                return True
            for total in formula.expr.atoms(Total):
                names = names_in(total.args[0])
                counted = {dimension for each in names & moving for dimension in self.by(each)}
                if names & made_from and not counted >= set(self.by(name)):
                    return True
        return False

    def entries_by_level(self, entry: Section, by: Sequence[str]) -> list[tuple[dict[str, str], Section]]:
        """Return each place, and the ``entry`` with the values that its lists and tables have there."""
        all_places = list(places(axes_of(by), self.dimensions))
        if len(all_places) > _MOST_ESTIMATED:
            cause = f"this would estimate {len(all_places):,} numbers, and the limit is {_MOST_ESTIMATED:,}."
            raise InputError.at(entry.place("by"), cause, "Estimate a few factors, and write it as a formula of them.")
        columns = {
            key: in_order_of_elements(value, by, self.dimensions, entry.place(key))
            for key, value in entry.data.items()
            if by and _is_by_level(key, value)
        }
        common = {key: value for key, value in entry.data.items() if key != "by"}
        return [
            (place, replace(entry, data=common | {key: column[i] for key, column in columns.items()}))
            for i, place in enumerate(all_places)
        ]

    def _widen(self, table: Section, key: str) -> None:
        (name, levels), written = split_name(key), self._model.written
        is_parameter = name not in written.states and name not in written.controls
        wanted = list(self._dimensions_of_entry(table, key, is_parameter)) if not levels else []
        for level in levels:
            holders = [dimension for dimension in self.dimensions if level in self.dimensions[dimension]]
            if is_parameter and not set(holders) & set(self.by(name)):
                wanted += holders[:1]
        if not levels:
            self._stated[name] = tuple(wanted)
        known = self.by(name)
        added = [dimension for dimension in wanted if dimension not in known]
        if added and not is_parameter:
            cause = f"{name} has no levels of {added[0]} in the model."
            raise InputError.at(table.place(key), cause, f'Give it by = "{added[0]}" in the model file.')
        self._by[name] = tuple(wanted) if not levels and set(wanted) >= set(known) and wanted else (*known, *added)

    def _dimensions_of_entry(self, table: Section, name: str, is_parameter: bool) -> tuple[str, ...]:
        if not table.is_table(name):
            return ()
        entry = table.table(name)
        by = read_by(entry, self.dimensions, may_be_matrix=is_parameter)
        pooled = read_by(replace(entry, data={"by": pooled_dimensions(entry)}), self.dimensions)
        if pooled and not by:
            by = self._model.strata.by(name)
        return (*by, *(dimension for dimension in pooled if dimension not in by))


def formulas_over_levels(top: Section) -> list[Formula]:
    """Return a study's expressions that add over levels. Mistakes in them are noted where they are read."""

    def texts_in(value: object) -> Iterator[str]:
        if isinstance(value, str):
            yield value
        elif isinstance(value, Mapping | list | tuple):
            for item in value.values() if isinstance(value, Mapping) else value:
                yield from texts_in(item)

    formulas = []
    for text in set(texts_in(top.data)):
        for side in re.split("[<>]=", text) if "sum" in text or "@" in text else ():
            with suppress(InputError):
                formulas.append(parse(side))
    return formulas


def pooled_dimensions(entry: Section) -> list[str]:
    given = entry.data.get("pooled")
    return [each for each in (given if isinstance(given, list | tuple) else [given]) if isinstance(each, str)]


def is_pooled_across_regions(entry: Section) -> bool:
    given = entry.data.get("pooled")
    return any(each is True for each in (given if isinstance(given, list | tuple) else [given]))


def _is_by_level(key: str, value: Any) -> bool:
    if key in _NEVER_BY_LEVEL:
        return False
    if isinstance(value, Mapping):  # unless it is a setting's own prior
        return not {"between", "prior"} & value.keys()
    return isinstance(value, list | tuple) and not (key == "between" and all(map(is_number, value)))


def arrays_named(names: Iterable[str]) -> set[str]:
    return {split_name(name)[0] for name in names}
