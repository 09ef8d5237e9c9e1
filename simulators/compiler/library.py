"""The functions of Python, ``math`` and NumPy that compiled code may call."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from simulators.compiler import memory
from simulators.compiler.arithmetic import (
    alike,
    compared,
    converted,
    lane_of,
    llvm_function,
    negated,
    selected,
    truth,
)
from simulators.compiler.code import Code, Value, items_of, number
from simulators.compiler.types import BOOL, INTEGER, REAL, WORD, Array, CompileError, Number, Tuple, item_type


def _from_c_library(name: str, code: Code, *arguments: Value) -> Value:
    """Nothing reads ``errno``, so LLVM may treat these as having no effect."""
    return code.call_external(
        name, REAL, [converted(code, each, REAL) for each in arguments], "memory(none) willreturn"
    )


def _from_llvm(name: str, code: Code, *arguments: Value) -> Value:
    return llvm_function(code, name, *arguments)


def _whole(kind: Number, code: Code, value: Value) -> Value:
    """A float is rounded towards zero. One that is too large, or not a number, gives an arbitrary integer."""
    if value.constant is not None and value.type != REAL:
        bits = np.uint64(int(value.constant) % (1 << 64))
        return number(bits if kind == WORD else bits.astype(np.int64))
    if value.type == REAL:
        whole = code.emit(f"{'fptoui' if kind == WORD else 'fptosi'} {value.typed} to i64")
        return code.value(kind, f"freeze i64 {whole}")
    if value.type in (INTEGER, WORD):
        return Value(kind, value.parts)
    return converted(code, value, kind)


def _rounded(name: str, code: Code, value: Value) -> Value:
    return _whole(INTEGER, code, llvm_function(code, name, value))


def _float(code: Code, value: Value) -> Value:
    return converted(code, value, REAL)


def _is_nan(code: Code, value: Value) -> Value:
    return code.value(BOOL, f"fcmp uno {converted(code, value, REAL).typed}, 0.0")


def _absolute(code: Code, value: Value) -> Value:
    if lane_of(value.type) == REAL:
        return llvm_function(code, "fabs", value)
    return selected(code, compared(code, operator.lt, value, number(0)), negated(code, value), value)


def _extreme(beats: Callable, code: Code, *values: Value) -> Value:
    """As in Python, the first stays unless a later one beats it. So it matters where a NaN stands."""
    best, *others = items_of(values[0]) if len(values) == 1 else values
    for other in others:
        other, best = alike(code, other, best)
        best = selected(code, compared(code, beats, other, best), other, best)
    return best


def _length(code: Code, container: Value) -> Value:
    if isinstance(container.type, Array):
        return memory.shape_of(container)[0]
    if isinstance(container.type, Tuple):
        return number(len(container.type.fields))
    raise CompileError(f"{container.type} has no length.")


def as_shape(shape: Value) -> list[Value]:
    return items_of(shape) if isinstance(shape.type, Tuple) else [shape]


def _empty(code: Code, shape: Value, dtype: Value | None = None) -> Value:
    return memory.allocated(code, REAL if dtype is None else item_type(np.dtype(dtype.type.value)), as_shape(shape))


def _zeros(code: Code, shape: Value, dtype: Value | None = None) -> Value:
    array = _empty(code, shape, dtype)
    memory.fill_with_zeros(code, array)
    return array


def _copy(code: Code, array: Value) -> Value:
    duplicate = memory.allocated(code, array.type.item, memory.shape_of(array))
    memory.copy_into(code, duplicate, array)
    return duplicate


ARRAY_METHODS: dict[str, Callable[..., Value]] = {"copy": _copy}

FUNCTIONS: dict[object, Callable[..., Value]] = {
    abs: _absolute,
    bool: truth,
    float: _float,
    int: partial(_whole, INTEGER),
    len: _length,
    max: partial(_extreme, operator.gt),
    min: partial(_extreme, operator.lt),
    round: partial(_rounded, "rint"),
    math.ceil: partial(_rounded, "ceil"),
    math.floor: partial(_rounded, "floor"),
    math.isnan: _is_nan,
    np.ceil: partial(_from_llvm, "ceil"),
    np.empty: _empty,
    np.floor: partial(_from_llvm, "floor"),
    np.int64: partial(_whole, INTEGER),
    np.uint64: partial(_whole, WORD),
    np.zeros: _zeros,
}
for _name in ("copysign", "cos", "exp", "log", "sin", "sqrt"):
    FUNCTIONS[getattr(math, _name)] = partial(_from_llvm, _name)
for _name in ("asin", "asinh", "atan", "cosh", "erf", "erfc", "expm1", "lgamma", "log1p", "nextafter", "sinh", "tanh"):
    FUNCTIONS[getattr(math, _name)] = partial(_from_c_library, _name)
