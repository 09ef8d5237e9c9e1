"""The sizes past which a model is refused, before it can take hours to compile."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from graphlib import TopologicalSorter

import sympy as sp

from simulators.errors import InputError
from simulators.language.expressions import Formula
from simulators.language.model import Model
from simulators.language.parts import named_formulas
from simulators.language.sections import Section

MOST_ENTRIES = {"states": 1000, "transitions": 5000, "parameters": 10_000, "definitions": 10_000, "controls": 100}
MOST_EXTENDS = 20

_MOST_TERMS = 20_000
_MOST_TERMS_IN_ALL_LEVELS = 30_000_000
_DEEPEST = 100
_LARGEST_POWER = 1e6


def check_entries(tables: Mapping[str, Section]) -> None:
    for name, most in MOST_ENTRIES.items():
        count = len(tables[name].data)
        if count > most:
            cause = f"there are {count:,} {name}, and the limit is {most:,}."
            raise InputError.at(tables[name].place(), cause, "Join groups or patches, or split the model.")


def check_expansion(model: Model) -> None:
    """Names that are defined in each other can double a rate's size, or raise its power, at each step.

    The limits on one expression hold before its arrays are expanded. Afterwards, there is one on all the rates.
    """
    is_expanded = model.strata.expanded is not None
    most_terms = _MOST_TERMS_IN_ALL_LEVELS if is_expanded else _MOST_TERMS
    defined = named_formulas(model.parameters, model.named_expressions)
    sizes: dict[str, tuple[int, int, float]] = {}

    @functools.cache
    def size(expr: sp.Expr) -> tuple[int, int, float]:
        """Return the terms, the depth and the highest power, with every definition written out."""
        if not expr.args:
            return sizes.get(expr.name, (1, 1, 1.0)) if expr.is_Symbol else (1, 1, 1.0)
        terms, depths, powers = zip(*map(size, expr.args), strict=True)
        power = max(powers)
        if expr.is_Pow and expr.exp.is_Number:
            power *= max(1.0, abs(float(expr.exp)))
        return 1 + sum(terms), 1 + max(depths), power

    def checked(formula: Formula) -> tuple[int, int, float]:
        terms, depth, power = size(formula.expr)
        if terms > most_terms or depth > _DEEPEST or power > _LARGEST_POWER:
            cause = f"written out in full, this passes {most_terms:,} terms, {_DEEPEST} levels or the millionth power."
            raise InputError.at(formula.place, cause, "Give some of those parameters numbers, or simplify it.")
        return terms, depth, power

    for name in TopologicalSorter({name: formula.names for name, formula in defined.items()}).static_order():
        if name in defined:
            sizes[name] = checked(defined[name])
    terms = sum(checked(transition.rate)[0] for transition in model.transitions.values())
    if is_expanded and terms > most_terms:
        cause = f"written out for every level, the rates have {terms:,} terms, and the limit is {most_terms:,}."
        raise InputError.at(model.file, cause, "Join levels, or put fewer products and sums within each other.")
