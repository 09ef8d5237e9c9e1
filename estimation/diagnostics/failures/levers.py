"""Which parameter of a model moves what, by the form of its rates."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from estimation.observations.series.series import Series
from estimation.study.study import Study
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.strata.names import split_name


def infections(model: Model) -> list[str]:
    """Return the transitions that take from one state at a rate which other states drive."""
    found = []
    for name, rate in model.rates.items():
        sources = set(sources_of(model, name))
        if name not in model.strata.progress and sources and (names_in(rate) & model.states.keys()) - sources:
            found.append(name)
    return found


def sources_of(model: Model, transition: str) -> list[str]:
    event = model.transitions[transition]
    return [state for state in event.consumes if event.change(state) < 0]


def transmission_parameter(study: Study) -> str | None:
    """Return a parameter to which infections are proportional."""
    model = study.model
    factors = [name for flow in infections(model) for name in _factors(model, model.rates[flow])]
    return _preferred(study, [name for name in factors if not split_name(name)[1]])  # not one level's alone


def scale_parameter(study: Study, series: Series) -> str | None:
    """Return a parameter that raises this series, and is no part of transmission: a share reported, or a risk."""
    model = study.model
    if reporting := reporting_parameter(study, series):
        return reporting
    flows = model.transitions_in(series.measures)
    if not flows:
        states = names_in(model.expand(series.measures.expr)) & model.states.keys()
        flows = [
            name
            for name, transition in model.transitions.items()
            if any(transition.change(state) > 0 for state in states)
        ]
    in_transmission = names_in(*(model.rates[flow] for flow in infections(model)))
    factors = [name for flow in flows for name in _factors(model, model.rates[flow]) if name not in in_transmission]
    # One that few other flows share disturbs the least.
    return _preferred(study, sorted(factors, key=lambda name: sum(name in names_in(r) for r in model.rates.values())))


def reporting_parameter(study: Study, series: Series) -> str | None:
    """Return a factor of what the series measures that has no part in the model's rates."""
    model = study.model
    in_rates = names_in(*model.rates.values())
    factors = _factors(model, model.expand(series.measures.expr))
    return _preferred(study, [name for name in factors if name not in in_rates])


def population_parameter(model: Model, state: str) -> str | None:
    """Return the largest of the parameters that give the state's initial value."""
    names = sorted(names_in(model.initial_expressions[state]) & model.inputs.keys())
    return max(names, key=lambda name: model.inputs[name], default=None)


def _factors(model: Model, expr: sp.Expr) -> list[str]:
    factors = {factor.name for factor in sp.Mul.make_args(expr) if factor.is_Symbol}
    return [name for name in model.parameters if name in factors and model.inputs.get(name, 0) > 0]


def _preferred(study: Study, names: Iterable[str]) -> str | None:
    """One that varies already is the study's own choice; failing that, one that it estimates."""
    known_curves = set(study.curves) - set(study.estimated)
    usable = [name for name in names if name not in known_curves]
    return min(usable, key=lambda name: (name not in study.curves, name not in study.estimated), default=None)
