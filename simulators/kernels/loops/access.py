"""How generated loops read and write arrays, a vector at a time.

Each function takes a vector ``like``, and moves as many numbers as that has lanes. Those are side by side from the
``start`` on, or at the indices that a ``table`` holds from there on.
"""

from __future__ import annotations

import functools
import math
import operator

from simulators.compiler import memory
from simulators.compiler.arithmetic import combined, converted
from simulators.compiler.code import NONE, Code, Value, number
from simulators.compiler.marks import helper, intrinsic
from simulators.compiler.memory import Place
from simulators.compiler.types import REAL, Vector
from simulators.kernels.runtime.vectors import vector_from

_MOST_ON_THE_STACK = 240  # two such arrays fit in a page


@intrinsic
def room(code: Code, length: Value) -> Value:
    """``np.empty`` for a constant ``length``, at the top of a function. A short array costs no call."""
    if int(length.operand) > _MOST_ON_THE_STACK:
        return memory.allocated(code, REAL, [length])
    return memory.array_at(code.emit(f"alloca [{length.operand} x double], align 32"), REAL, [length])


@intrinsic
def clear(code: Code, array: Value) -> Value:
    memory.fill_with_zeros(code, array)
    return NONE


@intrinsic
def zeros(code: Code, lanes: Value) -> Value:
    return Value(Vector(REAL, int(lanes.operand)), ("zeroinitializer",))


@intrinsic
def lane_count(code: Code, like: Value) -> Value:
    return number(like.type.width)


@intrinsic
def spread(code: Code, value: Value, like: Value) -> Value:
    return converted(code, value, like.type)


@intrinsic
def total(code: Code, vector: Value) -> Value:
    return functools.reduce(functools.partial(combined, code, operator.add), _lanes(code, vector))


@intrinsic
def read(code: Code, array: Value, start: Value, like: Value) -> Value:
    return memory.load(code, _side_by_side(code, array, start, like))


@intrinsic
def write(code: Code, array: Value, start: Value, like: Value, values: Value) -> Value:
    memory.store(code, _side_by_side(code, array, start, like), values)
    return NONE


@intrinsic
def add(code: Code, array: Value, start: Value, like: Value, values: Value) -> Value:
    _add_to(code, _side_by_side(code, array, start, like), values)
    return NONE


@intrinsic
def read_at(code: Code, array: Value, table: Value, start: Value, like: Value) -> Value:
    return vector_from(code, *(memory.load(code, place) for place in _scattered(code, array, table, start, like)))


@intrinsic
def write_at(code: Code, array: Value, table: Value, start: Value, like: Value, values: Value) -> Value:
    lanes = _lanes(code, converted(code, values, like.type))
    for place, lane in zip(_scattered(code, array, table, start, like), lanes, strict=True):
        memory.store(code, place, lane)
    return NONE


@intrinsic
def add_at(code: Code, array: Value, table: Value, start: Value, like: Value, values: Value) -> Value:
    """An index may come more than once."""
    lanes = _lanes(code, converted(code, values, like.type))
    for place, lane in zip(_scattered(code, array, table, start, like), lanes, strict=True):
        _add_to(code, place, lane)
    return NONE


@helper
def erfc(x: float) -> float:
    """``each_lane`` takes only a helper."""
    return math.erfc(x)


def _add_to(code: Code, place: Place, values: Value) -> None:
    memory.store(code, place, combined(code, operator.add, memory.load(code, place), values))


def _lanes(code: Code, vector: Value) -> list[Value]:
    return [code.value(REAL, f"extractelement {vector.typed}, i32 {i}") for i in range(vector.type.width)]


def _item(code: Code, array: Value, start: Value, offset: int = 0) -> Place:
    place = memory.indexed(code, array, [combined(code, operator.add, start, number(offset)) if offset else start])
    assert isinstance(place, Place)
    return place


def _side_by_side(code: Code, array: Value, start: Value, like: Value) -> Place:
    if code.module.checks_indices:
        _item(code, array, start, like.type.width - 1)
    return Place(like.type, _item(code, array, start).address)


def _scattered(code: Code, array: Value, table: Value, start: Value, like: Value) -> list[Place]:
    return [_item(code, array, memory.load(code, _item(code, table, start, lane))) for lane in range(like.type.width)]
