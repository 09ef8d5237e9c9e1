"""A reversible reaction's law is its forward rate less its reverse rate. The Markov chain needs the two apart."""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp

from simulators.language.expressions import names_in, parse, text_of
from simulators.language.sbml.symbols import Symbols
from simulators.language.sbml.terms import Term

_LARGEST_LAW = 500  # in operations and values


class _CannotSplit(Exception):
    pass


def directions(
    law: Term, reactants: Collection[str], products: Collection[str], symbols: Symbols
) -> tuple[sp.Expr, sp.Expr] | None:
    """Return the forward and the reverse rate, or None if the law does not show them.

    The reverse is 0 for a law with no difference of states in it, such as (1 - u) * beta * S * I.
    """
    if law.size > _LARGEST_LAW:
        return None
    splitter = _Splitter(symbols, {*reactants, *products})
    try:
        forward, reverse = splitter.split(splitter.with_states_in_sight(parse(law.text).expr))
    except _CannotSplit:
        return None
    if reverse == 0 or (forward != 0 and _stops_without(forward, reactants) and _stops_without(reverse, products)):
        return forward, reverse
    return None


def _stops_without(rate: sp.Expr, sources: Collection[str]) -> bool:
    """Whether the rate is zero once any one of its sources is empty."""
    if rate.is_Add:
        return all(_stops_without(term, sources) for term in rate.args)
    positive = {symbol: sp.Dummy(positive=True) for symbol in rate.free_symbols}
    return all(rate.xreplace(positive | {sp.Symbol(source): sp.S.Zero}) == 0 for source in sources)


class _Splitter:
    """``changed`` are the states that the reaction changes."""

    def __init__(self, symbols: Symbols, changed: set[str]) -> None:
        self._symbols, self._changed = symbols, changed
        self._states = {symbols.name_of(name) for name in symbols.elements if symbols.is_state(name)}

    def with_states_in_sight(self, expr: sp.Expr) -> sp.Expr:
        """Write out each definition that uses a state, since the difference may be within it."""
        entries = self._symbols.entries
        hiding = [name for name in names_in(expr) if name in entries and entries[name].term.uses_states]
        return expr.xreplace(
            {sp.Symbol(name): self.with_states_in_sight(parse(entries[name].term.text).expr) for name in hiding}
        )

    def split(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return two parts that are not below zero, and whose difference is ``expr``."""
        uses_states = not self._states.isdisjoint(names_in(expr))
        if expr.is_Mul:
            return self._split_product(expr)
        if isinstance(expr, sp.sin | sp.cos) or (uses_states and isinstance(expr, sp.log | sp.atan)):
            raise _CannotSplit
        if expr.is_Add and uses_states:
            gains, losses = zip(*map(self.split, expr.args), strict=True)
            return sp.Add(*gains), sp.Add(*losses)
        if not uses_states and self._symbols.value_of(Term(text_of(expr))) < 0:
            return sp.S.Zero, -expr
        if expr.is_Pow and expr.exp.is_odd and expr.exp > 0 and uses_states and self.split(expr.base)[1] != 0:
            raise _CannotSplit
        return expr, sp.S.Zero

    def _split_product(self, product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        parts = {factor: self.split(factor) for factor in product.args}
        differences = [factor for factor, (gain, loss) in parts.items() if gain != 0 and loss != 0]
        others = [factor for factor in parts if factor not in differences]
        # In beta * I * (N - I), the bracket may be the susceptible, and no reverse reaction.
        multiplying = [factor for factor in others if not (factor.is_Pow and factor.exp.is_negative)]
        if len(differences) > 1 or (differences and self._changed & names_in(*multiplying)):
            raise _CannotSplit
        forward, reverse = sp.S.One, sp.S.Zero
        for gain, loss in parts.values():
            forward, reverse = forward * gain + reverse * loss, forward * loss + reverse * gain
        return forward, reverse
