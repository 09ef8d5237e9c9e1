"""What a model inherits when it adds strata to the one that it extends."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from simulators.errors import InputError
from simulators.language.expressions import Formula, names_in, parse, text_of
from simulators.language.level_operations import MatrixProduct, Total
from simulators.language.parts import ModelParts, Quantity, Transition, named_formulas, written_out
from simulators.language.strata.names import Dimensions, split_name


def states_with_new_dimensions(
    parts: ModelParts, new_dimensions: Dimensions, settled: Collection[str]
) -> dict[str, Quantity]:
    """A dimension that no state is given goes to all.

    Any other spreads to the states that people move to and from, but for those whose dimensions are ``settled``.
    """
    states = dict(parts.states)
    moves = [
        {split_name(state)[0] for state in (*move.consumes, *move.produces)} for move in parts.transitions.values()
    ]
    for dimension in new_dimensions:
        having = {name for name, state in states.items() if dimension in state.by}
        if not having:
            having = {name for name in states if not split_name(name)[1]}
        while reached := {name for move in moves if move & having for name in move if name not in settled} - having:
            having |= reached
        for name in having:
            state = states[name]
            if dimension not in state.by:
                states[name] = state.with_dimension(dimension, len(new_dimensions[dimension]))
    return states


def over_all_levels(formula: Formula, parts: ModelParts) -> Formula:
    """Count everyone: each term that has levels is added up, and a cost without any is counted once."""
    with_levels = _names_with_levels(parts)
    people = {sp.Symbol(name) for name in with_levels & {*parts.states, *parts.transitions}}

    def summed(term: sp.Expr) -> sp.Expr:
        if names_in(term).isdisjoint(with_levels):
            return term
        factors = sp.Mul.make_args(term)
        counted = [factor for factor in factors if factor.free_symbols & people]
        divisors = {symbol for symbol in sp.denom(term).free_symbols if symbol.name in with_levels}
        if counted and (divisors or len(counted) > 1 or not counted[0].is_Symbol):
            # A share, or a square, is that of the whole population.
            term = term.xreplace({symbol: Total(symbol) for symbol in people | divisors})
        return Total(term)

    if formula.names.isdisjoint(with_levels):
        return formula
    return parse(text_of(sp.Add(*map(summed, _terms(formula.expr, with_levels)))), formula.place)


def _terms(expr: sp.Expr, with_levels: set[str]) -> list[sp.Expr]:
    """Multiply out a bracket such as (B1 * u1^2 + B2 * u2^2) / 2, since only some of its terms may have levels."""
    terms = []
    for term in sp.Add.make_args(expr):
        factors = sp.Mul.make_args(term)
        varying = [factor for factor in factors if not names_in(factor).isdisjoint(with_levels)]
        if len(varying) == 1 and varying[0].is_Add:
            terms += [inner * term / varying[0] for inner in _terms(varying[0], with_levels)]
        else:
            terms.append(term)
    return terms


def _names_with_levels(parts: ModelParts) -> set[str]:
    names = {name for name, entry in parts.quantities.items() if entry.by}
    for name, transition in parts.transitions.items():
        if not names.isdisjoint([*transition.consumes, *transition.produces]):
            names.add(name)
    formulas = named_formulas(parts.parameters, parts.named_expressions)
    while reached := {name for name, formula in formulas.items() if formula.names & names} - names:
        names |= reached
    return names


def with_mixing(transition: Transition, matrix: Formula, parts: ModelParts) -> Transition:
    """Turn ``beta * S * I / N`` into ``beta * S * (matrix @ (I / N))``.

    Other states, and whatever divides the rate, belong to the groups that are met. A term with no other state, such
    as imported infections, stays as it is.
    """
    sources = {sp.Symbol(state) for state in transition.consumes if transition.change(state) < 0}
    others = set(map(sp.Symbol, parts.states)) - sources
    rate = transition.rate.expr.xreplace(written_out(named_formulas({}, parts.named_expressions)))
    if rate.has(MatrixProduct):
        raise InputError.at(matrix.place, "the rate already has a matrix's product.", "Remove 'mixing', or the @.")
    terms = _terms_of_contact(rate, sources, others)
    if len(sources) != 1 or terms is None:
        cause = f"{transition.rate.text!r} is not a rate of contact, such as beta * S * I / N."
        raise InputError.at(matrix.place, cause, 'Write the rate out instead, as in "beta * S * (contacts @ (I / N))".')
    mixed = sp.Add(*(factor if met == 1 else factor * MatrixProduct(matrix.expr, met) for factor, met in terms))
    return replace(transition, rate=parse(text_of(mixed), matrix.place))


def _terms_of_contact(
    rate: sp.Expr, sources: set[sp.Symbol], others: set[sp.Symbol]
) -> list[tuple[sp.Expr, sp.Expr]] | None:
    """Return each term's factors of the group at risk, and of the groups met. None if the rate has no such form."""
    terms = []
    for term in sp.Add.make_args(rate):
        factors = sp.Mul.make_args(term)
        if sources.isdisjoint(factors):
            return None
        rest = [factor for factor in factors if factor not in sources]
        brackets = [factor for factor in rest if factor.is_Add and factor.free_symbols & others]
        divisors = [factor for factor in rest if factor.is_Pow and factor.exp.is_negative]
        if len(brackets) == 1 and not divisors:  # as in S * (beta * I / N + imported)
            inner = _terms_of_contact(
                sp.Add(*(term / brackets[0] * each for each in brackets[0].args)), sources, others
            )
            terms += inner or [(term, sp.S.One)]
        elif term.free_symbols & others:
            met = sp.Mul(*(factor for factor in rest if factor in divisors or factor.free_symbols & others))
            terms.append((term / met, met))
        else:
            terms.append((term, sp.S.One))
    return terms if any(met != 1 for _, met in terms) else None
