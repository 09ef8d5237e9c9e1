"""The direct method for many transitions: an event updates only the rates that it changes, in a tree of sums.

Each sum is made afresh from its children, so rounding does not build up.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.kernels.jump.direct_method import (
    BAD_RATE,
    CULPRIT,
    EMPTY_STATE,
    EVENTS,
    FINISHED,
    NOW,
    PAUSED,
    ROW,
    Chain,
    Walker,
    fire,
    total_rate,
)
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.cache import absorbed, entry_point, helper
from simulators.kernels.runtime.pointers import call_forward

_FAN = 8


class Graph(NamedTuple):
    """The tree is one array: node i has the children from 8i + 1 on, and the rates are the last level.

    Lists are kept end to end, with one for each transition, and a last that covers everything.
    """

    others: int  # the address of a FORWARD function for the rates that are no product of up to two states, or 0
    other_rates: NDArray
    factors: NDArray  # [rate]: two states, or -1
    rate_starts: NDArray
    rates: NDArray  # the products that an event changes
    node_starts: NDArray
    nodes: NDArray  # the sums that it changes, children first
    first_leaf: int
    size: int


def products_among(factors: Sequence[tuple[int, ...] | None]) -> dict[int, tuple[int, ...]]:
    return {k: own for k, own in enumerate(factors) if own is not None and len(own) <= 2}


def graph_of(products: dict[int, tuple[int, ...]], changed: Sequence[Sequence[int]], others: int) -> Graph:
    """``changed`` has the states that each transition changes."""
    count, first_leaf, leaves = len(changed), 1, _FAN
    while leaves < count:
        first_leaf, leaves = first_leaf + leaves, leaves * _FAN
    readers: dict[int, set[int]] = {}
    factors = np.full((count, 2), -1, dtype=np.int64)
    for k, states in products.items():
        factors[k, : len(states)] = states
        for state in states:
            readers.setdefault(state, set()).add(k)

    def sums_above(rates: Sequence[int]) -> set[int]:
        found, level = set(), {first_leaf + k for k in rates}
        while level := {(node - 1) // _FAN for node in level if node}:
            found |= level
        return found

    other_rates = [k for k in range(count) if k not in products]
    rates = [sorted({k for state in states for k in readers.get(state, ())}) for states in changed]
    rates, always = [*rates, sorted(products)], sums_above(other_rates)
    nodes = [sorted(sums_above(own) | always, reverse=True) for own in rates]
    lists = *_end_to_end(rates), *_end_to_end(nodes)
    return Graph(others, np.array(other_rates, dtype=np.int64), factors, *lists, first_leaf, first_leaf + leaves)


def _end_to_end(lists: list[list[int]]) -> tuple[NDArray, NDArray]:
    return np.cumsum([0, *map(len, lists)], dtype=np.int64), np.array([k for own in lists for k in own], dtype=np.int64)


@absorbed
def _update(graph: Graph, event: int, x: NDArray, p: NDArray, tree: NDArray, scratch: NDArray) -> bool:
    """Bring the tree up to date after an event, and say whether every rate is sound."""
    sound = True
    for j in range(graph.rate_starts[event], graph.rate_starts[event + 1]):
        k = graph.rates[j]
        a, b = graph.factors[k, 0], graph.factors[k, 1]
        tree[graph.first_leaf + k] = p[k] * (x[a] if a >= 0 else 1.0) * (x[b] if b >= 0 else 1.0)
    if graph.others:
        call_forward(graph.others, 0, 0.0, x, p, scratch)
        for j in range(graph.other_rates.size):
            tree[graph.first_leaf + graph.other_rates[j]] = scratch[j]
            sound &= scratch[j] >= 0.0
    for j in range(graph.node_starts[event], graph.node_starts[event + 1]):
        c = tree[_FAN * graph.nodes[j] + 1 :]
        tree[graph.nodes[j]] = ((c[0] + c[1]) + (c[2] + c[3])) + ((c[4] + c[5]) + (c[6] + c[7]))
    return sound and tree[0] < math.inf


@absorbed
def _pick(tree: NDArray, first_leaf: int, target: float) -> int:
    """Return the rate in which ``target`` falls, or −1 if rounding puts it beyond them."""
    node = 0
    while node < first_leaf:
        first, passed, cumulative, below = _FAN * node + 1, 0, 0.0, 0.0
        for j in range(_FAN):
            cumulative += tree[first + j]
            passed += cumulative <= target
            below = max(below, cumulative * (cumulative <= target))
        if passed == _FAN:
            return -1
        node, target = first + passed, target - below
    return node - first_leaf


@helper
def _steps(graph: Graph, chain: Chain, walker: Walker, most: int, times: NDArray, fired: NDArray, tree: NDArray) -> int:
    x, grid, n = walker.x, chain.grid, len(chain.touched)
    t, row, status, count, k = walker.clock[NOW], walker.counters[ROW], PAUSED, 0, n
    for _ in range(most):
        if k >= 0 and not _update(graph, k, x, walker.values, tree, walker.work[0]):
            status, k = BAD_RATE, total_rate(tree[graph.first_leaf :], n)[1]
            break
        t += minus_log(uniform(walker.stream, 0, 1)) / tree[0]
        while row < grid.size and grid[row] < t:
            for m in range(x.size):
                walker.path[row, m] = x[m]
            row += 1
        if row == grid.size:
            status = FINISHED
            break
        k = _pick(tree, graph.first_leaf, uniform(walker.stream, 0, 1) * tree[0])
        if k < 0:
            continue
        if not fire(chain, walker, k, t):
            status = EMPTY_STATE
            break
        if times.size:
            times[count], fired[count] = t, k
        count += 1
    walker.clock[NOW], walker.counters[ROW], walker.counters[CULPRIT] = t, row, k
    walker.counters[EVENTS] += count
    return status


@entry_point
def advance(graph: Graph, chain: Chain, walker: Walker, most: int, times: NDArray, fired: NDArray) -> int:
    """Like ``direct_method.advance``."""
    return _steps(graph, chain, walker, most, times, fired, np.zeros(graph.size))
