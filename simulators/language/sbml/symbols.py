"""What each id of an SBML model stands for: a state, a parameter or a definition.

A species' name always holds its amount. Where SBML's formulas mean its concentration, that is written out as the amount
over the compartment's size. So a state counts individuals, and a compartment may change its size.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import libsbml

from simulators.errors import InputError, Problems
from simulators.language.expressions import RESERVED_NAMES, TIME, evaluate, parse
from simulators.language.sbml import terms
from simulators.language.sbml.document import place_of
from simulators.language.sbml.mathml_reader import FormulaReader
from simulators.language.sbml.names import Names
from simulators.language.sbml.terms import Inexpressible, Term
from simulators.language.sbml.unsupported import named_elements

_COLUMNS = ("run", "time")  # of the output tables, so no state may have these names


@dataclass(frozen=True)
class Entry:
    """A parameter or a definition, and the element that it comes from."""

    term: Term
    element: libsbml.SBase


class Symbols:
    """Each id is worked out when it is first met, so rules and initial assignments may come in any order.

    Attributes
    ----------
    entries
        The parameters and definitions so far, by their names here.
    renamed
        The name here of each id that could not keep its own.
    starts
        For a state whose initial value a formula uses, the parameter that holds that value.
    unsized
        The compartments that have no size, and were given 1.
    """

    def __init__(self, model: libsbml.Model, file: str, problems: Problems) -> None:
        self._model, self._file, self._problems = model, file, problems
        self.elements = {element.getId(): element for element in named_elements(model)}
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.rate_rules = {rule.getId(): rule for rule in rules if rule.isRate()}
        self.assignment_rules = {rule.getId(): rule for rule in rules if rule.isAssignment()}
        self._initial = {each.getId(): each for each in model.getListOfInitialAssignments() if each.isSetMath()}
        self.entries: dict[str, Entry] = {}
        self.starts: dict[str, str] = {}
        self.unsized: list[str] = []
        self._worked_out: dict[tuple[str, str], Term] = {}
        self._under_way: list[tuple[str, str]] = []
        self._values = _Values(self.entries, file)
        self._name_everything()

    def _name_everything(self) -> None:
        reactions = self._model.getListOfReactions()
        local_ids = [(reaction.getId(), name) for reaction in reactions for name in local_parameters(reaction)]
        uses = Counter([*self.elements, *RESERVED_NAMES, *(name for _, name in local_ids)])
        self.names = Names([*self.elements, *(name for _, name in local_ids)], RESERVED_NAMES)
        self.renamed = {
            name: self.names.new(name)
            for name in self.elements
            if name in RESERVED_NAMES or (name in _COLUMNS and self.is_state(name))
        }
        for reaction, name in local_ids:
            if uses[name] > 1:
                self.renamed[f"{reaction}.{name}"] = self.names.new(f"{reaction}_{name}")

    def name_of(self, sbml_id: str) -> str:
        """A local parameter's id is given as ``reaction.id``."""
        return self.renamed.get(sbml_id, sbml_id.rpartition(".")[2])

    def is_state(self, sbml_id: str) -> bool:
        element = self.elements[sbml_id]
        if sbml_id in self.rate_rules:
            return True
        if not isinstance(element, libsbml.Species) or sbml_id in self.assignment_rules:
            return False
        return not (element.getBoundaryCondition() or element.getConstant())

    def has_value(self, sbml_id: str) -> bool:
        element = self.elements[sbml_id]
        return self.is_assigned(sbml_id) or not isinstance(element, libsbml.Parameter) or element.isSetValue()

    def is_assigned(self, sbml_id: str) -> bool:
        return sbml_id in self._initial or sbml_id in self.assignment_rules

    def compartment_dividing(self, sbml_id: str) -> str | None:
        """Return the compartment of a species whose id means a concentration in formulas."""
        species = self.elements[sbml_id]
        if not isinstance(species, libsbml.Species) or species.getHasOnlySubstanceUnits():
            return None
        compartment = self.elements[species.getCompartment()]
        return None if compartment.getSpatialDimensionsAsDouble() == 0 else compartment.getId()

    def size_dividing(self, sbml_id: str, at_start: bool = False) -> Term:
        compartment = self.compartment_dividing(sbml_id)
        return terms.ONE if compartment is None else self.held(compartment, at_start)

    def value_of(self, term: Term) -> float:
        """Return the value at t = 0 of a term that uses no state."""
        return float(evaluate(parse(term.text, self._file).expr, self._values))

    def in_formula(self, sbml_id: str, at_start: bool = False) -> Term:
        if sbml_id not in self.elements:
            raise Inexpressible(f"{sbml_id!r} is not an id of the model.", "Correct the formula.")
        return terms.divide(self.held(sbml_id, at_start), self.size_dividing(sbml_id, at_start))

    def held(self, sbml_id: str, at_start: bool = False) -> Term:
        """Return the name that holds an id's value, which for a species is its amount."""
        element, name = self.elements[sbml_id], self.name_of(sbml_id)
        if isinstance(element, libsbml.SpeciesReference):
            return terms.number(element.getStoichiometry())
        if self.is_state(sbml_id):
            return self._state_at_start(sbml_id) if at_start else Term(name, uses_states=True)
        if not (sbml_id in self.assignment_rules or isinstance(element, libsbml.Reaction)):
            return self._once(sbml_id, "name", lambda: self._entered(name, self.initial(sbml_id), element))
        if isinstance(element, libsbml.Reaction):  # a definition cannot use a transition's name
            name = f"{name}_rate"
        always = self._once(sbml_id, "name", partial(self._entered_formula, sbml_id, name, at_start=False))
        if always.is_fixed or not at_start:
            return always
        return self._once(sbml_id, "start", partial(self._entered_formula, sbml_id, f"{name}_at_start", at_start=True))

    def _state_at_start(self, sbml_id: str) -> Term:
        def enter() -> Term:
            name = self.starts[sbml_id] = self.names.new(f"{self.name_of(sbml_id)}_at_start")
            return self._entered(name, self.initial(sbml_id), self.elements[sbml_id])

        return self._once(sbml_id, "start", enter)

    def _entered_formula(self, sbml_id: str, name: str, at_start: bool) -> Term:
        element = self.elements[sbml_id]
        if isinstance(element, libsbml.Reaction):
            term = self.law_of(element, at_start)
        else:
            term = self.formula_of(self.assignment_rules[sbml_id], at_start)
            term = terms.multiply(term, self.size_dividing(sbml_id, at_start))
        return self._entered(name if name == self.name_of(sbml_id) else self.names.new(name), term, element)

    def _entered(self, name: str, term: Term, element: libsbml.SBase) -> Term:
        self.entries[name] = Entry(term, element)
        return term.named(name)

    def initial(self, sbml_id: str) -> Term:
        return self._once(sbml_id, "initial", partial(self._initial_term, sbml_id))

    def _initial_term(self, sbml_id: str) -> Term:
        element = self.elements[sbml_id]
        if sbml_id in self._initial:
            term = self.formula_of(self._initial[sbml_id], at_start=True)
            return terms.multiply(term, self.size_dividing(sbml_id, at_start=True))
        if isinstance(element, libsbml.Compartment):
            if not element.isSetSize():
                self.unsized.append(sbml_id)
            return terms.number(element.getSize()) if element.isSetSize() else terms.ONE
        if isinstance(element, libsbml.Parameter):
            return _given_value(element)
        if element.isSetInitialAmount():
            return terms.number(element.getInitialAmount())
        if element.isSetInitialConcentration():
            size = self.held(element.getCompartment(), at_start=True)
            return terms.multiply(terms.number(element.getInitialConcentration()), size)
        raise Inexpressible("this species has no initial value.", "Give it an initialAmount.")

    def formula_of(self, element: libsbml.SBase, at_start: bool = False) -> Term:
        """Return the formula of a rule or an initial assignment."""
        return self.noting_faults(
            element, partial(self._read, element, partial(self.in_formula, at_start=at_start), at_start)
        )

    def law_of(self, reaction: libsbml.Reaction, at_start: bool = False) -> Term:
        parameters = local_parameters(reaction)

        def look_up(sbml_id: str) -> Term:
            if sbml_id not in parameters:
                return self.in_formula(sbml_id, at_start)
            return self.local(reaction, parameters[sbml_id])

        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            return terms.ONE  # that has been noted
        return self.noting_faults(reaction, partial(self._read, reaction.getKineticLaw(), look_up, at_start))

    def local(self, reaction: libsbml.Reaction, parameter: libsbml.Parameter) -> Term:
        name = self.name_of(f"{reaction.getId()}.{parameter.getId()}")
        return self._entered(name, self.noting_faults(parameter, partial(_given_value, parameter)), parameter)

    def _read(self, element: libsbml.SBase, look_up: Callable[[str], Term], at_start: bool) -> Term:
        return FormulaReader(self._model, look_up, terms.ZERO if at_start else terms.NOW).read(element.getMath())

    def _once(self, sbml_id: str, role: str, work_out: Callable[[], Term]) -> Term:
        key = sbml_id, role
        if key in self._under_way:
            circle = [*dict.fromkeys(name for name, _ in self._under_way[self._under_way.index(key) :]), sbml_id]
            raise Inexpressible(f"these are defined in a circle: {' -> '.join(circle)}.", "Give one of them a number.")
        if key not in self._worked_out:
            self._under_way.append(key)
            self._worked_out[key] = self.noting_faults(self.elements[sbml_id], work_out)
            self._under_way.pop()
        return self._worked_out[key]

    def noting_faults(self, element: libsbml.SBase, work_out: Callable[[], Term]) -> Term:
        """After a fault 1 stands in, so that reading can go on and report them all."""
        try:
            return work_out()
        except Inexpressible as fault:
            self._problems.add(place_of(self._file, element), fault.cause, fault.remedy)
        except InputError as error:  # from parsing a part of it
            self._problems.add(place_of(self._file, element), error.problems[0].cause, error.problems[0].remedy)
        return terms.ONE


class _Values(dict[str, float]):
    """The value at t = 0 of each parameter, worked out when it is asked for."""

    def __init__(self, entries: dict[str, Entry], file: str) -> None:
        super().__init__({TIME.name: 0.0})
        self._entries, self._file = entries, file

    def __missing__(self, name: str) -> float:
        self[name] = float(evaluate(parse(self._entries[name].term.text, self._file).expr, self))
        return self[name]


def local_parameters(reaction: libsbml.Reaction) -> dict[str, libsbml.Parameter]:
    law = reaction.getKineticLaw()
    parameters = [law.getParameter(i) for i in range(law.getNumParameters())] if law else []
    return {parameter.getId(): parameter for parameter in parameters}


def _given_value(parameter: libsbml.Parameter) -> Term:
    if not parameter.isSetValue():
        raise Inexpressible("this parameter has no value.", "Give it one.")
    return terms.number(parameter.getValue())
