"""The parts of an SBML model that have no counterpart here, and the faults that leave it with no one meaning."""

from __future__ import annotations

from collections.abc import Iterator

import libsbml

from simulators.errors import Problems
from simulators.language.sbml.document import place_of

type _Finding = tuple[libsbml.SBase, str, str]  # the element, the cause and the remedy

_CORRECT_IT = "Correct the file. libSBML's validator lists such faults."


def note_inexpressible(model: libsbml.Model, file: str, problems: Problems) -> None:
    for element, cause, remedy in _inexpressible(model):
        problems.add(place_of(file, element), cause, remedy)


def note_faults(model: libsbml.Model, file: str, problems: Problems) -> bool:
    """Return whether there was any."""
    faults = list(_faults(model))
    for element, cause, remedy in faults:
        problems.add(place_of(file, element), cause, remedy)
    return bool(faults)


def references_of(reaction: libsbml.Reaction) -> list[libsbml.SpeciesReference]:
    return [*reaction.getListOfReactants(), *reaction.getListOfProducts()]


def named_elements(model: libsbml.Model) -> list[libsbml.SBase]:
    """Return those whose ids may stand in a formula anywhere."""
    reactions = list(model.getListOfReactions())
    references = [reference for reaction in reactions for reference in references_of(reaction) if reference.isSetId()]
    quantities = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
    return [*quantities, *reactions, *(references if model.getLevel() > 2 else ())]


def _inexpressible(model: libsbml.Model) -> Iterator[_Finding]:
    for event in model.getListOfEvents():
        remedy = "Write a parameter that changes at a set time as a piecewise in time, or as a scenario."
        yield event, "an event cannot be expressed.", remedy
    for constraint in model.getListOfConstraints():
        yield constraint, "a constraint cannot be expressed.", "Remove it. It is a check, and moves nothing."
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            yield rule, "an algebraic rule cannot be expressed.", "Solve it for one variable, as an assignment rule."
    assigned = {setter.getId() for setter in (*model.getListOfRules(), *model.getListOfInitialAssignments())}
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield reaction, "a fast reaction cannot be expressed.", 'Give it large rates, and fast="false".'
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            yield reaction, "this reaction has no kinetic law.", "Give it one, or remove it."
        for reference in references_of(reaction):
            if reference.isSetStoichiometryMath():
                yield reaction, "stoichiometryMath cannot be expressed.", "Give the stoichiometry as a number."
            elif reference.isSetId() and reference.getId() in assigned:
                cause = f"a stoichiometry that a formula sets ({reference.getId()}) cannot be expressed."
                yield reaction, cause, "Give it as a number."


def _faults(model: libsbml.Model) -> Iterator[_Finding]:
    elements: dict[str, libsbml.SBase] = {}
    for element in named_elements(model):
        if elements.setdefault(element.getId(), element) is not element:
            yield element, "another element has this id.", _CORRECT_IT
    rules = [rule for rule in model.getListOfRules() if not rule.isAlgebraic()]
    assignments = [rule for rule in rules if rule.isAssignment()] + list(model.getListOfInitialAssignments())
    for setters in (rules, assignments):
        seen = set()
        for setter in setters:
            target = elements.get(setter.getId())
            if target is None or isinstance(target, libsbml.Reaction):
                yield setter, "this sets no species, parameter or compartment of the model.", _CORRECT_IT
            elif setter.getId() in seen:
                yield setter, "another rule or initial assignment sets the same thing.", _CORRECT_IT
            seen.add(setter.getId())
    for species in model.getListOfSpecies():
        if not isinstance(elements.get(species.getCompartment()), libsbml.Compartment):
            yield species, f"there is no compartment {species.getCompartment()!r}.", _CORRECT_IT
    ruled = {rule.getId() for rule in rules}
    for reaction in model.getListOfReactions():
        for name in (reference.getSpecies() for reference in references_of(reaction)):
            species = elements.get(name)
            if not isinstance(species, libsbml.Species):
                yield reaction, f"there is no species {name!r}.", _CORRECT_IT
            elif name in ruled and not species.getBoundaryCondition():
                cause = f"both a rule and this reaction change {name!r}."
                yield reaction, cause, 'If the rule alone is meant, give the species boundaryCondition="true".'
