"""Tuples of floats as short vectors. They live in registers, and these functions unroll to their length."""

from __future__ import annotations

import functools
import math
import operator
from typing import Any

from simulators.compiler import memory
from simulators.compiler.arithmetic import combined
from simulators.compiler.code import NONE, Code, Value, items_of, number, tuple_of
from simulators.compiler.marks import helper, inlined, intrinsic
from simulators.compiler.memory import Place
from simulators.compiler.types import REAL
from simulators.kernels.runtime import elementary
from simulators.kernels.runtime.vectors import count_true, vector_from


def _places(code: Code, pointer: Value, start: Value, like: Value) -> list[Place]:
    first = memory.words_on(code, pointer.operand, start)
    return [Place(REAL, memory.words_on(code, first, number(i))) for i in range(len(like.parts))]


@intrinsic
def load(code: Code, pointer: Value, start: Value, like: Value) -> Value:
    """Return as many numbers as ``like`` has, from ``pointer[start]`` on."""
    return tuple_of([memory.load(code, place) for place in _places(code, pointer, start, like)])


@intrinsic
def store(code: Code, pointer: Value, start: Value, values: Value) -> Value:
    for place, value in zip(_places(code, pointer, start, values), items_of(values), strict=True):
        memory.store(code, place, value)
    return NONE


@intrinsic
def lanes_of(code: Code, vector: Value, like: Value) -> Value:
    """Return as many of a vector's first lanes as ``like`` has items."""
    return tuple_of([code.value(REAL, f"extractelement {vector.typed}, i32 {i}") for i in range(len(like.parts))])


@inlined
def store_exponentials(pointer: Any, start: int, exponents: tuple) -> bool:
    """Store the exponential of each. Return True, unless one is huge or not a number, which takes longer."""
    vector = vector_from(*exponents)
    if count_true(abs(vector) < elementary.LARGEST_EXPONENT) == len(exponents):
        power, rest = elementary.power_and_rest(vector)
        store(pointer, start, lanes_of(power * rest + power, exponents))
        return True
    store(pointer, start, exponents)
    _exponentiate(pointer, start, start + len(exponents))
    return False


@helper
def _exponentiate(pointer: Any, start: int, end: int) -> None:
    for i in range(start, end):
        pointer[i] = math.exp(pointer[i])


@intrinsic
def linear_combination(code: Code, weights: Value, vectors: Value) -> Value:
    """Return Σⱼ weightsⱼ vectorsⱼ, added from left to right."""
    times, plus = functools.partial(combined, code, operator.mul), functools.partial(combined, code, operator.add)
    columns = zip(*map(items_of, items_of(vectors)), strict=True)
    return tuple_of([functools.reduce(plus, map(times, items_of(weights), column, strict=True)) for column in columns])
