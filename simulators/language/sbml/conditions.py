"""MathML's comparisons, logic and ``piecewise`` as arithmetic, in which true is 1 and false is 0."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from simulators.language.expressions import TIME, parse, text_of
from simulators.language.sbml import terms
from simulators.language.sbml.terms import NOW, ONE, ZERO, Term

COMPARISONS = ("lt", "leq", "gt", "geq", "eq", "neq")
LOGIC = ("and", "or", "xor", "not", "implies")

_SHARP = terms.number(1e100)  # parameters do not move, so a comparison of them needs no ramp
_MOST_OPERATIONS_JOINED = 60

type _TimeLimit = tuple[str, Term]  # "min" and a time after which something is false, or "max" and one before which


@dataclass(frozen=True)
class Condition(Term):
    """
    Attributes
    ----------
    margin
        Of one inequality: what is above zero where it holds, and below zero where it does not.
    time_limits
        It holds only within all of these.
    opposite
        A plainer form of its negation, if there is one.
    """

    margin: Term | None = None
    time_limits: tuple[_TimeLimit, ...] = ()
    opposite: Term | None = None


def _condition(term: Term) -> Condition:
    return term if isinstance(term, Condition) else Condition(**vars(term))


TRUE, FALSE = _condition(ONE), _condition(ZERO)


def as_condition(term: Term) -> Condition:
    """A number stands for true unless it is zero."""
    return term if isinstance(term, Condition) else comparison("neq", [term, ZERO])


def comparison(operator: str, sides: Sequence[Term]) -> Condition:
    if len(sides) > 2:
        return logic("and", [comparison(operator, pair) for pair in itertools.pairwise(sides)])
    left, right = sides
    if operator in ("eq", "neq"):
        differs = _condition(terms.add(_exceeds(left, right), _exceeds(right, left)))
        return differs if operator == "neq" else negation(differs)
    holds_or_fails = _exceeds(left, right) if operator in ("gt", "leq") else _exceeds(right, left)
    return holds_or_fails if operator in ("gt", "lt") else negation(holds_or_fails)


def _exceeds(larger: Term, smaller: Term) -> Condition:
    margin = terms.subtract(larger, smaller)
    if margin.is_fixed:
        return _condition(terms.call("min", ONE, terms.multiply(_SHARP, terms.call("max", ZERO, margin))))
    if margin.uses_states:
        return replace(_condition(terms.call("step", margin)), margin=margin, jumps_with_states=True)
    limits: tuple[_TimeLimit, ...] = ()
    if larger == NOW and smaller.is_fixed:
        limits = (("max", smaller),)
    elif smaller == NOW and larger.is_fixed:
        limits = (("min", larger),)
    return replace(_condition(terms.call("step", _in_time_units(margin))), margin=margin, time_limits=limits)


def _in_time_units(margin: Term) -> Term:
    """A step's ramp would be 365 times as long for t / 365 > 1 as for t > 365."""
    slope = sp.diff(parse(margin.text).expr, TIME)
    if slope.is_number and 0 < abs(slope) < 1:
        return terms.multiply(terms.number(float(1 / abs(slope))), margin)
    return margin


def negation(condition: Condition) -> Condition:
    result = replace(_condition(condition.opposite or terms.subtract(ONE, condition)), opposite=condition)
    if condition.margin is None:
        return replace(result, margin=None, time_limits=())
    limits = tuple(("min" if side == "max" else "max", time) for side, time in condition.time_limits)
    return replace(result, margin=terms.subtract(ZERO, condition.margin), time_limits=limits)


def logic(operator: str, operands: Sequence[Term]) -> Condition:
    conditions = list(map(as_condition, operands))
    match operator:
        case "not":
            return negation(conditions[0])
        case "and":
            limits = tuple(limit for condition in conditions for limit in condition.time_limits)
            return replace(_condition(terms.multiply(*conditions)), time_limits=limits)
        case "or":
            return negation(logic("and", list(map(negation, conditions))))
        case "implies":
            return logic("or", [negation(conditions[0]), conditions[1]])
    return functools.reduce(_exactly_one, conditions) if conditions else FALSE


