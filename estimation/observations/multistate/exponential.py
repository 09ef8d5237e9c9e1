"""A row of chances times exp(Q·t), and its exact gradient, for a person in each lane of a vector.

With L the fastest exit rate, exp(Q·t) = exp(−L·t)·Σ Bᵏ/k!, where B = (Q + L·I)·t (uniformisation). No entry of B is
negative, so a tiny chance keeps its precision, and repeated or complex eigenvalues need no care. Where the series would
be long, it is summed for a short time, and that matrix is squared. Scales are kept apart as logarithms, so nothing
underflows. The result does not depend on L or on a scale, so the gradient takes them as constants.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.kernels.jump import vector_math
from simulators.kernels.runtime.vectors import Vector, row_of, spread, vectors_of, where

LARGEST_NORM = 1e13  # of B. Beyond it, rounding in the squares would show
MOST_SQUARINGS = 43
MOST_TERMS = 125  # beside one for each state

_LONGEST_SERIES = 32.0  # as the norm of B
_SQUARED_SERIES = 4.0
_NEGLIGIBLE = 1e-16


class Shifted(NamedTuple):
    """B, or a gradient for it. Link e leads from ``sources[e]`` to ``targets[e]``. Numbers are [entry · lane]."""

    state_count: int
    sources: NDArray
    targets: NDArray
    diagonal: NDArray
    links: NDArray


class Room(NamedTuple):
    """What :func:`propagate` leaves for :func:`pull_back`, and space for both to work in."""

    terms: NDArray  # [term, state · lane]
    squares: NDArray  # [level, row, state · lane]
    shrinkages: NDArray  # [level · lane]: the factor by which each square was scaled
    squares_bar: NDArray  # [level % 2, row, state · lane]
    rows: NDArray  # [2, state · lane]


@inlined
def larger(first: Vector, second: Vector) -> Vector:
    return where(first > second, first, second)


@helper
def squarings_for(norm: float) -> int:
    """Return how often to halve the time, before B is made for it."""
    if norm <= _LONGEST_SERIES:
        return 0
    return math.ceil(math.log(norm / _SQUARED_SERIES) / math.log(2.0))


@helper
def terms_for(norm: float, state_count: int) -> int:
    """A way between two states makes fewer than ``state_count`` moves, and the other terms fall as normᵏ/k!."""
    count, bound = 0, norm
    while bound > _NEGLIGIBLE:
        count += 1
        bound *= norm / (count + 1)
    return count + state_count


@helper
def propagate(matrix: Shifted, term_count: int, squarings: int, start: NDArray, end: NDArray, room: Room) -> Vector:
    """Fill ``end`` with start·exp(B)^(2^squarings), scaled. Return the logarithm of the scale that was taken out."""
    n, log_scale = matrix.state_count, spread(0.0)
    if squarings == 0:
        _sum_series(matrix, term_count, start, end, room.terms)
        return log_scale
    for i in range(n):
        _unit_row(n, i, room.rows[0])
        _sum_series(matrix, term_count, room.rows[0], room.squares[0, i], room.terms)
    for level in range(1, squarings + 1):
        below, square = room.squares[level - 1], room.squares[level]
        for i in range(n):
            _multiply(n, below[i], below, square[i])
        entries, largest = vectors_of(square), spread(0.0)
        for cell in range(n * n):
            largest = larger(largest, entries[cell])
        shrinkage = 1.0 / largest
        for cell in range(n * n):
            entries[cell] = entries[cell] * shrinkage
        vectors_of(room.shrinkages)[level] = shrinkage
        log_scale = 2.0 * log_scale + vector_math.log(largest)
    _multiply(n, start, room.squares[squarings], end)
    return log_scale


@helper
def pull_back(
    matrix: Shifted, term_count: int, squarings: int, start: NDArray, bars: tuple, matrix_bar: Shifted, room: Room
) -> None:
    """Straight after :func:`propagate`, add to B's gradient. ``bars`` are the end's, and the start's to be filled."""
    n, end_bar, start_bar = matrix.state_count, bars[0], bars[1]
    if squarings == 0:
        _pull_series(matrix, term_count, end_bar, start_bar, matrix_bar, room)
        return
    clear(n, start_bar)
    clear(n * n, room.squares_bar[squarings & 1])
    _pull_product(n, start, room.squares[squarings], end_bar, start_bar, room.squares_bar[squarings & 1])
    for level in range(squarings, 0, -1):
        below = room.squares[level - 1]
        square_bar, below_bar = room.squares_bar[level & 1], room.squares_bar[(level - 1) & 1]
        entries = vectors_of(square_bar)
        for cell in range(n * n):
            entries[cell] = entries[cell] * vectors_of(room.shrinkages)[level]
        clear(n * n, below_bar)
        for i in range(n):
            _pull_product(n, below[i], below, square_bar[i], below_bar[i], below_bar)
    for i in range(n):
        _unit_row(n, i, room.rows[0])
        _sum_series(matrix, term_count, room.rows[0], room.squares[0, i], room.terms)
        _pull_series(matrix, term_count, room.squares_bar[0, i], room.rows[0], matrix_bar, room)


