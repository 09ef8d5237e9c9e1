"""Slips in outcomes that are valid as written, but that would put a cost per QALY far out."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Protocol

import sympy as sp

from simulators.language.decision_parts import DecisionParts, Outcome
from simulators.language.expressions import names_in
from simulators.language.strata.stratification import Strata

_HIGHEST_USUAL_DISCOUNT = 0.2  # a year
_HEALTHY_YEARS = re.compile(r"(?<![a-z])[qd]alys?(?![a-z])", re.IGNORECASE)
_MOST_YEARS_IN_A_YEAR = 1.05  # one, with room for a year of 52 weeks or 360 days
_MOST_TERMS = 50


class _Model(Protocol):
    """What these checks need of a model, which imports this file."""

    @property
    def time_unit(self) -> str: ...
    @property
    def decision(self) -> DecisionParts: ...
    @property
    def strata(self) -> Strata: ...
    @property
    def states(self) -> Mapping[str, object]: ...
    @property
    def inputs(self) -> Mapping[str, float]: ...
    @property
    def rates(self) -> Mapping[str, sp.Expr]: ...
    def expand(self, expr: sp.Expr, /) -> sp.Expr: ...


def outcome_warnings(
    model: _Model, value_at_start: Callable[[sp.Expr], float], days_per_unit: Mapping[str, float]
) -> list[str]:
    warnings = []
    for name, outcome in model.decision.outcomes.items():
        if outcome.discount is not None:
            rate = value_at_start(model.strata.resolved(outcome.discount).expr)
            yearly = rate if outcome.is_yearly else rate * days_per_unit["year"] / days_per_unit[model.time_unit]
            if yearly > _HIGHEST_USUAL_DISCOUNT:
                warnings.append(
                    f"The outcome {name!r} is discounted at {yearly:,.0%} a year. A plain discount is per "
                    f"{model.time_unit}, and is a share: for 3% a year, write discount = {{ yearly = 0.03 }}."
                )
        unit = outcome.per or model.time_unit
        if unit != "year" and not outcome.is_peak and _HEALTHY_YEARS.search(outcome.unit or name):
            in_a_year = days_per_unit["year"] / days_per_unit[unit]
            if any(weight * in_a_year > _MOST_YEARS_IN_A_YEAR for weight in _weights(outcome, model, value_at_start)):
                warnings.append(
                    f"The outcome {name!r} counts the time in a state in {unit}s, but QALYs and DALYs are years, so "
                    f'that part is {in_a_year:.0f} times too large. Add per = "year" to it.'
                )
    economics = model.decision.economics
    if economics is not None and not economics.is_burden and economics.health in model.decision.outcomes:
        health = model.decision.outcomes[economics.health]
        if (health.unit or economics.health).casefold() in ("daly", "dalys") and "-" not in health.formula.text:
            warnings.append(
                f"DALYs are health that is lost, but as the 'effect', more of {economics.health!r} counts as better. "
                f'Under [economics], write burden = "{economics.health}" instead.'
            )
    return warnings


def _weights(outcome: Outcome, model: _Model, value_at_start: Callable[[sp.Expr], float]) -> list[float]:
    """Return what one person in a state adds. A term with a parameter of the rates is taken for a flow, written out."""
    of_flows = (names_in(*model.rates.values()) - model.states.keys()) | (model.rates.keys() - model.inputs.keys())
    expr = sp.expand_mul(model.expand(model.strata.resolved(outcome.formula).expr))
    weights = []
    for term in sp.Add.make_args(expr)[:_MOST_TERMS]:
        states = names_in(term) & model.states.keys()
        if len(states) == 1 and of_flows.isdisjoint(names_in(term)):
            weights.append(abs(value_at_start(term.xreplace({sp.Symbol(states.pop()): sp.S.One}))))
    return weights
