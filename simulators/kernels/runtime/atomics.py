"""Integers of an array that several threads share. What a thread wrote before a change is seen after reading it."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic


def yield_address() -> int:
    """Return the address of the system's function by which a waiting thread lets another have its core."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def load(_: Any, array: Any, index: Any) -> tuple[Any, Callable]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_pointer(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), build


@intrinsic
def add(_: Any, array: Any, index: Any, amount: Any) -> tuple[Any, Callable]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.atomic_rmw("add", _pointer(context, builder, signature, arguments), arguments[2], "acq_rel")
        return context.get_dummy_value()

    return types.void(array, types.int64, types.int64), build


@intrinsic
def replace(_: Any, array: Any, index: Any, old: Any, new: Any) -> tuple[Any, Callable]:
    """Put ``new`` there if it still holds ``old``, and say whether it did."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(pointer, arguments[2], arguments[3], "acq_rel", "acquire"), 1)

    return types.boolean(array, types.int64, types.int64, types.int64), build
