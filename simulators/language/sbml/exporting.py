"""A model as SBML level 3 version 2. libSBML's own writer would cut each number to 15 digits, so it is not used."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from simulators.errors import listed
from simulators.language.expressions import Formula, names_in
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.parts import Transition
from simulators.language.sbml.annotations import NAMESPACE, TAG
from simulators.language.sbml.mathml_writer import mathml
from simulators.language.sbml.names import Names, as_sbml_id, is_sbml_id
from simulators.language.sbml.time_units import SECONDS_PER_DAY

_SBML = "http://www.sbml.org/sbml/level3/version2/core"
_XHTML = "http://www.w3.org/1999/xhtml"
_TAKEN_ELSEWHERE = ("time",)  # a legal id, but simulators take it for their clock
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Exported:
    """
    Attributes
    ----------
    renamed
        The id of each name that could not be kept. A transition that shares its name is ``transitions.name``.
    warnings
        What SBML does not carry.
    """

    text: str
    renamed: dict[str, str]
    notes: list[str]
    warnings: list[str]


def export_sbml(model: Model) -> Exported:
    writer = _Writer(model)
    root = writer.document()
    ElementTree.indent(root)
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
    return Exported(_NOT_IN_XML.sub(" ", text), writer.renamed, list(_notes(model)), list(_left_out(model)))


def _notes(model: Model) -> Iterator[str]:
    yield "Each state is a species that holds an amount, in one compartment of size 1."
    if model.strata.dimensions:
        yield "Each level is a species of its own, and a matrix's entries are numbers in the formulas."
    if model.strata.progress:
        yield "Each stage is a species of its own. Add them up for the whole state."


def _left_out(model: Model) -> Iterator[str]:
    if model.controls:
        baselines = listed(f"{name} = {control.baseline:g}" for name, control in model.controls.items())
        yield f"SBML has no controls, so each is a parameter at its baseline, without its bounds: {baselines}."
    tables = ["objective"] if model.objective else []
    tables += [table for table, content in model.decision.to_dict().items() if content]
    if tables:
        yield f"SBML has no place for these tables, so they are left out: {listed(f'[{table}]' for table in tables)}."


class _Writer:
    def __init__(self, model: Model) -> None:
        self._model = model
        quantities = [*model.states, *model.parameters, *model.controls, *model.named_expressions]
        self._names = Names(filter(is_sbml_id, [*quantities, *model.transitions]), _TAKEN_ELSEWHERE)
        self.renamed: dict[str, str] = {}
        self._ids = {name: self._id_for(name, name) for name in quantities}
        self._reaction_ids = {
            name: self._id_for(name, f"transitions.{name}" if name in self._ids else name) for name in model.transitions
        }
        self._compartment = self._names.new("compartment")
        self._assignments, self._rules = Element("listOfInitialAssignments"), Element("listOfRules")

    def _id_for(self, name: str, label: str) -> str:
        if label == name and is_sbml_id(name) and name not in _TAKEN_ELSEWHERE:
            return name
        self.renamed[label] = self._names.new(as_sbml_id(name))
        return self.renamed[label]

    def document(self) -> Element:
        model, unit = self._model, self._model.time_unit
        root = Element("sbml", xmlns=_SBML, level="3", version="2")
        units = {"substanceUnits": "item", "extentUnits": "item", "timeUnits": unit}
        body = SubElement(root, "model", units, id=self._names.new(as_sbml_id(model.name)), name=model.name)
        if model.description:
            SubElement(SubElement(body, "notes"), "p", xmlns=_XHTML).text = model.description
        definition = SubElement(SubElement(body, "listOfUnitDefinitions"), "unitDefinition", id=unit)
        seconds = f"{DAYS_PER_UNIT[unit] * SECONDS_PER_DAY:.0f}"
        length = {"kind": "second", "exponent": "1", "scale": "0", "multiplier": seconds}
        SubElement(SubElement(definition, "listOfUnits"), "unit", length)
        space = {"id": self._compartment, "spatialDimensions": "3", "size": "1", "units": "dimensionless"}
        SubElement(SubElement(body, "listOfCompartments"), "compartment", space, constant="true")
        lists = [self._species(), self._parameters(), self._assignments, self._rules, self._reactions()]
        body.extend(each for each in lists if len(each))
        return root

    def _species(self) -> Element:
        species = Element("listOfSpecies")
        kind = {"hasOnlySubstanceUnits": "true", "boundaryCondition": "false", "constant": "false"}
        initial = self._model.initial_state()
        for name, state in self._model.states.items():
            element = _named(species, "species", self._ids[name], name, state.description)
            element.attrib |= {"compartment": self._compartment, **kind}
            _mark(element, round=state.is_rounded, signed=state.is_signed, infected=name in self._model.infected)
            if isinstance(state.value, Formula):
                assignment = SubElement(self._assignments, "initialAssignment", symbol=self._ids[name])
                assignment.append(mathml(state.value.expr, self._ids))
            # This is also for programs that read no initial assignment.
            element.set("initialAmount", repr(initial[name]))
        return species

    def _parameters(self) -> Element:
        model, parameters = self._model, Element("listOfParameters")
        entries = {name: (entry.value, entry.description) for name, entry in model.parameters.items()}
        entries |= {name: (control.baseline, control.description) for name, control in model.controls.items()}
        entries |= {name: (entry.formula, entry.description) for name, entry in model.named_expressions.items()}
        for name, (value, description) in entries.items():
            element = _named(parameters, "parameter", self._ids[name], name, description)
            if isinstance(value, Formula):
                element.set("constant", "false")
                rule = SubElement(self._rules, "assignmentRule", variable=self._ids[name])
                rule.append(mathml(value.expr, self._ids))
            else:
                element.attrib |= {"value": repr(float(value)), "constant": "true"}
        return parameters

    def _reactions(self) -> Element:
        reactions = Element("listOfReactions")
        for name, transition in self._model.transitions.items():
            reaction = _named(reactions, "reaction", self._reaction_ids[name], name, transition.description)
            reaction.set("reversible", "true" if transition.is_net else "false")
            _mark(reaction, net=transition.is_net)
            self._add_species_of(transition, reaction)
            SubElement(reaction, "kineticLaw").append(mathml(transition.rate.expr, self._ids))
        return reactions

    def _add_species_of(self, transition: Transition, reaction: Element) -> None:
        for tag, counts in (("listOfReactants", transition.consumes), ("listOfProducts", transition.produces)):
            side = SubElement(reaction, tag) if counts else reaction
            for state, count in counts.items():
                reference = {"species": self._ids[state], "stoichiometry": str(count), "constant": "true"}
                SubElement(side, "speciesReference", reference)
        acting = names_in(transition.rate.expr) & self._model.states.keys()
        others = acting - {*transition.consumes, *transition.produces}
        modifiers = SubElement(reaction, "listOfModifiers") if others else reaction
        for state in sorted(others):
            SubElement(modifiers, "modifierSpeciesReference", species=self._ids[state])


def _named(parent: Element, tag: str, sbml_id: str, name: str, description: str) -> Element:
    """SBML's ``name`` is free text. It gets the description, after our own name if the id is another."""
    label = ": ".join(filter(None, ["" if sbml_id == name else name, description]))
    return SubElement(parent, tag, {"id": sbml_id} | ({"name": label} if label else {}))


def _mark(element: Element, **flags: bool) -> None:
    if marks := {flag: "true" for flag, holds in flags.items() if holds}:
        SubElement(SubElement(element, "annotation"), TAG, marks, xmlns=NAMESPACE)
