"""The sizes past which a model is refused, before it can take hours to compile."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import TopologicalSorter

import sympy as sp

from simulators.errors import InputError
from simulators.language.expressions import Formula
from simulators.language.model import Model, named_formulas
from simulators.language.sections import Section

MOST_ENTRIES = {"states": 1000, "transitions": 5000, "parameters": 10_000, "definitions": 10_000, "controls": 100}
MOST_EXTENDS = 20

_MOST_TERMS = 20_000
_DEEPEST = 100
_LARGEST_POWER = 1e6


def check_entries(tables: Mapping[str, Section]) -> None:
    for name, most in MOST_ENTRIES.items():
        count = len(tables[name].data)
        if count > most:
            cause = f"there are {count:,} {name}, and the limit is {most:,}."
            raise InputError.at(tables[name].place(), cause, "Join groups or patches, or split the model.")


def check_expansion(model: Model) -> None:
    """Names that are defined in each other can double a rate's size, or raise its power, at each step."""
    defined = named_formulas(model.parameters, model.named_expressions)
    sizes: dict[str, tuple[int, int, float]] = {}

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
        if terms > _MOST_TERMS or depth > _DEEPEST or power > _LARGEST_POWER:
            cause = f"written out in full, this passes {_MOST_TERMS:,} terms, {_DEEPEST} levels or the millionth power."
            raise InputError.at(formula.place, cause, "Give some of those parameters numbers, or simplify it.")
        return terms, depth, power

    for name in TopologicalSorter({name: formula.names for name, formula in defined.items()}).static_order():
        if name in defined:
            sizes[name] = checked(defined[name])
    for transition in model.transitions.values():
        checked(transition.rate)
