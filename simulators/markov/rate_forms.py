"""Rates that do not change with time, in the form that the fast kernels want: a constant times a function of states."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.language.expressions import NUMPY_OPERATIONS, evaluate, names_in

# As in the compiled rates, max(0, ...) guards against a value that is no number.
_OPERATIONS: Mapping[type, Callable] = {**NUMPY_OPERATIONS, sp.Min: np.fmin, sp.Max: np.fmax}


@dataclass(frozen=True)
class RateForms:
    """
    Attributes
    ----------
    rates
        In the kernels' names. Rate k has the constant ``p[k]``; the inputs that remain come after those.
    values
        That ``p``, with a row for each run, or one for all.
    factors
        The states whose product is the rest of each rate. None unless it is such a product and its constant is
        at least zero: the rate then needs no check.
    """

    rates: list[sp.Expr]
    values: NDArray
    factors: list[tuple[int, ...] | None]

    @classmethod
    def of(cls, rates: Sequence[sp.Expr], inputs: NDArray) -> RateForms:
        """``rates`` are in the kernels' names, and ``inputs`` is their ``p`` for each run."""
        known = {f"p{j}": column for j, column in enumerate(inputs.T)}
        split = [_split(rate) for rate in rates]
        remaining = sorted(map(sp.Symbol, names_in(*(rest for _, rest in split)) & known.keys()), key=str)
        constants = [constant for constant, _ in split]
        columns = [np.broadcast_to(evaluate(expr, known, _OPERATIONS), len(inputs)) for expr in constants + remaining]
        values = np.column_stack(columns) + 0.0  # with no −0
        renamed = {symbol: sp.Symbol(f"p{len(rates) + j}") for j, symbol in enumerate(remaining)}
        sound = (np.isfinite(values) & (values >= 0)).all(axis=0)
        return cls(
            [sp.Symbol(f"p{k}") * rest.xreplace(renamed) for k, (_, rest) in enumerate(split)],
            values,
            [_factors(rest) if sound[k] else None for k, (_, rest) in enumerate(split)],
        )

    def unproven_needs(self, needs: NDArray) -> NDArray:
        """Return the needs that must be checked. One person is there to take from a state that is a factor."""
        unproven = needs.copy()
        for k, factors in enumerate(self.factors):
            if factors is None:
                continue
            for state in factors:
                if needs[k, state] == 1:
                    unproven[k, state] = 0
        return unproven


def _split(rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return a rate's constant factor, and the rest."""
    states = [symbol for symbol in rate.free_symbols if symbol.name.startswith("x")]
    if not states:
        return rate, sp.S.One
    return rate.as_independent(*states, as_Add=False)


def _factors(rest: sp.Expr) -> tuple[int, ...] | None:
    if rest == 1:
        return ()
    factors = sp.Mul.make_args(rest)
    if not all(factor.is_Symbol for factor in factors):
        return None
    return tuple(int(factor.name.removeprefix("x")) for factor in factors)
