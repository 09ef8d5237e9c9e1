"""A model in which the parameters and controls that scenarios change each have a factor and an offset.

Where x stood, there is x · factor + offset. So one compiled model serves every scenario, and x may be anything: a
draw, a curve or an expression. Whatever is made from x follows it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from simulators.inputs import Draws
from simulators.language.decision_checks import is_matrix
from simulators.language.decision_parts import Change
from simulators.language.expressions import Formula, names_in
from simulators.language.model import Model
from simulators.language.parts import Quantity, named_formulas
from simulators.language.strata.names import split_name


@dataclass(frozen=True)
class Lever:
    """The elements that always change together. The names of its two inputs hold a space, as no user's name does."""

    number: int
    elements: tuple[str, ...]

    @property
    def factor(self) -> str:
        return f"factor {self.number}"

    @property
    def offset(self) -> str:
        return f"offset {self.number}"


def changed_names(changes: Sequence[Change]) -> list[str]:
    return list(dict.fromkeys(name for change in changes for name in (*change.values, *change.factors)))


def elements_of(model: Model, name: str) -> list[str]:
    """Return the parameters or controls that a user's name stands for, in a model :func:`with_scaled_matrices`."""
    return [_scale_of(name)] if is_matrix(model, name) else model.strata.elements(name)


def levers_of(model: Model, names: Sequence[str]) -> dict[str, list[Lever]]:
    """Return the levers that each of the users' ``names`` moves."""
    names_of_element = defaultdict(list)
    for name in names:
        for element in elements_of(model, name):
            names_of_element[element].append(name)
    together = defaultdict(list)
    for element, element_names in names_of_element.items():
        together[tuple(element_names)].append(element)
    levers: dict[str, list[Lever]] = {name: [] for name in names}
    for number, (shared_names, elements) in enumerate(together.items()):
        for name in shared_names:
            levers[name].append(Lever(number, tuple(elements)))
    return levers


def with_scaled_matrices(model: Model, names: Sequence[str]) -> Model:
    """A matrix's entries are numbers in the rates, so each that is named gets a parameter that multiplies it."""
    matrices = [name for name in names if is_matrix(model, name)]
    if not matrices:
        return model
    written = model.written
    formulas = named_formulas(written.parameters, {})
    # An entry that is made from another entry would be scaled twice.
    of_entries = {id(formulas[name]) for name in formulas if split_name(name)[0] in matrices and name not in matrices}

    def scaled(formula: Formula) -> Formula:
        used = [name for name in formula.names if split_name(name)[0] in matrices]
        if not used or id(formula) in of_entries:
            return formula
        products = {sp.Symbol(name): sp.Symbol(_scale_of(split_name(name)[0])) * sp.Symbol(name) for name in used}
        return replace(
            formula, expr=formula.expr.xreplace(products), names=formula.names | names_in(*products.values())
        )

    written = written.with_formulas(scaled)
    scales = {_scale_of(name): Quantity(1.0) for name in matrices}
    model = model.rewritten(replace(written, parameters={**written.parameters, **scales}))
    return replace(model, decision=model.decision.with_measures(scaled))


def with_levers(model: Model, levers: Sequence[Lever]) -> Model:
    """The initial states must be inputs already, so that no lever moves them."""
    parameters, controls = dict(model.parameters), dict(model.controls)
    for lever in levers:
        parameters |= {lever.factor: Quantity(1.0), lever.offset: Quantity(0.0)}
        for name in lever.elements:
            if name in controls:
                controls[_as_given(name)] = controls.pop(name)
            else:
                parameters[_as_given(name)] = parameters[name]
            expr = sp.Symbol(_as_given(name)) * sp.Symbol(lever.factor) + sp.Symbol(lever.offset)
            parameters[name] = Quantity(Formula(name, expr, frozenset(names_in(expr)), model.file))
    return replace(model, parameters=parameters, controls=controls)


def draws_for_levers(draws: Draws, levers: Sequence[Lever]) -> Draws:
    """Return the draws under the names that their inputs have in the model :func:`with_levers`."""
    moved = {name for lever in levers for name in lever.elements}

    def renamed[Value](columns: Mapping[str, Value]) -> dict[str, Value]:
        return {_as_given(name) if name in moved else name: column for name, column in columns.items()}

    return Draws(renamed(draws.values), renamed(draws.curves), len(draws))


def _as_given(name: str) -> str:
    return f"given {name}"


def _scale_of(matrix: str) -> str:
    return f"scale of {matrix}"
