"""Integers of an array that several threads share. What a thread wrote before a change is seen after reading it."""

from __future__ import annotations

import ctypes
import sys

from simulators.compiler import memory
from simulators.compiler.code import NONE, Code, Value
from simulators.compiler.marks import intrinsic
from simulators.compiler.types import BOOL, INTEGER


def yield_address() -> int:
    """Return the address of the system's function by which a waiting thread lets another have its core."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@intrinsic
def load(code: Code, array: Value, index: Value) -> Value:
    return code.value(INTEGER, f"load atomic i64, ptr {memory.words_on(code, array.operand, index)} acquire, align 8")


@intrinsic
def add(code: Code, array: Value, index: Value, amount: Value) -> Value:
    code.emit(f"atomicrmw add ptr {memory.words_on(code, array.operand, index)}, {amount.typed} acq_rel")
    return NONE


@intrinsic
def replace(code: Code, array: Value, index: Value, old: Value, new: Value) -> Value:
    """Put ``new`` there if it still holds ``old``, and say whether it did."""
    address = memory.words_on(code, array.operand, index)
    outcome = code.emit(f"cmpxchg ptr {address}, {old.typed}, {new.typed} acq_rel acquire")
    return code.value(BOOL, f"extractvalue {{i64, i1}} {outcome}, 1")
