"""Short vectors (SIMD) for compiled code: WIDTH numbers, on which an operator acts lane by lane.

A loop over them is vectorised whatever LLVM would have made of it, and it may branch on a whole vector. A number beside
a vector stands for itself in every lane. A comparison gives a *mask*, which takes ``&``, ``|`` and ``~``. Each a·b + c
may become one instruction, so the last digits depend on the processor.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any

from simulators.compiler import memory
from simulators.compiler.arithmetic import combined, converted, llvm_function, selected
from simulators.compiler.code import NONE, Code, Value, number
from simulators.compiler.functions import call_helper
from simulators.compiler.marks import intrinsic
from simulators.compiler.memory import Place
from simulators.compiler.types import INTEGER, REAL, Number, Pointer
from simulators.compiler.types import Vector as VectorType

_REGISTER = 8  # lanes in the widest
_AVX2_REGISTER = 4
WIDTH = 2 * _REGISTER  # so that one works while the other waits

# For annotations: they exist only in compiled code.
Vector = Any
Vectors = Any  # a row of them

_REALS = VectorType(REAL, WIDTH)
_HALF_LANES = VectorType(Number("int32", "i32"), 2 * _AVX2_REGISTER)


@intrinsic
def vectors_of(code: Code, array: Value, width: Value | None = None) -> Value:
    """Return an array as a row of vectors: item v is its numbers from v·width on. Nothing checks where it ends."""
    lanes = WIDTH if width is None else int(width.operand)
    return Value(Pointer(VectorType(array.type.item, lanes)), (array.operand,))


@intrinsic
def row_of(code: Code, array: Value, index: Value, width: Value | None = None) -> Value:
    """Return ``vectors_of(array[index])``."""
    return vectors_of(code, memory.indexed(code, array, [index]), width)


@intrinsic
def vector_count(code: Code, lanes: Value) -> Value:
    """Return how many vectors it takes to hold so many ``lanes``."""
    return code.value(INTEGER, f"udiv {combined(code, operator.add, lanes, number(WIDTH - 1)).typed}, {WIDTH}")


@intrinsic
def places(code: Code, index: Value) -> Value:
    """Return the places in a row of the lanes of its vector ``index``."""
    offsets = Value(_REALS, (f"<{', '.join(number(float(lane)).typed for lane in range(WIDTH))}>",))
    return combined(code, operator.add, combined(code, operator.mul, index, number(WIDTH)), offsets)


@intrinsic
def spread(code: Code, value: Value) -> Value:
    """Return the vector with this ``value`` in every lane."""
    return converted(code, value, _REALS)


@intrinsic
def vector_from(code: Code, *lanes: Value) -> Value:
    vector = Value(VectorType(REAL, len(lanes)), ("poison",))
    for i, lane in enumerate(lanes):
        vector = code.value(vector.type, f"insertelement {vector.typed}, {converted(code, lane, REAL).typed}, i32 {i}")
    return vector


@intrinsic
def each_lane(code: Code, function: Value, *arguments: Value) -> Value:
    """Apply a helper that takes floats and returns one to each lane of these vectors in turn."""
    results = []
    for i in range(arguments[0].type.width):
        lanes = [code.value(REAL, f"extractelement {argument.typed}, i32 {i}") for argument in arguments]
        results.append(call_helper(code, function.type.value, lanes))
    return vector_from(code, *results)


@intrinsic
def where(code: Code, mask: Value, chosen: Value, otherwise: Value) -> Value:
    """As NumPy's, for floats."""
    return selected(code, mask, converted(code, chosen, VectorType(REAL, mask.type.width)), otherwise)


@intrinsic
def count_true(code: Code, mask: Value) -> Value:
    return code.call_external("llvm.ctpop.i64", INTEGER, [bits_of(code, mask)])


@intrinsic
def bits_of(code: Code, mask: Value) -> Value:
    """Return an integer whose bit i is lane i of the ``mask``."""
    bits = f"i{mask.type.width}"
    return code.value(INTEGER, f"zext {bits} {code.emit(f'bitcast {mask.typed} to {bits}')} to i64")


def _indices(lanes: Iterable[int]) -> str:
    listed = [f"i32 {lane}" for lane in lanes]
    return f"<{len(listed)} x i32> <{', '.join(listed)}>"


