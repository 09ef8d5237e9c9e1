"""Calls by address. They let one compiled solver serve every model, so a new model compiles only its own rates."""

from __future__ import annotations

from collections.abc import Sequence

from simulators.compiler import memory
from simulators.compiler.arithmetic import converted
from simulators.compiler.code import Code, Value, items_of
from simulators.compiler.library import as_shape
from simulators.compiler.marks import intrinsic
from simulators.compiler.types import INTEGER, NOTHING, REAL, REALS, Array, Pointer, Signature, Type

# forward(k, t, x, p, out): k picks one of several expressions, x holds the states and p the inputs.
FORWARD = Signature(NOTHING, (INTEGER, REAL, REALS, REALS, REALS))
# pullback(k, t, x, p, weights, x_bar, p_bar) adds the gradient of weights · out to x_bar and p_bar.
PULLBACK = Signature(NOTHING, (INTEGER, REAL, REALS, REALS, REALS, REALS, REALS))


def _call(code: Code, address: Value, returned: Type, arguments: Sequence[Value]) -> Value:
    return code.call(code.emit(f"inttoptr {converted(code, address, INTEGER).typed} to ptr"), returned, arguments)


def _call_as(code: Code, address: Value, signature: Signature, arguments: Sequence[Value]) -> Value:
    passed = []
    for argument, wanted in zip(arguments, signature.arguments, strict=True):
        if isinstance(argument.type, Array):
            argument = Value(Pointer(argument.type.item), argument.parts[:1])
        passed.append(converted(code, argument, wanted))
    return _call(code, address, signature.returned, passed)


@intrinsic
def call(code: Code, address: Value, arguments: Value) -> Value:
    """Call a C function that returns nothing. Its ``arguments`` are a tuple, and must have its own types."""
    return _call(code, address, NOTHING, items_of(arguments))


@intrinsic
def call_for_real(code: Code, address: Value, arguments: Value) -> Value:
    """Like :func:`call`, for a function that returns a float."""
    return _call(code, address, REAL, items_of(arguments))


@intrinsic
def call_for_integer(code: Code, address: Value, arguments: Value) -> Value:
    """Like :func:`call`, for a function that returns an integer."""
    return _call(code, address, INTEGER, items_of(arguments))


@intrinsic
def call_forward(code: Code, address: Value, *arguments: Value) -> Value:
    return _call_as(code, address, FORWARD, arguments)


@intrinsic
def call_pullback(code: Code, address: Value, *arguments: Value) -> Value:
    return _call_as(code, address, PULLBACK, arguments)


@intrinsic
def as_array(code: Code, start: Value, shape: Value) -> Value:
    """Return the array of this ``shape`` that begins at a pointer, or where another array does. Nothing is copied."""
    return memory.array_at(start.operand, start.type.item, as_shape(shape))
