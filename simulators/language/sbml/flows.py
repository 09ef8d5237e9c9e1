"""From SBML's reactions and rate rules to transitions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import libsbml

from simulators.errors import InputError, listed
from simulators.language.expressions import text_of
from simulators.language.sbml import terms
from simulators.language.sbml.annotations import flags_of
from simulators.language.sbml.reversible import directions
from simulators.language.sbml.symbols import Entry, Symbols, local_parameters
from simulators.language.sbml.terms import Inexpressible, Term


class Flows:
    """
    Attributes
    ----------
    transitions
        As a model file has them, each with the element that it comes from.
    notes
        What became of the reactions that are not one transition each.
    """

    def __init__(self, model: libsbml.Model, symbols: Symbols) -> None:
        self._model, self._symbols = model, symbols
        self.transitions: dict[str, tuple[dict[str, Any], libsbml.SBase]] = {}
        self._split: list[str] = []
        self._without_effect: list[str] = []
        for reaction in model.getListOfReactions():
            for parameter in local_parameters(reaction).values():
                if parameter.isSetValue():
                    symbols.local(reaction, parameter)
            symbols.noting_faults(reaction, partial(self._add_reaction, reaction))
        for sbml_id, rule in symbols.rate_rules.items():
            rate = symbols.noting_faults(rule, partial(self._slope_of, sbml_id))
            state = symbols.name_of(sbml_id)
            self._add_net(symbols.names.new(f"{state}_change"), {state: 1}, rate, rule, f"the rate rule for {sbml_id}")

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._split:
            notes.append(
                f"These reversible reactions are split into NAME_forward and NAME_reverse: {listed(self._split)}. "
                "NAME is a definition, which gives the difference."
            )
        if self._without_effect:
            notes.append(f"These reactions change no state, so each is a definition: {listed(self._without_effect)}.")
        if net := [name for name, (entry, _) in self.transitions.items() if entry.get("net")]:
            notes.append(f"These are net flows, so the model has an ODE but no Markov chain or R0: {listed(net)}.")
        return notes

    def _slope_of(self, sbml_id: str) -> Term:
        """Return how fast the rate rule changes its state. For a concentration c, (c V)′ = c′ V + c V′."""
        symbols = self._symbols
        size, compartment = symbols.size_dividing(sbml_id), symbols.compartment_dividing(sbml_id)
        slope = terms.multiply(symbols.formula_of(symbols.rate_rules[sbml_id]), size)
        if size.is_fixed:
            return slope
        if compartment not in symbols.rate_rules:
            cause = f"a rate rule for a concentration cannot be expressed while an assignment rule moves {compartment}."
            raise Inexpressible(cause, "Write the rule for the amount, or give the compartment a rate rule.")
        growth = symbols.formula_of(symbols.rate_rules[compartment])
        return terms.add(slope, terms.multiply(symbols.in_formula(sbml_id), growth))

    def _add_reaction(self, reaction: libsbml.Reaction) -> Term:
        symbols = self._symbols
        law, name = symbols.law_of(reaction), symbols.name_of(reaction.getId())
        changes = self._changes(reaction)
        factors = {sbml_id: self._conversion_factor(sbml_id) for sbml_id in changes}
        if not changes:
            symbols.entries[name] = Entry(law, reaction)
            self._without_effect.append(name)
        elif all(change.is_integer() and factors[sbml_id] == terms.ONE for sbml_id, change in changes.items()):
            self._add_events(reaction, law, {symbols.name_of(sbml_id): int(n) for sbml_id, n in changes.items()})
        else:
            symbols.entries[name] = Entry(law, reaction)
            reason = "a stoichiometry that is not whole"
            if any(factor != terms.ONE for factor in factors.values()):
                reason = "a conversion factor"
            for sbml_id, change in changes.items():
                state = symbols.name_of(sbml_id)
                rate = terms.multiply(terms.number(abs(change)), factors[sbml_id], law.named(name))
                origin = f"part of {reaction.getId()}, which has {reason}"
                self._add_net(
                    symbols.names.new(f"{name}_{state}"), {state: 1 if change > 0 else -1}, rate, reaction, origin
                )
        return law

    def _changes(self, reaction: libsbml.Reaction) -> dict[str, float]:
        """Return the net change in each state, by id. So S + I -> 2 I moves one from S to I."""
        changes: dict[str, float] = defaultdict(float)
        for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in references:
                species = self._symbols.elements.get(reference.getSpecies())
                if not isinstance(species, libsbml.Species) or species.getBoundaryCondition() or species.getConstant():
                    continue
                if reference.isSetStoichiometryMath():
                    continue  # that has been noted
                if not math.isfinite(reference.getStoichiometry()):
                    raise Inexpressible(f"the stoichiometry of {species.getId()!r} is not given.", "Give a number.")
                changes[species.getId()] += sign * reference.getStoichiometry() / reference.getDenominator()
        return {sbml_id: change for sbml_id, change in changes.items() if change}

    def _conversion_factor(self, sbml_id: str) -> Term:
        factor = self._symbols.elements[sbml_id].getConversionFactor() or self._model.getConversionFactor()
        return self._symbols.in_formula(factor) if factor else terms.ONE

    def _add_events(self, reaction: libsbml.Reaction, law: Term, changes: Mapping[str, int]) -> None:
        symbols = self._symbols
        name = symbols.name_of(reaction.getId())
        if "net" in flags_of(reaction):
            return self._add(name, changes, {"rate": law.text, "net": True}, reaction)
        if not reaction.getReversible():
            return self._add(name, changes, {"rate": law.text}, reaction)
        reactants = [state for state, change in changes.items() if change < 0]
        try:
            rates = directions(law, reactants, changes.keys() - reactants, symbols)
        except InputError:  # the law will be refused, where it is read as a whole
            rates = None
        if rates is None:
            origin = "a reversible reaction whose law does not show a forward and a reverse rate"
            return self._add_net(name, changes, law, reaction, origin)
        forward, reverse = rates
        if reverse == 0:
            return self._add(name, changes, {"rate": law.text}, reaction)
        backwards = {state: -change for state, change in changes.items()}
        self._add(symbols.names.new(f"{name}_forward"), changes, {"rate": text_of(forward)}, reaction)
        self._add(symbols.names.new(f"{name}_reverse"), backwards, {"rate": text_of(reverse)}, reaction)
        symbols.entries[name] = Entry(law, reaction)
        return self._split.append(name)

    def _add_net(self, name: str, changes: Mapping[str, int], rate: Term, element: libsbml.SBase, origin: str) -> None:
        self._add(name, changes, {"rate": rate.text, "net": True, "description": origin}, element)

    def _add(self, name: str, changes: Mapping[str, int], keys: dict[str, Any], element: libsbml.SBase) -> None:
        entry: dict[str, Any] = {}
        for side, sign in (("from", -1), ("to", 1)):
            if counts := {state: sign * change for state, change in changes.items() if sign * change > 0}:
                entry[side] = counts
        self.transitions[name] = entry | keys, element
