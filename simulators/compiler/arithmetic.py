"""Operators on numbers and vectors. They follow Python's, but integers have 64 bits and nothing raises an error.

So 1.0 / 0.0 is infinite, and a whole number divided by zero gives zero, as in NumPy.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from simulators.compiler.code import Code, Value, items_of, number, tuple_of
from simulators.compiler.types import BOOL, INTEGER, REAL, WORD, CompileError, Number, Tuple, Type, Vector, common_type

_CONVERSIONS = {
    (BOOL, INTEGER): "zext",
    (BOOL, WORD): "zext",
    (BOOL, REAL): "uitofp",
    (INTEGER, REAL): "sitofp",
    (WORD, REAL): "uitofp",
}
_ON_REALS = {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul", operator.truediv: "fdiv"}
_ON_BITS = {operator.and_: "and", operator.or_: "or", operator.xor: "xor"}
_ON_INTEGERS = {
    operator.add: "add nsw",
    operator.sub: "sub nsw",
    operator.mul: "mul nsw",
    operator.lshift: "shl",
    operator.rshift: "ashr",
    **_ON_BITS,
}
_ON_WORDS = {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.lshift: "shl",
    operator.rshift: "lshr",
    **_ON_BITS,
}
_PREDICATES: dict[Callable, dict[Number, str]] = {
    operator.eq: {REAL: "fcmp oeq", INTEGER: "icmp eq", WORD: "icmp eq", BOOL: "icmp eq"},
    operator.ne: {REAL: "fcmp une", INTEGER: "icmp ne", WORD: "icmp ne", BOOL: "icmp ne"},
    operator.lt: {REAL: "fcmp olt", INTEGER: "icmp slt", WORD: "icmp ult", BOOL: "icmp ult"},
    operator.le: {REAL: "fcmp ole", INTEGER: "icmp sle", WORD: "icmp ule", BOOL: "icmp ule"},
    operator.gt: {REAL: "fcmp ogt", INTEGER: "icmp sgt", WORD: "icmp ugt", BOOL: "icmp ugt"},
    operator.ge: {REAL: "fcmp oge", INTEGER: "icmp sge", WORD: "icmp uge", BOOL: "icmp uge"},
}
_MOST_MULTIPLIED = 64  # a higher power is left to the C library


def lane_of(kind: Type) -> Number:
    if isinstance(kind, Vector):
        return kind.lane
    if isinstance(kind, Number):
        return kind
    raise CompileError(f"{kind} is not a number.")


def with_lane(kind: Type, lane: Number) -> Number | Vector:
    return Vector(lane, kind.width) if isinstance(kind, Vector) else lane


def converted(code: Code, value: Value, wanted: Type) -> Value:
    """Return the value in a type that is as wide or wider."""
    kind = value.type
    if kind == wanted:
        return value
    if isinstance(kind, Tuple) and isinstance(wanted, Tuple) and len(kind.fields) == len(wanted.fields):
        items = [converted(code, item, field) for item, field in zip(items_of(value), wanted.fields, strict=True)]
        return tuple_of(items, wanted.names)
    if isinstance(kind, Number) and isinstance(wanted, Vector):
        first = code.emit(f"insertelement {wanted.llvm} poison, {converted(code, value, wanted.lane).typed}, i32 0")
        everywhere = f"<{wanted.width} x i32> zeroinitializer"
        return code.value(wanted, f"shufflevector {wanted.llvm} {first}, {wanted.llvm} poison, {everywhere}")
    if value.constant is not None and wanted == REAL:
        return number(float(value.constant))
    if value.constant is not None and kind == INTEGER and wanted == WORD and value.constant >= 0:
        return number(np.uint64(value.constant))
    if isinstance(wanted, Number | Vector) and kind == with_lane(wanted, lane_of(kind)):
        conversion = _CONVERSIONS.get((lane_of(kind), lane_of(wanted)))
        if conversion:
            return code.value(wanted, f"{conversion} {value.typed} to {wanted.llvm}")
    raise CompileError(f"{kind} cannot be used as {wanted}.")


def alike(code: Code, left: Value, right: Value) -> tuple[Value, Value]:
    """Return both in their common type. Beside an unsigned word, a constant integer is one too."""
    if lane_of(left.type) == WORD and right.type == INTEGER:
        right = converted(code, right, WORD)
    elif lane_of(right.type) == WORD and left.type == INTEGER:
        left = converted(code, left, WORD)
    kind = common_type(left.type, right.type)
    return converted(code, left, kind), converted(code, right, kind)


def truth(code: Code, value: Value) -> Value:
    if value.type == BOOL:
        return value
    if not isinstance(value.type, Number):
        raise CompileError(f"{value.type} is neither true nor false.")
    return compared(code, operator.ne, value, number(0))


def compared(code: Code, relation: Callable, left: Value, right: Value) -> Value:
    if left.constant is not None and right.constant is not None:
        return number(relation(left.constant, right.constant))
    left, right = alike(code, left, right)
    predicate = _PREDICATES[relation][lane_of(left.type)]
    return code.value(with_lane(left.type, BOOL), f"{predicate} {left.typed}, {right.operand}")


def selected(code: Code, condition: Value, chosen: Value, otherwise: Value) -> Value:
    """``chosen if condition else otherwise``, lane by lane and with no branch."""
    chosen, otherwise = alike(code, chosen, otherwise)
    kind = chosen.type if isinstance(chosen.type, Vector) else with_lane(condition.type, chosen.type)
    chosen, otherwise = converted(code, chosen, kind), converted(code, otherwise, kind)
    return code.value(kind, f"select {condition.typed}, {chosen.typed}, {otherwise.typed}")


def negated(code: Code, value: Value) -> Value:
    if value.constant is not None and value.type != WORD:
        return number(-value.constant)
    if lane_of(value.type) == REAL:
        return code.value(value.type, f"fneg {value.typed}")
    return combined(code, operator.sub, number(0), value)


def inverted(code: Code, value: Value) -> Value:
    """``~`` turns each bit, and so is ``not`` for a truth value or a mask."""
    if value.type == BOOL and value.constant is not None:
        return number(not value.constant)
    ones = {BOOL: True, INTEGER: -1, WORD: (1 << 64) - 1}
    return combined(code, operator.xor, value, number(ones[lane_of(value.type)]))


def combined(code: Code, operation: Callable, left: Value, right: Value) -> Value:
    """Apply a binary operator of the module ``operator``."""
    if (folded := _folded(operation, left, right)) is not None:
        return folded
    if operation is operator.pow:
        return _power(code, left, right)
    left, right = alike(code, left, right)
    lane = lane_of(left.type)
    if operation is operator.truediv:
        lane = REAL
    elif lane == BOOL and operation not in _ON_BITS:
        lane = INTEGER
    kind = with_lane(left.type, lane)
    left, right = converted(code, left, kind), converted(code, right, kind)
    if operation in (operator.floordiv, operator.mod):
        quotient, remainder = _real_division(code, left, right) if kind == REAL else _whole_division(code, left, right)
        return quotient if operation is operator.floordiv else remainder
    instruction = {REAL: _ON_REALS, INTEGER: _ON_INTEGERS, WORD: _ON_WORDS, BOOL: _ON_BITS}[lane].get(operation)
    if instruction is None:
        raise CompileError(f"{kind} has no operator {operation.__name__}.")
    if lane == REAL and (code.fuses_vectors if isinstance(kind, Vector) else code.fuses):
        instruction += " contract"
    return code.value(kind, f"{instruction} {left.typed}, {right.operand}")


def llvm_function(code: Code, name: str, *arguments: Value) -> Value:
    """Call one of LLVM's own functions of floats, or of vectors of them."""
    kind = with_lane(arguments[0].type, REAL)
    suffix = f"v{kind.width}f64" if isinstance(kind, Vector) else "f64"
    return code.call_external(f"llvm.{name}.{suffix}", kind, [converted(code, each, kind) for each in arguments])


