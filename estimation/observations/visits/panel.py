"""The compiled likelihood of states seen now and then: entries of exp(Q·t), and their exact gradient.

With L at least the fastest exit rate and A = I + Q/L, exp(Q·t) is the sum of Poisson(k; L·t)·A^k (uniformisation).
No term is negative, so a tiny chance keeps its precision, and equal rates need no care. A long gap is first cut down
with repeated squares of exp(Q·h).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from estimation.observations.visits.visits import ALIVE, GONE, Move, Visits
from simulators.kernels.runtime.cache import allocating_helper, helper
from simulators.kernels.runtime.pointers import as_pointer

_BLOCK = 16.0  # L·h
_TERMS = 72  # Poisson(72; 16) is 1e-24
_NEGLIGIBLE = 1e-17


class Panel:
    """All of a study's visits, with equal pairs counted together, at an ``address`` that the kernel reads."""

    def __init__(self, sources: Sequence[Visits]) -> None:
        self.moves: list[Move] = list(dict.fromkeys(move for visits in sources for move in visits.moves))
        table = np.concatenate([np.column_stack([v.first, v.second, v.exact, v.gaps]) for v in sources])
        pairs, counts = np.unique(table, axis=0, return_counts=True)
        ends = np.array([(move.source, move.target) for move in self.moves]).reshape(-1, 2)
        states = np.setdiff1d(np.union1d(ends, pairs[:, :2]), [GONE, ALIVE])
        self._ends = np.where(ends == GONE, GONE, np.searchsorted(states, ends)).astype(np.int64)
        first, second = np.searchsorted(states, pairs[:, :2]).T
        columns = np.where(pairs[:, 1] == ALIVE, 2 * len(states), second + len(states) * pairs[:, 2])
        self._pairs = np.column_stack([first, columns, pairs[:, 3], counts]).astype(float)
        self._alive = np.isin(states, [state for visits in sources for state in visits.final], invert=True).astype(
            float
        )
        sizes = [len(states), self._ends.ctypes.data, len(self._ends), self._pairs.ctypes.data, len(self._pairs)]
        sizes.append(self._alive.ctypes.data)
        self._table = np.array(sizes, dtype=np.int64)
        self.address = self._table.ctypes.data


@helper
def _add_product(row: NDArray, matrix: NDArray, out: NDArray) -> None:
    for i in range(row.size):
        for j in range(row.size):
            out[j] += row[i] * matrix[i, j]


@helper
def _pull_product(row: NDArray, matrix: NDArray, out_bar: NDArray, row_bar: NDArray, matrix_bar: NDArray) -> None:
    """Pull back ``out = row @ matrix``."""
    for i in range(row.size):
        for j in range(row.size):
            row_bar[i] += matrix[i, j] * out_bar[j]
            matrix_bar[i, j] += row[i] * out_bar[j]


@allocating_helper
def _pair(pair: NDArray, fastest: float, powers: NDArray, squares: NDArray, bars: tuple, work: NDArray) -> float:
    """Return one pair's log-chance times its count, and add its gradient to ``bars``, for powers and squares."""
    n, column, expected = squares.shape[1], int(pair[1]), fastest * pair[2]
    blocks, rows, rows_bar, depth = int(expected / _BLOCK), work[0], work[1], 0
    rest = max(expected - blocks * _BLOCK, 0.0)
    for i in range(n):
        rows[0, i], rows_bar[0, i] = i == int(pair[0]), 0.0
    while blocks >> depth:
        for i in range(n):
            rows[depth + 1, i], rows_bar[depth + 1, i] = 0.0 if (blocks >> depth) & 1 else rows[depth, i], 0.0
        if (blocks >> depth) & 1:
            _add_product(rows[depth], squares[depth], rows[depth + 1])
        depth += 1
    chance, weight, terms = 0.0, math.exp(-rest), 0
    while terms < len(powers) and (terms <= rest + 1 or weight * max(1.0, fastest) > _NEGLIGIBLE * chance):
        for i in range(n):
            chance += weight * rows[depth, i] * powers[terms, column, i]
        terms += 1
        weight *= rest / terms
    if not chance > 0.0:
        return -math.inf
    weight = math.exp(-rest) * pair[3] / chance
    for k in range(terms):
        for i in range(n):
            bars[0][k, column, i] += weight * rows[depth, i]
            rows_bar[depth, i] += weight * powers[k, column, i]
        weight *= rest / (k + 1)
    for level in range(depth - 1, -1, -1):
        if (blocks >> level) & 1:
            _pull_product(rows[level], squares[level], rows_bar[level + 1], rows_bar[level], bars[1][level])
        else:
            for i in range(n):
                rows_bar[level, i] = rows_bar[level + 1, i]
    return pair[3] * math.log(chance)