@helper
def _sum_series(matrix: Shifted, term_count: int, start: NDArray, end: NDArray, terms: NDArray) -> None:
    """Fill ``end`` with start·Σ Bᵏ/k!, and keep the ``terms``. The links are in the order of their targets."""
    n, sources, targets, link_count = matrix.state_count, matrix.sources, matrix.targets, matrix.sources.size
    diagonal, links, total = vectors_of(matrix.diagonal), vectors_of(matrix.links), vectors_of(end)
    for i in range(n):
        total[i] = vectors_of(start)[i]
        row_of(terms, 0)[i] = total[i]
    for k in range(1, term_count + 1):
        before, term, share, link = row_of(terms, k - 1), row_of(terms, k), 1.0 / k, 0
        for i in range(n):
            arriving = before[i] * diagonal[i]
            while link < link_count and targets[link] == i:
                arriving = arriving + before[sources[link]] * links[link]
                link += 1
            arriving = arriving * share
            term[i] = arriving
            total[i] = total[i] + arriving


@helper
def _pull_series(
    matrix: Shifted, term_count: int, end_bar: NDArray, start_bar: NDArray, matrix_bar: Shifted, room: Room
) -> None:
    n, sources, targets, terms = matrix.state_count, matrix.sources, matrix.targets, room.terms
    diagonal, links = vectors_of(matrix.diagonal), vectors_of(matrix.links)
    diagonal_bar, links_bar = vectors_of(matrix_bar.diagonal), vectors_of(matrix_bar.links)
    total_bar, term_bar, product_bar = vectors_of(end_bar), vectors_of(start_bar), row_of(room.rows, 1)
    for i in range(n):
        term_bar[i] = total_bar[i]
    for k in range(term_count, 0, -1):
        before, share = row_of(terms, k - 1), 1.0 / k
        for i in range(n):
            arriving_bar = term_bar[i] * share
            product_bar[i] = arriving_bar
            diagonal_bar[i] = diagonal_bar[i] + before[i] * arriving_bar
            term_bar[i] = total_bar[i] + diagonal[i] * arriving_bar
        for link in range(sources.size):
            source, arriving_bar = sources[link], product_bar[targets[link]]
            links_bar[link] = links_bar[link] + before[source] * arriving_bar
            term_bar[source] = term_bar[source] + links[link] * arriving_bar


@helper
def _multiply(n: int, row: NDArray, matrix: NDArray, out: NDArray) -> None:
    for j in range(n):
        total = spread(0.0)
        for i in range(n):
            total = total + vectors_of(row)[i] * row_of(matrix, i)[j]
        vectors_of(out)[j] = total


@helper
def _pull_product(
    n: int, row: NDArray, matrix: NDArray, out_bar: NDArray, row_bar: NDArray, matrix_bar: NDArray
) -> None:
    """Pull back ``out = row @ matrix``."""
    for i in range(n):
        total, entries_bar = spread(0.0), row_of(matrix_bar, i)
        for j in range(n):
            total = total + row_of(matrix, i)[j] * vectors_of(out_bar)[j]
            entries_bar[j] = entries_bar[j] + vectors_of(row)[i] * vectors_of(out_bar)[j]
        vectors_of(row_bar)[i] = vectors_of(row_bar)[i] + total


@helper
def _unit_row(n: int, state: int, row: NDArray) -> None:
    clear(n, row)
    vectors_of(row)[state] = spread(1.0)


@inlined
def clear(count: int, numbers: NDArray) -> None:
    for i in range(count):
        vectors_of(numbers)[i] = spread(0.0)