def _folded(operation: Callable, left: Value, right: Value) -> Value | None:
    if left.constant is None or right.constant is None or WORD in (left.type, right.type):
        return None
    try:
        result: Any = operation(left.constant, right.constant)
    except ArithmeticError:
        return None
    if isinstance(result, float) or (isinstance(result, int) and abs(result) < 1 << 63):
        return number(result)
    return None


def _power(code: Code, base: Value, exponent: Value) -> Value:
    """A small whole power is multiplied out, by squaring."""
    count = exponent.constant
    if not (isinstance(count, int) and 0 < count <= _MOST_MULTIPLIED):
        return llvm_function(code, "pow", base, exponent)
    if count == 1:
        return base
    result = _power(code, combined(code, operator.mul, base, base), number(count // 2))
    return combined(code, operator.mul, result, base) if count % 2 else result


def _whole_division(code: Code, left: Value, right: Value) -> tuple[Value, Value]:
    kind = left.type
    is_by_zero = compared(code, operator.eq, right, number(0))
    left, right = selected(code, is_by_zero, number(0), left), selected(code, is_by_zero, number(1), right)
    operands = f"{left.typed}, {right.operand}"
    if kind == WORD:
        return code.value(kind, f"udiv {operands}"), code.value(kind, f"urem {operands}")
    quotient, remainder = code.value(kind, f"sdiv {operands}"), code.value(kind, f"srem {operands}")
    return _rounded_down(code, quotient, remainder, right)


def _real_division(code: Code, left: Value, right: Value) -> tuple[Value, Value]:
    remainder = code.value(REAL, f"frem {left.typed}, {right.operand}")
    multiple = combined(code, operator.sub, left, remainder)
    quotient = llvm_function(code, "round", combined(code, operator.truediv, multiple, right))
    return _rounded_down(code, quotient, remainder, right)


def _rounded_down(code: Code, quotient: Value, remainder: Value, divisor: Value) -> tuple[Value, Value]:
    """C rounds a quotient towards zero, and Python downwards."""
    signs = [compared(code, operator.lt, each, number(0)) for each in (remainder, divisor)]
    is_too_high = combined(code, operator.and_, truth(code, remainder), compared(code, operator.ne, *signs))
    return (
        combined(code, operator.sub, quotient, is_too_high),
        selected(code, is_too_high, combined(code, operator.add, remainder, divisor), remainder),
    )