def _part(code: Code, whole: Value, start: int, size: int) -> Value:
    lanes = _indices(range(start, start + size))
    return code.value(VectorType(whole.type.lane, size), f"shufflevector {whole.typed}, {whole.typed}, {lanes}")


def _compressed(code: Code, part: Value, picked: Value) -> Value:
    name = f"llvm.experimental.vector.compress.v{part.type.width}f64"
    return code.call_external(name, part.type, [part, picked, Value(part.type, ("undef",))])


def _compressed_by_table(code: Code, part: Value, picked: Value) -> Value:
    """AVX2 has no such instruction, and LLVM would move one lane at a time. It can permute eight half lanes."""
    orders = []
    for bits in range(1 << _AVX2_REGISTER):
        lanes = sorted(range(_AVX2_REGISTER), key=lambda lane: not bits >> lane & 1)
        orders.append(_indices(2 * lane + half for lane in lanes for half in (0, 1)))
    table = code.module.global_constant(f"[{len(orders)} x {_HALF_LANES.llvm}] [{', '.join(orders)}]")
    entry = code.emit(f"getelementptr {_HALF_LANES.llvm}, ptr {table}, {bits_of(code, picked).typed}")
    order = code.value(_HALF_LANES, f"load {_HALF_LANES.llvm}, ptr {entry}")
    halves = code.value(_HALF_LANES, f"bitcast {part.typed} to {_HALF_LANES.llvm}")
    permuted = code.call_external("llvm.x86.avx2.permd", _HALF_LANES, [halves, order])
    return code.value(part.type, f"bitcast {permuted.typed} to {part.type.llvm}")


@intrinsic
def compress_into(code: Code, row: Value, place: Value, mask: Value, values: Value) -> Value:
    """Put the ``values`` that the ``mask`` picks side by side in the ``row``, from the ``place`` on.

    Up to a whole vector is written. It goes a register at a time, since LLVM 22 gets it wrong for two.
    """
    size, compressed, features = _REGISTER, _compressed, code.module.processor_features
    if "+avx2" in features and "+avx512f" not in features:
        size, compressed = _AVX2_REGISTER, _compressed_by_table
    for start in range(0, WIDTH, size):
        picked, part = _part(code, mask, start, size), _part(code, values, start, size)
        target = Place(part.type, memory.words_on(code, row.operand, place))
        memory.store(code, target, compressed(code, part, picked))
        place = combined(code, operator.add, place, count_true(code, picked))
    return NONE


@intrinsic
def store_whole(code: Code, row: Value, index: Value, vector: Value) -> Value:
    """``row[index] = vector``, for one that keeps some of the lanes that were there.

    LLVM would store only the others, under a mask, which takes AMD's processors many times as long.
    """
    place = memory.indexed(code, row, [index])
    assert isinstance(place, Place)
    code.do(f"store volatile {vector.typed}, ptr {place.address}, align 8")
    return NONE


@intrinsic
def scatter(code: Code, row: Value, targets: Value, values: Value) -> Value:
    """Put each of the ``values`` in the ``row``, at the place that the same lane of ``targets`` holds."""
    indices = code.emit(f"fptosi {targets.typed} to <{WIDTH} x i32>")
    for lane in range(WIDTH):
        index = code.emit(f"extractelement <{WIDTH} x i32> {indices}, i32 {lane}")
        target = Place(REAL, code.emit(f"getelementptr double, {row.typed}, i32 {index}"))
        memory.store(code, target, code.value(REAL, f"extractelement {values.typed}, i32 {lane}"))
    return NONE


@intrinsic
def sqrt(code: Code, values: Value) -> Value:
    return llvm_function(code, "sqrt", values)


@intrinsic
def floor(code: Code, values: Value) -> Value:
    return llvm_function(code, "floor", values)


@intrinsic
def max_of(code: Code, values: Value) -> Value:
    return code.call_external(f"llvm.vector.reduce.fmax.v{values.type.width}f64", REAL, [values])


@intrinsic
def sum_of(code: Code, values: Value) -> Value:
    """It adds one half of the lanes to the other, again and again."""
    while (half := values.type.width // 2) > 0:
        values = combined(code, operator.add, _part(code, values, 0, half), _part(code, values, half, half))
    return code.value(REAL, f"extractelement {values.typed}, i32 0")
