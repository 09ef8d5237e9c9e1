"""Calls by address. They let one compiled solver serve every model, so a new model compiles only its own rates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_DOUBLES = types.CPointer(types.float64)

# forward(k, t, x, p, out): k picks one of several expressions, x holds the states and p the inputs.
FORWARD = types.void(types.int64, types.float64, _DOUBLES, _DOUBLES, _DOUBLES)
# pullback(k, t, x, p, weights, x_bar, p_bar) adds the gradient of weights · out to x_bar and p_bar.
PULLBACK = types.void(types.int64, types.float64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES)
# A whole step or its adjoint: the time, the step's size, and five arrays. See ``fused``.
STEP = types.void(types.float64, types.float64, *[_DOUBLES] * 5)


def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Call the first argument with the others, passing each array as the address of its first element."""
    passed = [
        context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
        for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
    ]
    returns = signature.return_type != types.void
    function_type = ir.FunctionType(ir.IntType(64) if returns else ir.VoidType(), [value.type for value in passed])
    result = builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), passed)
    return result if returns else context.get_dummy_value()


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


@intrinsic
def call_with_table(_: Any, address: Any, table: Any, given: Any, out: Any) -> tuple[Any, Callable]:
    """Call ``function(table, given, out)``, where ``table`` is the address of the function's own data."""
    return types.void(types.int64, types.int64, given, out), _call


@intrinsic
def call_density(
    _: Any, address: Any, count: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any, i: Any
) -> tuple[Any, Callable]:
    """Call a C function of a count and nine arrays, as the density of a series' noise is."""
    return types.void(types.int64, types.int64, a, b, c, d, e, f, g, h, i), _call


@intrinsic
def call_for_status(_: Any, address: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> tuple[Any, Callable]:
    """Call a C function of five arguments that returns an integer."""
    return types.int64(types.int64, a, b, c, d, e), _call


@intrinsic
def as_pointer(_: Any, address: Any) -> tuple[Any, Callable]:
    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), convert


@intrinsic
def count_one(_: Any, counter: Any) -> tuple[Any, Callable]:
    """Add 1 to an array's first integer, safely from several threads."""

    def add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        builder.atomic_rmw("add", data, ir.Constant(ir.IntType(64), 1), "monotonic")
        return context.get_dummy_value()

    return types.void(counter), add
