"""Compiled functions from one vector to another, which Python and other compiled code call alike."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simulators.compiler.types import INTEGER, NOTHING, REALS, Signature
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction

_SIGNATURE = Signature(NOTHING, (INTEGER, REALS, REALS))
_WITH_ADDRESSES = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)


class VectorFunction(BoundFunction):
    """``kernel(table, given, out)`` reads ``input_size`` numbers, and writes ``output_size``."""

    def __init__(self, kernel: Callable, table: Any, input_size: int, output_size: int, owners: object = None) -> None:
        super().__init__(c_function(kernel, _SIGNATURE), table, owners)
        self.input_size, self.output_size = input_size, output_size
        self._from_python = _WITH_ADDRESSES(self.call.function)

    def __call__(self, given: ArrayLike) -> NDArray:
        size = self.input_size
        both = np.empty(size + self.output_size)
        if isinstance(given, np.ndarray) and given.shape == (size,):
            both[:size] = given
        else:
            both[:size] = np.reshape(given, size)
        address = address_of(both)
        self._from_python(self.address, address, address + size * both.itemsize)
        return both[size:]


def address_of(array: NDArray) -> int:
    """This takes a fifth of the time that NumPy's ``ctypes.data`` does. The array must be writable, and not empty."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))
