"""A series' key ``measures``: what it reads of the model."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from simulators.errors import listed
from simulators.language import entries
from simulators.language.expressions import Formula, names_in
from simulators.language.model import Model
from simulators.language.sections import Section


def read_measures(section: Section, model: Model, is_total: bool) -> Formula | None:
    """What a running total of events measures is the gain in it, if the series ``is_total``."""
    noted, formula = len(section.problems), entries.read_formula(section, "measures")
    if formula:
        formula = model.without_definitions(entries.checked_measure(formula, model, section.problems))
    if not (formula and is_total and len(section.problems) == noted):
        return formula
    if not formula.names & model.states.keys() and model.transitions_in(formula):
        return formula
    if gain := inflows(formula, model):
        return replace(formula, expr=gain, names=frozenset(names_in(gain)))
    cause = f"a running total counts events, but {formula.text} is not a transition or a state that nobody leaves."
    remedy = f"Remove 'cumulative' if this is a level; or measure one of: {listed(model.transitions)}."
    section.complain("cumulative", cause, remedy)
    return formula


def inflows(formula: Formula, model: Model) -> sp.Expr | None:
    """Return the gain in a sum of states that nobody leaves, such as the dead, in terms of transitions."""
    states = sorted(formula.names & model.states.keys())
    slopes = {state: sp.diff(formula.expr, sp.Symbol(state)) for state in states}
    if not states or model.transitions_in(formula) or names_in(*slopes.values()) & set(states):
        return None
    changes = {
        name: sum(transition.change(state) * slopes[state] for state in states)
        for name, transition in model.transitions.items()
    }
    if any(sp.Add(change).could_extract_minus_sign() for change in changes.values()):
        return None
    return sp.Add(*(change * sp.Symbol(name) for name, change in changes.items())) or None


def is_difference(measure: sp.Expr) -> bool:
    """Whether a term is taken away, as in admissions less discharges. A factor such as 1 − share does not count."""
    return any(term.could_extract_minus_sign() for term in sp.Add.make_args(measure))
