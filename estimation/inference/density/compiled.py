"""A log-density as a C function, which Python, nutpie and other compiled code all call."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.types import INTEGER, REALS, Signature
from simulators.kernels.runtime.tables import Call
from simulators.kernels.runtime.vector_functions import address_of

# (size, x, gradient, value, table) -> a status, which is 0 if the gradient and the value were written
SIGNATURE = Signature(INTEGER, (INTEGER, REALS, REALS, REALS, INTEGER))
NOT_FINITE = 3  # a status that nutpie takes for a divergence

_WITH_ADDRESSES = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_ARRAY = ctypes.POINTER(ctypes.c_double)
_WITH_ARRAYS = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, _ARRAY, _ARRAY, _ARRAY, ctypes.c_void_p)


class CompiledDensity:
    """A function of ``size`` numbers, with the ``SIGNATURE``. The ``owners`` keep the addresses of its call valid."""

    def __init__(self, size: int, call: Call, owners: object) -> None:
        self.size, self.call, self._owners = size, call, owners
        self._from_python = _WITH_ADDRESSES(call.function)

    @classmethod
    def calling(cls, size: int, function: Callable[[NDArray], tuple[float, NDArray]]) -> CompiledDensity:
        """Wrap a Python function that returns a log-density and its gradient. It must raise nothing."""

        @_WITH_ARRAYS
        def callback(_size: int, x: ctypes.Array, gradient: ctypes.Array, value: ctypes.Array, _table: int) -> int:
            value[0], slopes = function(np.ctypeslib.as_array(x, (size,)).copy())
            np.ctypeslib.as_array(gradient, (size,))[:] = slopes
            return 0 if math.isfinite(value[0]) and np.isfinite(slopes).all() else NOT_FINITE

        return cls(size, Call(ctypes.cast(callback, ctypes.c_void_p).value or 0, 0), callback)

    def __call__(self, x: NDArray) -> tuple[float, NDArray]:
        """Return the log-density and its gradient; or −∞ and zeros, where either is not finite."""
        size = self.size
        numbers = np.empty(2 * size + 1)
        numbers[:size], address, width = x, address_of(numbers), size * numbers.itemsize
        if self._from_python(size, address, address + width, address + 2 * width, self.call.table):
            return -math.inf, np.zeros(size)
        return float(numbers[-1]), numbers[size:-1]
