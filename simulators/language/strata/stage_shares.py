"""How a stay's time, and each way of ending it, are shared among a state's stages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from simulators.errors import InputError
from simulators.language.expressions import Formula, names_in, parse
from simulators.language.parts import Quantity


@dataclass(frozen=True)
class Share:
    """An entry of ``time_shares`` or ``exit_shares``, at one level. A stage with no time would be left at once."""

    formula: Formula
    is_of_time: bool

    def allows(self, value: float) -> bool:
        return 0 < value < 1 if self.is_of_time else 0 <= value <= 1

    @property
    def remedy(self) -> str:
        return "Keep it above 0 and below 1." if self.is_of_time else "Keep it from 0 to 1."


def shares_of_whole(shares_of_rest: Sequence[Formula], stages: int, state: str) -> list[sp.Expr]:
    """Each stage but the last takes its share of what the stages before it left. Return their shares of the whole."""
    if len(shares_of_rest) != stages - 1:
        cause = f"{state} has stages = {stages}, so {stages - 1} shares are needed, and not {len(shares_of_rest)}."
        raise InputError.at(shares_of_rest[0].place, cause, "Give one for each stage but the last.")
    shares, rest = [], sp.S.One
    for formula in shares_of_rest:
        share = (
            sp.nsimplify(formula.expr, rational=True) if formula.expr.is_number else formula.expr
        )  # so that 0 and 1 cancel
        shares.append(rest * share)
        rest *= 1 - share
    return [*shares, rest]


def starting_in_stages(whole: Quantity, time_shares: Mapping[str, sp.Expr], is_steady: bool) -> dict[str, Quantity]:
    """Those who are there at the start are in the first stage. In a steady state, each holds its share of the time."""
    first, *later = time_shares
    if not is_steady:
        return {first: whole} | {stage: Quantity(0.0, whole.description, whole.place) for stage in later}
    total = whole.value if isinstance(whole.value, Formula) else parse(repr(whole.value), whole.place)
    states = {}
    for stage, share in time_shares.items():
        expr = total.expr * share
        value = float(expr) if expr.is_number else replace(total, expr=expr, names=frozenset(names_in(expr) - {"t"}))
        states[stage] = replace(whole, value=value, is_rounded=True)
    return states
