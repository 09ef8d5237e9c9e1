"""Checking outcomes, economics and scenarios against the model that they are for."""

from __future__ import annotations

from dataclasses import replace

from simulators.errors import InputError, Problems, suggest
from simulators.language import entries
from simulators.language.decision_parts import Change, Economics, Outcome
from simulators.language.expressions import TIME, Formula, evaluate, names_in
from simulators.language.model import Model, definition_refusal
from simulators.language.strata.names import split_name


def with_decision_checked(model: Model, problems: Problems) -> Model:
    """Note each mistake. Return the model without the built-in outcomes that have no meaning in it."""
    decision, outcomes = model.decision, {}
    for name, outcome in decision.outcomes.items():
        found = Problems() if outcome.is_built_in else problems
        _check_outcome(outcome, model, found)
        if not (outcome.is_built_in and len(found)):
            outcomes[name] = outcome
    model = replace(model, decision=replace(decision, outcomes=outcomes))
    if decision.economics is not None:
        found = Problems() if decision.economics.is_built_in else problems
        _check_economics(decision.economics, model, found)
        if decision.economics.is_built_in and len(found):
            model = replace(model, decision=replace(model.decision, economics=None))
    for change in decision.scenarios.changes:
        _check_change(change, model, problems)
    for limit in decision.scenarios.limits:
        with problems.collecting():
            for copy in model.strata.in_each_level(limit):
                entries.check_measure(copy.smaller, model, problems)
                entries.check_measure(copy.larger, model, problems)
    return model


def is_matrix(model: Model, name: str) -> bool:
    arrays = model.strata.arrays
    return name in arrays.matrices or name in arrays.matrix_formulas


def _check_outcome(outcome: Outcome, model: Model, problems: Problems) -> None:
    entries.checked_measure(outcome.formula, model, problems)
    if outcome.discount is not None and _constant(outcome.discount, "a rate of discount", model, problems) < 0:
        problems.add(outcome.discount.place, "this rate of discount is below zero.", "Give one such as 0.03.")


def _check_economics(economics: Economics, model: Model, problems: Problems) -> None:
    outcomes = model.decision.outcomes
    for name in (economics.cost, economics.health):
        if name not in outcomes:
            problems.add(economics.place, f"{name!r} is not under [outcomes].", suggest(name, outcomes))
    if economics.cost == economics.health:
        problems.add(economics.place, "one outcome is both the cost and the health.", "Name two outcomes.")
    if economics.cohort is not None:
        entries.checked_measure(economics.cohort, model, problems)


def _check_change(change: Change, model: Model, problems: Problems) -> None:
    for measure in change.measures:
        entries.checked_measure(measure, model, problems)
    for name, value in change.values.items():
        number = _constant(value, "a scenario's value", model, problems)
        with problems.collecting():
            _check_value(name, value, number, model)
    for name, factor in change.factors.items():
        if _constant(factor, "a scenario's factor", model, problems) < 0:
            problems.add(factor.place, "this factor is below zero.", "To lower a value by 30%, multiply it by 0.7.")
        with problems.collecting():
            _changed_elements(name, factor.place, model)


def _check_value(name: str, value: Formula, number: float, model: Model) -> None:
    elements = _changed_elements(name, value.place, model)
    if is_matrix(model, name):
        remedy = f"Scale it, as in multiply = {{ {name} = 0.5 }}."
        raise InputError.at(value.place, f"{name} is a matrix, so it takes no single value.", remedy)
    for control in (model.controls[element] for element in elements if element in model.controls):
        if number < control.lower or number > control.upper:
            cause = f"{name} is a control, and {number:g} is outside its bounds."
            raise InputError.at(value.place, cause, f"Give a value from {control.lower:g} to {control.upper:g}.")


def _changed_elements(name: str, place: str, model: Model) -> list[str]:
    array, levels = split_name(name)
    if is_matrix(model, array):
        if levels:
            remedy = "Write the matrix as a sum, such as home + school, and multiply one of its parts."
            raise InputError.at(place, "a scenario cannot change a single entry of a matrix.", remedy)
        return []
    written = model.written
    if array in written.states:
        remedy = "Change a parameter or a control that moves people to it or from it."
        raise InputError.at(place, f"{array} is a state, and every scenario starts from the same one.", remedy)
    elements = model.strata.elements(name, place)
    if elements[0] in model.named_expressions:
        raise InputError.at(place, *definition_refusal(model, elements[0]))
    if not set(elements) <= {*model.controls, *model.parameters}:
        remedy = suggest(name, (split_name(known)[0] for known in (*written.controls, *written.parameters)))
        raise InputError.at(place, f"{model.file} has no parameter or control {name!r}.", remedy)
    return elements


def _constant(formula: Formula, subject: str, model: Model, problems: Problems) -> float:
    """Return its value at the model's own numbers, or NaN after a mistake."""
    found = Problems()
    resolved = entries.checked_measure(formula, model, found)
    with problems.collecting():
        found.raise_if_any()
        expr = model.expand(resolved.expr)
        if names_in(expr) & {*model.states, *model.controls, TIME.name} or model.transitions_in(resolved):
            cause = f"{formula.text!r} changes with time, which {subject} cannot."
            raise InputError.at(formula.place, cause, "Give a number, or an expression of constant parameters.")
        return float(evaluate(expr, model.inputs))
    return float("nan")