def _exactly_one(first: Condition, second: Condition) -> Condition:
    return _condition(terms.power(terms.subtract(first, second), terms.number(2)))


def piecewise(operands: Sequence[Term]) -> Term:
    """The operands are a value and its condition in turn, and last any value for when none holds. That is else 0."""
    values, conditions = list(operands[::2]), list(map(as_condition, operands[1::2]))
    if len(values) == len(conditions) == 2 and _are_opposite(*conditions):
        conditions.pop()
    if len(conditions) == 1 and len(values) == 2 and (joined := _without_jump(conditions[0], *values)):
        return joined
    pieces, earlier_limits = [], list[_TimeLimit]()
    for value, condition in itertools.zip_longest(values, conditions):
        limits = earlier_limits + list(condition.time_limits if condition else ())
        pieces.append((_kept_within(value, limits), condition))
        if condition:
            earlier_limits += negation(condition).time_limits
    return _first_that_holds(pieces) if pieces else ZERO


def _first_that_holds(pieces: Sequence[tuple[Term, Condition | None]]) -> Term:
    """They are halved, so that a long table does not nest deeply."""
    if len(pieces) == 1:
        value, condition = pieces[0]
        return terms.multiply(value, condition or ONE)
    earlier, later = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
    none_earlier = [negation(condition) for _, condition in earlier if condition]
    return terms.add(_first_that_holds(earlier), terms.multiply(_first_that_holds(later), *none_earlier))


def _kept_within(value: Term, limits: Sequence[_TimeLimit]) -> Term:
    """Every piece is worked out at every time, so one such as sqrt(t - 30) must not see the times before its own."""
    if not (value.may_fail_in_time and limits):
        return value
    time = NOW
    for side in ("min", "max"):
        time = terms.extreme(side, [time, *(limit for limit_side, limit in limits if limit_side == side)])
    return terms.made_from(re.sub(rf"\b{NOW.text}\b", time.text, value.text), value.binding, value, time)


def _are_opposite(first: Condition, second: Condition) -> bool:
    if not (first.jumps_with_states and first.margin and second.margin):
        return False
    return bool(parse(terms.add(first.margin, second.margin).text).expr == 0)


def _without_jump(condition: Condition, if_true: Term, if_false: Term) -> Term | None:
    """Write a condition on states with min and max, if the two pieces meet where it turns."""
    margin = condition.margin
    if not (margin and margin.uses_states) or if_true.jumps_with_states or if_false.jumps_with_states:
        return None
    exprs = [parse(term.text).expr for term in (margin, if_true, if_false)]
    if sum(map(sp.count_ops, exprs)) > _MOST_OPERATIONS_JOINED:
        return None
    excess, first, second = (expr.xreplace(_as_fractions(expr)) for expr in exprs)
    ratio = sp.cancel((first - second) / excess)
    if ratio.is_Rational:  # level 2 has no other way to write these
        return terms.call("max" if ratio > 0 else "min", if_true, if_false)
    for variable in sorted(excess.free_symbols, key=str):
        slope = excess.diff(variable)
        if slope.has(variable) or slope == 0:
            continue
        turning = sp.expand(variable - excess / slope)
        meeting = first.xreplace({variable: turning})
        if meeting.has(sp.zoo, sp.nan) or sp.cancel(meeting - second.xreplace({variable: turning})) != 0:
            continue
        # Each piece follows the variable on its own side, and stays at the meeting point on the other.
        if slope.is_number:
            sides = [sp.Max(variable, turning), sp.Min(variable, turning)][:: 1 if slope > 0 else -1]
        else:
            sides = [turning + sp.Max(0, excess) / slope, turning + sp.Min(0, excess) / slope]
        joined = first.xreplace({variable: sides[0]}) + second.xreplace({variable: sides[1]}) - meeting
        return terms.made_from(text_of(joined), terms.SUM, if_true, if_false, margin)
    return None


def _as_fractions(expr: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """So that 0.1 * 3 is 0.3. Exponents stay, since sympy is slow with roots of a high degree."""
    exponents = {power.exp for power in expr.atoms(sp.Pow)}
    return {number: sp.Rational(repr(float(number))) for number in expr.atoms(sp.Float) - exponents}
