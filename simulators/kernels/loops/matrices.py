"""The matrix products that generated loops call. Terms and sums lie in one array of ``values``."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import fused, inlined
from simulators.kernels.loops.access import add, lane_count, read, write, zeros
from simulators.kernels.runtime.short_vectors import LANES
from simulators.kernels.runtime.vectors import Vector

_PANEL = 4 * LANES  # with two terms at a time, that keeps eight sums under way


def in_panels(matrices: NDArray) -> NDArray:
    """Return [matrix, row, column] in the order that :func:`multiply` reads: some rows at a time, column by column."""
    count, rows, _ = matrices.shape
    padded = np.pad(matrices, [(0, 0), (0, -rows % LANES), (0, 0)])
    panels = [padded[:, first : first + _PANEL].swapaxes(1, 2).reshape(count, -1) for first in range(0, rows, _PANEL)]
    return np.hstack(panels)


@inlined
def _panel_product(entries: NDArray, columns: int, terms: NDArray, like: Vector) -> Vector:
    even, odd, lanes = like, like, lane_count(like)
    for pair in range(columns >> 1):
        even += read(entries, 2 * pair * lanes, like) * terms[2 * pair]
        odd += read(entries, (2 * pair + 1) * lanes, like) * terms[2 * pair + 1]
    if columns & 1:
        even += read(entries, (columns - 1) * lanes, like) * terms[columns - 1]
    return even + odd


@inlined
def _put(values: NDArray, start: int, sums: Vector, adds: bool) -> None:
    if adds:
        add(values, start, sums, sums)
    else:
        write(values, start, sums, sums)


@inlined
def multiply(
    matrices: NDArray, rows: int, columns: int, values: NDArray, first_term: int, first_sum: int, last: Vector,
    adds: bool,
) -> None:  # fmt: skip
    """Write or add each matrix's product with its vector, in whole vectors. See :func:`last_lanes` for ``last``."""
    whole_panels = (rows - 1) // _PANEL
    for m in range(len(matrices)):
        entries, terms, start = matrices[m], values[first_term + m * columns :], first_sum + m * rows
        for panel in range(whole_panels):
            sums = _panel_product(entries[panel * _PANEL * columns :], columns, terms, zeros(_PANEL))
            _put(values, start + panel * _PANEL, sums, adds)
        done = whole_panels * _PANEL
        _put(values, start + done, _panel_product(entries[done * columns :], columns, terms, last), adds)


def last_lanes(rows: int) -> int:
    """Return the width of a matrix's last panel."""
    return (rows - 1) % _PANEL // LANES * LANES + LANES


@fused
@inlined
def multiply_sparse(starts: NDArray, weights: NDArray, terms: NDArray, values: NDArray, first_sum: int) -> None:
    for row in range(starts.size - 1):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += weights[entry] * values[terms[entry]]
        values[first_sum + row] = total


@fused
@inlined
def pull_back_sparse(starts: NDArray, weights: NDArray, terms: NDArray, bars: NDArray, first_sum: int) -> None:
    for row in range(starts.size - 1):
        sum_bar = bars[first_sum + row]
        for entry in range(starts[row], starts[row + 1]):
            bars[terms[entry]] += weights[entry] * sum_bar
