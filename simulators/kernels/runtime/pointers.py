"""Calls by address. They let one compiled solver serve every model, so a new model compiles only its own rates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_DOUBLES = types.CPointer(types.float64)

# forward(k, t, x, p, out): k picks one of several expressions, x holds the states and p the inputs.
FORWARD = types.void(types.int64, types.float64, _DOUBLES, _DOUBLES, _DOUBLES)
# pullback(k, t, x, p, weights, x_bar, p_bar) adds the gradient of weights · out to x_bar and p_bar.
PULLBACK = types.void(types.int64, types.float64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES)
# A whole step or its adjoint: the time, the step's size, and five arrays. See ``fused``.
STEP = types.void(types.float64, types.float64, *[_DOUBLES] * 5)


def _emit_call(context: Any, builder: Any, returned: Any, address: Any, kinds: Any, values: Any) -> Any:
    """Call the C function at ``address``, passing each array as the address of its first element."""
    passed = [
        context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
        for kind, value in zip(kinds, values, strict=True)
    ]
    is_void = returned == types.void
    result_type = ir.VoidType() if is_void else context.get_value_type(returned)
    function_type = ir.FunctionType(result_type, [value.type for value in passed])
    result = builder.call(builder.inttoptr(address, function_type.as_pointer()), passed)
    return context.get_dummy_value() if is_void else result


def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _emit_call(context, builder, signature.return_type, arguments[0], signature.args[1:], arguments[1:])


def _call_with_tuple(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values = cgutils.unpack_tuple(builder, arguments[1])
    return _emit_call(context, builder, signature.return_type, arguments[0], signature.args[1], values)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> tuple[Any, Callable]:
    """Call a C function that returns nothing. Its ``arguments`` are a tuple, and must have its own types."""
    return types.void(types.int64, arguments), _call_with_tuple


@intrinsic
def call_for_real(_: Any, address: Any, arguments: Any) -> tuple[Any, Callable]:
    """Like :func:`call`, for a function that returns a float."""
    return types.float64(types.int64, arguments), _call_with_tuple


@intrinsic
def call_for_integer(_: Any, address: Any, arguments: Any) -> tuple[Any, Callable]:
    """Like :func:`call`, for a function that returns an integer."""
    return types.int64(types.int64, arguments), _call_with_tuple


@intrinsic
def call_forward(_: Any, address: Any, k: Any, t: Any, x: Any, p: Any, out: Any) -> tuple[Any, Callable]:
    return types.void(types.int64, types.int64, types.float64, x, p, out), _call


@intrinsic
def call_pullback(
    _: Any, address: Any, k: Any, t: Any, x: Any, p: Any, weights: Any, x_bar: Any, p_bar: Any
) -> tuple[Any, Callable]:
    return types.void(types.int64, types.int64, types.float64, x, p, weights, x_bar, p_bar), _call


@intrinsic
def call_step(_: Any, address: Any, t: Any, h: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> tuple[Any, Callable]:
    return types.void(types.int64, types.float64, types.float64, a, b, c, d, e), _call
