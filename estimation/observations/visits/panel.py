"""The compiled likelihood of states seen now and then: entries of exp(Q·t), and their exact gradient.

With L at least the fastest exit rate and A = I + Q/L, exp(Q·t) is the sum of Poisson(k; L·t)·A^k (uniformisation).
No term is negative, so a tiny chance keeps its precision, and equal rates need no care. A long gap is first cut down
with repeated squares of exp(Q·h).
"""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.observations.visits.moves import GONE
from simulators.compiler.marks import helper
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK, InitialValueProblem
from simulators.kernels.runtime.pointers import call_forward, call_pullback
from simulators.kernels.runtime.tables import Reals, reader

_BLOCK = 16.0  # L·h
_TERMS = 72  # Poisson(72; 16) is 1e-24
_NEGLIGIBLE = 1e-17


class MoveRow(NamedTuple):
    source: int
    target: int


class Pair(NamedTuple):
    """So many ``people`` were in the state ``first``, and after the ``gap`` were seen as a ``column`` of the powers."""

    first: int
    column: int
    gap: float
    people: float


class PanelTable(NamedTuple):
    ivp: InitialValueProblem
    first_output: int  # the first move's rate
    moves: Annotated[NDArray, MoveRow]
    pairs: Annotated[NDArray, Pair]
    alive: Reals  # [state]: 1, or 0 if it is final


_read_table = reader(PanelTable)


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


@helper
def _pair(pair: Pair, fastest: float, powers: NDArray, squares: NDArray, bars: tuple, work: NDArray) -> float:
    """Return one pair's log-chance times its count, and add its gradient to ``bars``, for powers and squares."""
    n, column, expected = squares.shape[1], pair.column, fastest * pair.gap
    blocks, rows, rows_bar, depth = int(expected / _BLOCK), work[0], work[1], 0
    rest = max(expected - blocks * _BLOCK, 0.0)
    for i in range(n):
        rows[0, i], rows_bar[0, i] = i == pair.first, 0.0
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
    weight = math.exp(-rest) * pair.people / chance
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
    return pair.people * math.log(chance)


@helper
def _log_likelihood(moves: NDArray, pairs: NDArray, alive: NDArray, rates: NDArray, rates_bar: NDArray) -> float:
    """Return the log-likelihood, and fill ``rates_bar`` with its derivative for the rate of each move.

    ``powers[k, c]`` is A^k times a column: for a state seen, its unit vector; for one just entered, the rates into it.
    The last column marks the living. ``squares[level]`` is exp(Q·h·2^level).
    """
    n = alive.size
    powers, exits, fastest, longest = np.zeros((_TERMS + n, 2 * n + 1, n)), np.zeros(n), 1e-100, 0.0
    for m in range(len(moves)):
        source, target = moves[m].source, moves[m].target
        if not rates[m] >= 0.0:
            return -math.inf
        exits[source] += rates[m]
        fastest = max(fastest, exits[source])
        if target != GONE:
            powers[0, n + target, source] += rates[m]
    for pair in pairs:
        longest = max(longest, pair.gap)
    if not fastest * longest < 1e13:  # rounding in the squares would show
        return -math.inf
    transposed, levels = np.zeros((n, n)), 1
    for j in range(n):
        powers[0, j, j], powers[0, 2 * n, j] = 1.0, alive[j]
        for i in range(n):
            transposed[j, i] = 1.0 - exits[i] / fastest if i == j else powers[0, n + j, i] / fastest
    while int(fastest * longest / _BLOCK) >> levels:
        levels += 1
    squares, weights = np.zeros((levels, n, n)), np.empty(len(powers))
    for k in range(len(powers)):
        weights[k] = weights[k - 1] * _BLOCK / k if k else math.exp(-_BLOCK)
        if k > 0:
            for c in range(2 * n + 1):
                _add_product(powers[k - 1, c], transposed, powers[k, c])
        for cell in range(n * n):
            squares[0, cell // n, cell % n] += weights[k] * powers[k, cell % n, cell // n]
    for level in range(1, levels):
        for i in range(n):
            _add_product(squares[level - 1, i], squares[level - 1], squares[level, i])

    powers_bar, squares_bar, work = np.zeros(powers.shape), np.zeros(squares.shape), np.empty((2, levels + 1, n))
    total = 0.0
    for pair in pairs:
        total += _pair(pair, fastest, powers, squares, (powers_bar, squares_bar), work)

    for level in range(levels - 1, 0, -1):
        below, below_bar = squares[level - 1], squares_bar[level - 1]
        for i in range(n):
            _pull_product(below[i], below, squares_bar[level, i], below_bar[i], below_bar)
    transposed_bar = np.zeros((n, n))
    for k in range(len(powers) - 1, -1, -1):
        for cell in range(n * n):
            powers_bar[k, cell % n, cell // n] += weights[k] * squares_bar[0, cell // n, cell % n]
        if k > 0:
            for c in range(2 * n + 1):
                _pull_product(powers[k - 1, c], transposed, powers_bar[k, c], powers_bar[k - 1, c], transposed_bar)
    for m in range(len(moves)):
        i, j = moves[m].source, moves[m].target
        rates_bar[m] = -transposed_bar[i, i] / fastest
        if j != GONE:
            rates_bar[m] += transposed_bar[j, i] / fastest + powers_bar[0, n + j, i]
    return total


def visits_term(address: int, values: Any, values_bar: Any, means: Any, log_densities: Any) -> float:
    table = _read_table(address)
    functions, count = table.ivp.functions, len(table.moves)
    states, rates, rates_bar = np.zeros(table.ivp.n_states), np.zeros(count), np.zeros(count)
    for m in range(count):
        call_forward(functions[OUTPUT], table.first_output + m, 0.0, states, values, rates[m:])
    total = _log_likelihood(table.moves, table.pairs, table.alive, rates, rates_bar)
    for m in range(count):
        output = table.first_output + m
        call_pullback(functions[OUTPUT_PULLBACK], output, 0.0, states, values, rates_bar[m:], states, values_bar)
    return total
