"""Compiling a noise family's density to a C function, which the likelihood calls by its address."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import register_jitable

from estimation.observations.noise.family import DENSITY_HELPERS, NoiseFamily
from simulators.kernels.runtime.cache import c_function

_SIGNATURE = types.void(types.int64, *[types.CPointer(types.float64)] * 9)


def density_address(noise: NoiseFamily) -> int:
    for function in DENSITY_HELPERS:
        _register(function)
    return c_function(type(noise).log_density, _SIGNATURE).address


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    register_jitable(error_model="numpy", _nrt=False)(function)  # with no reference counts, a row of an array is free
