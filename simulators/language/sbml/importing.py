"""An SBML file as the tables of a model file."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import libsbml

from simulators.errors import InputError, Problems, listed
from simulators.language.parts import without_empty
from simulators.language.sbml.annotations import flags_of
from simulators.language.sbml.document import read_document
from simulators.language.sbml.flows import Flows
from simulators.language.sbml.symbols import Symbols
from simulators.language.sbml.terms import ONE, Term
from simulators.language.sbml.time_units import time_unit_of
from simulators.language.sbml.unsupported import note_faults, note_inexpressible
from simulators.language.sbml_origin import SbmlOrigin
from simulators.language.sections import Section

_LONGEST_DESCRIPTION = 300


def import_sbml(path: Path, named_at: str | None = None) -> tuple[Section, SbmlOrigin]:
    """Return the tables, which know their lines in the file. Raise ``InputError`` with all that cannot be expressed."""
    problems = Problems()
    document = read_document(path, problems, named_at)
    try:
        return _Importer(document.getModel(), str(path), problems).imported()
    except RecursionError:
        cause = "rules or functions are nested too deeply within each other."
        raise InputError.at(str(path), cause, "Give some of them numbers, or simplify them.") from None


class _Importer:
    def __init__(self, model: libsbml.Model, file: str, problems: Problems) -> None:
        self._model, self._file, self._problems = model, file, problems
        self._tables: dict[str, dict[str, Any]] = {"parameters": {}, "definitions": {}, "states": {}, "transitions": {}}
        self._lines: dict[tuple[str, ...], int] = {}
        self._negative_species: list[str] = []
        note_inexpressible(model, file, problems)
        if note_faults(model, file, problems):
            problems.raise_if_any()  # its formulas cannot be followed
        self._symbols = Symbols(model, file, problems)

    def imported(self) -> tuple[Section, SbmlOrigin]:
        symbols, model = self._symbols, self._model
        states = list(filter(symbols.is_state, symbols.elements))
        for sbml_id in symbols.elements:
            if sbml_id in states:
                symbols.initial(sbml_id)
            elif self._is_kept_though_unused(sbml_id):
                symbols.held(sbml_id)
        flows = Flows(model, symbols)
        self._problems.raise_if_any()
        if not flows.transitions:
            cause = "no reaction or rate rule changes anything, so there is nothing to simulate."
            raise InputError.at(self._file, cause, "Check that this is the whole model.")
        for sbml_id in states:
            self._put("states", symbols.name_of(sbml_id), self._state(sbml_id), symbols.elements[sbml_id])
        for name, entry in sorted(symbols.entries.items(), key=lambda item: item[1].element.getLine()):
            is_definition = entry.term.uses_states or isinstance(entry.element, libsbml.Reaction)
            table = "definitions" if is_definition else "parameters"
            self._put(table, name, {"value": _value_entry(entry.term)}, entry.element)
        for name, (transition, element) in flows.transitions.items():
            self._put("transitions", name, transition, element)
        time_unit, time_warning = time_unit_of(model)
        top = {
            "name": _plain(model.getName()) or model.getId(),
            "description": _description(model),
            "time_unit": time_unit,
            "infected": [symbols.name_of(name) for name in states if "infected" in flags_of(symbols.elements[name])],
        }
        origin = SbmlOrigin(symbols.renamed, (*self._notes(), *flows.notes), tuple(self._warnings()), time_warning)
        return Section(without_empty(top | self._tables), self._file, self._problems, lines=self._lines), origin

    def _is_kept_though_unused(self, sbml_id: str) -> bool:
        """A compartment of size 1 that no formula uses is there only because SBML needs one."""
        symbols = self._symbols
        element = symbols.elements[sbml_id]
        if isinstance(element, libsbml.Compartment):
            return symbols.is_assigned(sbml_id) or (element.isSetSize() and element.getSize() != 1)
        return isinstance(element, libsbml.Species | libsbml.Parameter) and symbols.has_value(sbml_id)

    def _state(self, sbml_id: str) -> dict[str, Any]:
        symbols = self._symbols
        element, initial = symbols.elements[sbml_id], symbols.initial(sbml_id)
        flags = flags_of(element)
        is_signed = isinstance(element, libsbml.Parameter) or "signed" in flags
        if not is_signed and symbols.value_of(initial) < 0:
            is_signed = True
            self._negative_species.append(symbols.name_of(sbml_id))
        value = symbols.starts.get(sbml_id) or _value_entry(initial)
        return without_empty({"value": value, "round": "round" in flags or None, "signed": is_signed or None})

    def _put(self, table: str, name: str, entry: dict[str, Any], element: libsbml.SBase) -> None:
        label = _plain(element.getName())
        if label not in ("", element.getId()) and "description" not in entry:
            entry = entry | {"description": label}
        self._tables[table][name] = entry
        self._lines[table, name] = element.getLine()

    def _notes(self) -> Iterator[str]:
        symbols = self._symbols
        yield "A species' name, and so its column, holds its amount. The Markov chain counts one for each unit of that."
        species = [element.getId() for element in self._model.getListOfSpecies()]
        if fixed := [symbols.name_of(name) for name in species if not symbols.is_state(name)]:
            yield f"No reaction changes these species, so each is a parameter or a definition: {listed(fixed)}."
        if unused := [name for name in symbols.elements if not symbols.has_value(name)]:
            yield f"These parameters have no value and no use, and are left out: {listed(unused)}."

    def _warnings(self) -> Iterator[str]:
        symbols = self._symbols
        scaled = {}
        for name in symbols.elements:
            size = symbols.size_dividing(name)
            if size != ONE and not (size.is_fixed and symbols.value_of(size) == 1):
                scaled[symbols.name_of(name)] = size.text
        if scaled:
            species, compartment = next(iter(scaled.items()))
            yield (
                f"The SBML file's formulas take these species as concentrations: {listed(scaled)}. Here each name and "
                f"column holds the amount, so write {species} / {compartment} for a concentration."
            )
        if symbols.starts:
            yield (
                "Other values are worked out from some initial states. To set or estimate those states, use these "
                f"parameters, which the other values follow: {listed(symbols.starts.values())}."
            )
        if self._negative_species:
            yield f"These start below zero, so they are taken to count nobody: {listed(self._negative_species)}."
        if symbols.unsized:
            yield f"These compartments have no size, so each is given 1: {listed(symbols.unsized)}."


def _value_entry(term: Term) -> float | str:
    return term.text if term.value is None else term.value


def _plain(text: str) -> str:
    return " ".join(text.split())


def _description(model: libsbml.Model) -> str:
    """Return the start of the model's notes, without their markup."""
    words = " ".join(_texts_in(model.getNotes())) if model.isSetNotes() else ""
    return textwrap.shorten(words, _LONGEST_DESCRIPTION, placeholder=" ...")


def _texts_in(node: libsbml.XMLNode) -> Iterator[str]:
    if node.isText():
        yield node.getCharacters()
    elif node.getName() not in ("head", "style", "script"):
        for i in range(node.getNumChildren()):
            yield from _texts_in(node.getChild(i))
