"""A float's bits, and choices with no branch."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from simulators.kernels.runtime.cache import inlined
from simulators.kernels.runtime.vectors import REALS, WORDS

ONE = np.uint64(0x3FF0000000000000)  # the bits of 1.0


def _bit_cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def as_float(_: Any, word: Any) -> tuple[Any, Callable]:
    if word == WORDS:
        return REALS(WORDS), _bit_cast
    return types.float64(types.uint64), _bit_cast


@intrinsic
def as_word(_: Any, value: Any) -> tuple[Any, Callable]:
    if value == REALS:
        return WORDS(REALS), _bit_cast
    return types.uint64(types.float64), _bit_cast


@intrinsic
def select(_: Any, condition: Any, chosen: Any, otherwise: Any) -> tuple[Any, Callable]:
    """``chosen if condition else otherwise``, with no branch."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float64(types.boolean, types.float64, types.float64), build


@inlined
def rough_inverse_root(x: float, order: int) -> float:
    """Return x^(−1/order) within 8%, and much sooner than ``pow``.

    Read as an integer, a float's bits are nearly its logarithm: bits(x) ≈ bits(1) + 2⁵² log₂ x. So

        bits(x^(−1/order)) ≈ bits(1) + (bits(1) − bits(x)) / order.
    """
    return as_float(np.uint64(np.int64(ONE) + (np.int64(ONE) - np.int64(as_word(x))) // order))
