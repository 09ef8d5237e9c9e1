"""Pieces of an expression as a model file has them. They are kept as text, so the author's order of terms stays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from simulators.language.expressions import TIME

SUM, PRODUCT, POWER, ATOM = range(4)  # how tightly a term holds together

_LONGEST = 20_000
_SIMPLIFY = "Simplify it, or split it among several assignment rules."


class Inexpressible(Exception):
    """A formula that a model file cannot hold. The caller knows its place."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy


@dataclass(frozen=True)
class Term:
    """
    Attributes
    ----------
    size
        Its count of operations and values, with every definition written out.
    may_fail_in_time
        Whether there may be times at which it has no value, as with the logarithm of t - 30.
    jumps_with_states
        Whether it holds a comparison of states, which no model file can.
    """

    text: str
    binding: int = ATOM
    uses_time: bool = False
    uses_states: bool = False
    size: int = 1
    may_fail_in_time: bool = False
    jumps_with_states: bool = False

    @property
    def is_fixed(self) -> bool:
        return not (self.uses_time or self.uses_states)

    @property
    def value(self) -> float | None:
        """The number, if it is a plain one."""
        try:
            return float(self.text) if self.text[-1].isdigit() else None
        except ValueError:
            return None

    def within(self, binding: int) -> str:
        """Return the text, in brackets if it holds together less tightly than that."""
        return self.text if self.binding >= binding else f"({self.text})"

    def named(self, name: str) -> Term:
        return Term(name, ATOM, self.uses_time, self.uses_states, self.size)


def number(value: float) -> Term:
    if not math.isfinite(value):
        raise Inexpressible(f"the value {value} is not a finite number.", "Give a finite one.")
    text = repr(float(value) + 0.0).removesuffix(".0")
    return Term(text, SUM if value < 0 else ATOM)


ZERO, ONE, NOW = number(0), number(1), Term(TIME.name, uses_time=True)


def made_from(text: str, binding: int, *parts: Term) -> Term:
    if len(text) > _LONGEST:
        raise too_long()
    return Term(
        text,
        binding,
        any(part.uses_time for part in parts),
        any(part.uses_states for part in parts),
        1 + sum(part.size for part in parts),
        any(part.may_fail_in_time for part in parts),
        any(part.jumps_with_states for part in parts),
    )


def too_long() -> Inexpressible:
    return Inexpressible("with its functions written out, this formula is too long.", _SIMPLIFY)


def failing_with(argument: Term, result: Term) -> Term:
    """Mark a result that has no value for some arguments."""
    return replace(result, may_fail_in_time=result.may_fail_in_time or argument.uses_time)


def add(*terms: Term) -> Term:
    kept = [term for term in terms if term != ZERO]
    if len(kept) < 2:
        return kept[0] if kept else ZERO
    return made_from(" + ".join(term.text for term in kept).replace(" + -", " - "), SUM, *kept)


def subtract(first: Term, second: Term) -> Term:
    if second == ZERO:
        return first
    if first == ZERO:
        return made_from(f"-{second.within(PRODUCT)}", SUM, second)
    return made_from(f"{first.text} - {second.within(PRODUCT)}", SUM, first, second)


def multiply(*factors: Term) -> Term:
    kept = [factor for factor in factors if factor != ONE]
    if ZERO in kept:
        return ZERO
    if len(kept) < 2:
        return kept[0] if kept else ONE
    return made_from(" * ".join(factor.within(PRODUCT) for factor in kept), PRODUCT, *kept)


def divide(first: Term, second: Term) -> Term:
    if second == ONE:
        return first
    return failing_with(second, made_from(f"{first.within(PRODUCT)} / {second.within(POWER)}", PRODUCT, first, second))


def power(base: Term, exponent: Term) -> Term:
    result = made_from(f"{base.within(ATOM)}^{exponent.within(ATOM)}", POWER, base, exponent)
    return result if exponent.text.isdigit() else failing_with(base, result)


def call(function: str, *arguments: Term) -> Term:
    return made_from(f"{function}({', '.join(argument.text for argument in arguments)})", ATOM, *arguments)


def extreme(function: str, arguments: Sequence[Term]) -> Term:
    """Return the min or the max of any number of values."""
    if len(arguments) == 1:
        return arguments[0]
    middle = len(arguments) // 2
    return call(function, extreme(function, arguments[:middle]), extreme(function, arguments[middle:]))
