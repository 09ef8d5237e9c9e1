"""Compiling a noise family's density to a C function, which the likelihood calls by its address."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.types import INTEGER, NOTHING, REALS, Signature
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.pointers import as_array, call
from simulators.kernels.runtime.tables import Reals, reader
from simulators.kernels.runtime.vector_functions import VectorFunction

_SIGNATURE = Signature(NOTHING, (INTEGER, *[REALS] * 9))


class DensityData(NamedTuple):
    """A series' rows, as ``NoiseFamily.log_density`` takes them."""

    least: Reals
    most: Reals
    constants: Reals
    gaps: Reals


def compiled_density(log_density: Callable[..., None]) -> Any:
    return c_function(log_density, _SIGNATURE)


class _RowsTable(NamedTuple):
    density: int
    gaps: Reals
    setting_count: int
    offsets: Reals  # of each row's settings, among all
    distinct_offsets: Reals


_read_table = reader(_RowsTable)


def row_densities(
    log_density: Callable[..., None], gaps: NDArray, setting_count: int, offsets: NDArray | None = None
) -> VectorFunction:
    """Return a noise's density by itself, as ``PathTerm.row_densities`` describes it."""
    address, rows = compiled_density(log_density).address, len(gaps)
    offsets = np.zeros(rows) if offsets is None else offsets.astype(float)
    table = _RowsTable(address, gaps, setting_count, offsets, np.unique(offsets))
    return VectorFunction(_row_densities, table, 5 * rows + setting_count, 2 * rows + setting_count)


def _row_densities(address: int, given_pointer: Any, out_pointer: Any) -> None:
    """A density gives the gradient of the plain sum of its terms. With L(k) that sum over the first k rows,

        Σ weight[i]·term[i] = Σ (weight[k − 1] − weight[k])·L(k),

    so equal weights take one call, and any others are exact too. Rows with other settings take their own turn, in
    which the rest have no weight.
    """
    table = _read_table(address)
    rows = len(table.gaps)
    size = rows + table.setting_count
    given, out = as_array(given_pointer, (size + 4 * rows,)), as_array(out_pointer, (rows + size,))
    mean, settings, least = given, given[rows:], given[size:]
    most, constants, weights = least[rows:], least[2 * rows :], least[3 * rows :]
    terms, gradient = np.empty(rows), np.empty(size)
    for i in range(size):
        out[rows + i] = 0.0
    for offset in table.distinct_offsets:
        first, later_weight = int(offset), 0.0
        for count in range(rows, 0, -1):
            row_weight = weights[count - 1] if table.offsets[count - 1] == offset else 0.0
            weight, later_weight = row_weight - later_weight, row_weight
            if count < rows and weight == 0.0:
                continue
            for i in range(size):
                gradient[i] = 0.0
            row_settings, settings_bar = settings[first:], gradient[rows + first :]
            call(
                table.density,
                (count, least, most, constants, table.gaps, row_settings, mean, terms, gradient, settings_bar),
            )
            for i in range(size):
                out[rows + i] += weight * gradient[i]
        for i in range(rows):
            if table.offsets[i] == offset:
                out[i] = -math.inf if math.isnan(terms[i]) else terms[i]
