"""A series' key ``measures``: what it reads of the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from estimation.observations.series.parts import Part
from estimation.sources.part_rows import PART
from simulators.errors import InputError, Problems, listed
from simulators.language import entries
from simulators.language.expressions import Formula, names_in
from simulators.language.model import Model
from simulators.language.sections import Section
from simulators.language.strata.names import Place, split_name


def read_measures(section: Section, model: Model, cumulative: bool, part: Part | None) -> Formula | None:
    """Return it in the model's own names, for the levels of the ``part`` if the series is one."""
    formula = entries.read_formula(section, "measures")
    if formula is None:
        return None
    with section.problems.collecting():
        _check_dimensions(formula, model, part)
        formula = at_levels(formula, model, part.places if part else [{}], "out_of" in section, cumulative)
        if error := section.table(PART).text("error"):  # a census's
            factor = sp.Symbol(error) ** (1 / sp.sqrt(formula.expr + 1))
            return replace(formula, expr=formula.expr * factor, names=formula.names | {error})
        return formula
    return None


def _check_dimensions(formula: Formula, model: Model, part: Part | None) -> None:
    dimensions = model.strata.dimensions_in(formula)
    if part is None and dimensions and set(dimensions) <= model.strata.dimensions.keys():
        cause = f"{formula.text!r} has a value for each level of {listed(dimensions)}, and the series has no 'strata'."
        columns = ", ".join(f'{dimension} = "column"' for dimension in dimensions)
        remedy = f"Measure the total with sum(...), or say where the file has the levels: strata = {{ {columns} }}."
        raise InputError.at(formula.place, cause, remedy)
    named_levels = {level for name in formula.names for level in split_name(name)[1]}
    for dimension, part_levels in part.levels.items() if part else ():
        if dimension in dimensions:
            continue
        if named_levels.isdisjoint(part_levels) and named_levels & set(model.strata.dimensions.get(dimension, ())):
            cause = f"the series is by {dimension}, but {formula.text!r} is the same in all its levels."
            remedy = "Name no level in it; or remove 'strata', and pick one group's rows with 'where'."
            raise InputError.at(formula.place, cause, remedy)
        if formula.names <= _whole_names(model):
            cause = f"the series is by {dimension}, but {formula.text!r} is the same in all its levels."
            raise InputError.at(formula.place, cause, "Measure something that has them, with no sum(...) over them.")


def _whole_names(model: Model) -> set[str]:
    written = model.written
    return {*written.quantities, *written.transitions, *written.named_expressions}


def at_levels(formula: Formula, model: Model, places: Sequence[Place], is_share: bool, cumulative: bool) -> Formula:
    """Return what a formula gives for these ``places`` together. A running total of events measures the gain in it."""
    problems = Problems()
    each = [model.without_definitions(entries.checked_measure(formula, model, problems, place)) for place in places]
    problems.raise_if_any()
    joined = each[0] if len(each) == 1 else _together(each, model, is_share)
    if not cumulative or is_share or (not joined.names & model.states.keys() and model.transitions_in(joined)):
        return joined
    if gain := inflows(joined, model):
        return replace(joined, expr=gain, names=frozenset(names_in(gain)))
    cause = f"a running total counts events, but {formula.text} is not a transition or a state that nobody leaves."
    remedy = f"Remove 'cumulative' if this is a level; or measure one of: {listed(model.written.transitions)}."
    raise InputError.at(formula.place, cause, remedy)


def _together(each: Sequence[Formula], model: Model, is_share: bool) -> Formula:
    """Numbers of people or events add up. Shares and rates per head are weighted by what they are divided by."""
    counts = {*model.states, *model.transitions}
    people = {*model.states, *names_in(*model.initial_expressions.values())}
    numerators, denominators = zip(*(sp.fraction(formula.expr) for formula in each), strict=True)
    differing = names_in(*denominators) - set.intersection(*(set(names_in(part)) for part in denominators))
    is_per_head = bool(names_in(*map(model.expand, map(sp.Symbol, differing))) & people)
    counted = [sp.Symbol(name) for name in names_in(*numerators) & counts]
    if not all(part.is_polynomial(*counted) for part in numerators) or (is_share and not is_per_head):
        cause = f"a group of the file holds several of the model's levels, and {each[0].text!r} cannot be added up."
        remedy = 'Measure a number, or a share of each level\'s people, as in "k * I / N"; or join the levels.'
        raise InputError.at(each[0].place, cause, remedy)
    expr = sp.Add(*numerators) / sp.Add(*denominators) if is_per_head else sp.Add(*(part.expr for part in each))
    return replace(each[0], expr=expr, names=frozenset().union(*(part.names for part in each)))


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
