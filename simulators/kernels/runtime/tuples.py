"""Tuples of floats as short vectors. They live in registers, and these functions unroll to their length."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def load(_: Any, pointer: Any, start: Any, like: Any) -> tuple[Any, Callable]:
    """Return as many numbers as ``like`` has, from ``pointer[start]`` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(arguments[0], [arguments[1]])
        values = [builder.load(cgutils.gep(builder, first, i)) for i in range(len(like))]
        return context.make_tuple(builder, like, values)

    return like(pointer, types.int64, like), build


@intrinsic
def store(_: Any, pointer: Any, start: Any, values: Any) -> tuple[Any, Callable]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(arguments[0], [arguments[1]])
        for i, value in enumerate(cgutils.unpack_tuple(builder, arguments[2])):
            builder.store(value, cgutils.gep(builder, first, i))
        return context.get_dummy_value()

    return types.void(pointer, types.int64, values), build


@intrinsic
def linear_combination(_: Any, weights: Any, vectors: Any) -> tuple[Any, Callable]:
    """Return Σⱼ weightsⱼ vectorsⱼ, added from left to right."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factors = cgutils.unpack_tuple(builder, arguments[0])
        rows = [cgutils.unpack_tuple(builder, vector) for vector in cgutils.unpack_tuple(builder, arguments[1])]
        columns = zip(*rows, strict=True)
        sums = [functools.reduce(builder.fadd, map(builder.fmul, factors, column, strict=True)) for column in columns]
        return context.make_tuple(builder, vectors[0], sums)

    return vectors[0](weights, vectors), build
