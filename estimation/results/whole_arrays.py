"""A model with each array and each chain of stages as one name, for questions of what depends on what."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.parts import Control, Quantity, Transition
from simulators.language.products import RowProduct, Vector
from simulators.language.strata.names import split_name
from simulators.language.strata.stratification import Strata


def whole_name(model: Model, name: str) -> str:
    """Return the array that an element, a stage or a knot of a curve belongs to."""
    return model.strata.element_of(name).partition("[")[0] if model.strata.written else name


def with_whole_arrays(model: Model) -> Model:
    """Its rates hold the names that the model's own do, and have no other meaning."""
    strata = model.strata
    if strata.written is None:
        return model
    wholes = {sp.Symbol(name): sp.Symbol(whole_name(model, name)) for name in model.adjustable_names}
    vectors: dict[Vector, sp.Expr] = {}

    def renamed(expr: sp.Expr) -> sp.Expr:
        if isinstance(expr, RowProduct):
            if (vector := expr.args[2]) not in vectors:
                vectors[vector] = sp.Add(*set(map(renamed, expr.terms)))
            return vectors[vector]
        return expr.func(*map(renamed, expr.args)) if expr.args else wholes.get(expr, expr)

    rates: dict[str, set[sp.Expr]] = {}
    for name, rate in model.rates.items():
        if name not in strata.progress:
            rates.setdefault(strata.levels_of(name)[0], set()).add(renamed(rate))
    transitions = {}
    for name, forms in rates.items():
        written, rate = strata.written.transitions[name], sp.Add(*forms)
        consumes, produces = (
            {split_name(state)[0]: count for state, count in side.items()}
            for side in (written.consumes, written.produces)
        )
        formula = replace(written.rate, expr=rate, names=frozenset(names_in(rate)))
        transitions[name] = Transition(consumes, produces, formula)
    # An array is switched off only if all its elements are, so the largest stands for it.
    parameters: dict[str, Quantity] = {}
    controls: dict[str, Control] = {}
    for name, value in sorted(model.constants.items(), key=lambda entry: abs(entry[1])):
        if name in model.controls:
            controls[whole_name(model, name)] = model.controls[name]
        else:
            parameters[whole_name(model, name)] = replace(model.parameters[name], value=value)
    in_order = dict.fromkeys(whole_name(model, name) for name in model.parameters)
    return replace(
        model,
        parameters={name: parameters[name] for name in in_order if name in parameters},
        states={whole_name(model, name): Quantity(0.0) for name in model.states},
        transitions=transitions,
        controls=controls,
        named_expressions={},
        strata=Strata(),
    )
