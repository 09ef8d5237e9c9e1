"""A float's bits, and choices with no branch."""

from __future__ import annotations

import functools

import numpy as np

from simulators.compiler.arithmetic import converted, llvm_function, selected, with_lane
from simulators.compiler.code import Code, Value, number
from simulators.compiler.marks import inlined, intrinsic
from simulators.compiler.types import INTEGER, REAL, WORD, Number, common_type

ONE = np.uint64(0x3FF0000000000000)  # the bits of 1.0


def _reinterpreted(code: Code, value: Value, given: Number, wanted: Number) -> Value:
    kind = with_lane(value.type, wanted)
    return code.value(kind, f"bitcast {converted(code, value, with_lane(value.type, given)).typed} to {kind.llvm}")


@intrinsic
def as_float(code: Code, word: Value) -> Value:
    return _reinterpreted(code, word, WORD, REAL)


@intrinsic
def as_word(code: Code, value: Value) -> Value:
    return _reinterpreted(code, value, REAL, WORD)


@intrinsic
def select(code: Code, condition: Value, chosen: Value, otherwise: Value) -> Value:
    """``chosen if condition else otherwise``, with no branch."""
    return selected(code, condition, chosen, otherwise)


@intrinsic
def multiply_add(code: Code, *operands: Value) -> Value:
    """Return a·b + c. It is one instruction wherever the processor has one, so every kernel rounds it alike."""
    kind = functools.reduce(common_type, [REAL, *(operand.type for operand in operands)])
    return llvm_function(code, "fmuladd", *(converted(code, operand, kind) for operand in operands))


@intrinsic
def lowest_bit(code: Code, bits: Value) -> Value:
    """Return the place of the lowest bit that is set. There must be one."""
    return code.call_external("llvm.cttz.i64", INTEGER, [bits, number(True)])


@intrinsic
def likely(code: Code, condition: Value) -> Value:
    """Return the ``condition``. An ``if`` on it stays a branch, so the processor can guess it and run ahead."""
    return code.call_external("llvm.expect.i1", condition.type, [condition, number(True)])


@inlined
def rough_inverse_root(x: float, order: int) -> float:
    """Return x^(−1/order) within 8%, and much sooner than ``pow``.

    Read as an integer, a float's bits are nearly its logarithm: bits(x) ≈ bits(1) + 2⁵² log₂ x. So

        bits(x^(−1/order)) ≈ bits(1) + (bits(1) − bits(x)) / order.
    """
    return as_float(np.uint64(np.int64(ONE) + (np.int64(ONE) - np.int64(as_word(x))) // order))
