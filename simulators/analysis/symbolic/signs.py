"""Proving that an expression is never below zero, by writing it in positive symbols alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from simulators.analysis.formulas import exact
from simulators.language.expressions import names_in
from simulators.language.model import Model


@dataclass(frozen=True)
class Domain:
    """The values that an expression's names can take. A name in neither table is a state or the time, so positive."""

    constants: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]

    @classmethod
    def of(cls, model: Model, expr: sp.Expr, controls_move: bool) -> Domain:
        constants, intervals = {}, {}
        for name in names_in(expr):
            if controls_move and name in model.controls:
                intervals[name] = model.controls[name].lower, model.controls[name].upper
            elif name in model.inputs and name not in model.states:
                constants[name] = model.inputs[name]
        return cls(constants, intervals)

    def in_positive_symbols(self, expr: sp.Expr) -> sp.Expr:
        """A new symbol w stands for a control, a sine or a cosine at the share w / (1 + w) of its range."""
        replacements = {}
        for name in sorted(names_in(expr)):
            if name in self.constants:
                value = sp.Float(self.constants[name])
            elif name in self.intervals:
                (lower, upper), w = self.intervals[name], sp.Dummy(positive=True)
                value = (lower + upper * w) / (1 + w)
            else:
                value = sp.Dummy(positive=True)
            replacements[sp.Symbol(name)] = exact(value)
        written = exact(expr).xreplace(replacements)
        for wave in written.atoms(sp.sin, sp.cos):
            w = sp.Dummy(positive=True)
            written = written.xreplace({wave: (w - 1) / (w + 1)})
        return written if written.is_nonnegative else sp.factor(written)


def keeps_states_nonnegative(rate: sp.Expr, drained: Sequence[str], domain: Domain) -> bool:
    """Whether the rate is shown never to be negative, and to vanish when a state that it drains is empty."""
    when_empty = [domain.in_positive_symbols(rate.xreplace({sp.Symbol(state): sp.S.Zero})) for state in drained]
    return bool(domain.in_positive_symbols(rate).is_nonnegative) and all(rest.is_zero for rest in when_empty)
