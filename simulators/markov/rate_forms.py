"""Rates that do not change with time, in the form that the fast kernels want: a constant times a function of states."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.language.expressions import NUMPY_OPERATIONS, evaluate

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
        remaining = sorted({own for _, rest in split for own in rest.free_symbols if own.name in known}, key=str)
        columns = [evaluate(own, known, _OPERATIONS) for own in (*(constant for constant, _ in split), *remaining)]
        values = np.column_stack([np.broadcast_to(own, len(inputs)) for own in columns]) + 0.0  # with no −0
        renamed = {own: sp.Symbol(f"p{len(rates) + j}") for j, own in enumerate(remaining)}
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
            for state in factors or ():
                unproven[k, state] *= needs[k, state] > 1
        return unproven


def _split(rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    states = [own for own in rate.free_symbols if own.name[0] == "x"]
    return rate.as_independent(*states, as_Add=False) if states else (rate, sp.S.One)


def _factors(rest: sp.Expr) -> tuple[int, ...] | None:
    parts = [] if rest == 1 else sp.Mul.make_args(rest)
    return tuple(int(own.name[1:]) for own in parts) if all(own.is_Symbol for own in parts) else None