def log_likelihood(address: int, rates_pointer: Any, out_pointer: Any) -> None:
    """Fill ``out`` with the log-likelihood, then its derivative for the rate of each move.

    ``powers[k, c]`` is A^k times a column: for a state seen, its unit vector; for one just entered, the rates into it.
    The last column marks the living.
    """
    table = numba.carray(as_pointer(address), (6,), np.int64)
    n, ends = table[0], numba.carray(as_pointer(table[1]), (table[2], 2), np.int64)
    pairs = numba.carray(as_pointer(table[3]), (table[4], 4), np.float64)
    rates, out = numba.carray(rates_pointer, (len(ends),)), numba.carray(out_pointer, (1 + len(ends),))
    powers, exits, fastest, longest = np.zeros((_TERMS + n, 2 * n + 1, n)), np.zeros(n), 1e-100, 0.0
    out[0] = -math.inf
    for m in range(len(ends)):
        if not rates[m] >= 0.0:
            return
        exits[ends[m, 0]] += rates[m]
        fastest = max(fastest, exits[ends[m, 0]])
        if ends[m, 1] != GONE:
            powers[0, n + ends[m, 1], ends[m, 0]] += rates[m]
    for pair in pairs:
        longest = max(longest, pair[2])
    if not fastest * longest < 1e13:  # rounding in the squares would show
        return
    transposed, levels = np.zeros((n, n)), 1
    for j in range(n):
        powers[0, j, j], powers[0, 2 * n, j] = 1.0, numba.carray(as_pointer(table[5]), (n,), np.float64)[j]
        for i in range(n):
            transposed[j, i] = 1.0 - exits[i] / fastest if i == j else powers[0, n + j, i] / fastest
    while int(fastest * longest / _BLOCK) >> levels:
        levels += 1
    squares, weights = np.zeros((levels, n, n)), np.empty(len(powers))
    for k in range(len(powers)):
        weights[k] = weights[k - 1] * _BLOCK / k if k else math.exp(-_BLOCK)
        for c in range(2 * n + 1 if k else 0):
            _add_product(powers[k - 1, c], transposed, powers[k, c])
        for cell in range(n * n):
            squares[0, cell // n, cell % n] += weights[k] * powers[k, cell % n, cell // n]
    for level in range(1, levels):
        for i in range(n):
            _add_product(squares[level - 1, i], squares[level - 1], squares[level, i])

    powers_bar, squares_bar, work = np.zeros(powers.shape), np.zeros(squares.shape), np.empty((2, levels + 1, n))
    out[0] = 0.0
    for pair in pairs:
        out[0] += _pair(pair, fastest, powers, squares, (powers_bar, squares_bar), work)

    for level in range(levels - 1, 0, -1):
        below, below_bar = squares[level - 1], squares_bar[level - 1]
        for i in range(n):
            _pull_product(below[i], below, squares_bar[level, i], below_bar[i], below_bar)
    transposed_bar = np.zeros((n, n))
    for k in range(len(powers) - 1, -1, -1):
        for cell in range(n * n):
            powers_bar[k, cell % n, cell // n] += weights[k] * squares_bar[0, cell // n, cell % n]
        for c in range(2 * n + 1 if k else 0):
            _pull_product(powers[k - 1, c], transposed, powers_bar[k, c], powers_bar[k - 1, c], transposed_bar)
    for m in range(len(ends)):
        i, j = ends[m, 0], ends[m, 1]
        out[1 + m] = -transposed_bar[i, i] / fastest
        if j != GONE:
            out[1 + m] += transposed_bar[j, i] / fastest + powers_bar[0, n + j, i]
