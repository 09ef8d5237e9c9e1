"""The direct method for many transitions: an event updates only the rates that it changes, in a tree of sums.

The dependency graph and the tree are Gibson and Bruck's. The root is the total rate a₀, so the wait is −log(u₁) / a₀,
and the event is found by following u₂ a₀ down from the root, in time that grows as the logarithm of the number of
transitions. Each sum is made afresh from its children, so rounding does not build up.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import inlined
from simulators.kernels.jump.direct_method import (
    BAD_RATE,
    EMPTY_STATE,
    EVENTS,
    FAULTY_TRANSITION,
    FINISHED,
    NOW,
    PAUSED,
    ROW,
    Chain,
    RunState,
    fire,
    total_rate,
)
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_forward

_CHILDREN = 8


class DependencyGraph(NamedTuple):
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
    """Return the rates that are a constant times up to two states, each with those states."""
    return {k: states for k, states in enumerate(factors) if states is not None and len(states) <= 2}


def dependency_graph(
    products: dict[int, tuple[int, ...]], changed: Sequence[Sequence[int]], others: int
) -> DependencyGraph:
    """``changed`` has the states that each transition changes."""
    count, first_leaf, leaves = len(changed), 1, _CHILDREN
    while leaves < count:
        first_leaf, leaves = first_leaf + leaves, leaves * _CHILDREN
    readers: dict[int, set[int]] = {}
    factors = np.full((count, 2), -1, dtype=np.int64)
    for k, states in products.items():
        factors[k, : len(states)] = states
        for state in states:
            readers.setdefault(state, set()).add(k)

    def sums_above(rates: Sequence[int]) -> set[int]:
        ancestors: set[int] = set()
        level = {first_leaf + k for k in rates}
        while level:
            level = {(node - 1) // _CHILDREN for node in level if node > 0}
            ancestors |= level
        return ancestors

    changed_rates = []
    for changed_states in changed:
        changed_rates.append(sorted({k for state in changed_states for k in readers.get(state, ())}))
    changed_rates.append(sorted(products))
    other_rates = [k for k in range(count) if k not in products]
    always_changed = sums_above(other_rates)
    changed_sums = [sorted(sums_above(rates) | always_changed, reverse=True) for rates in changed_rates]
    return DependencyGraph(
        others=others,
        other_rates=np.array(other_rates, dtype=np.int64),
        factors=factors,
        rate_starts=_starts(changed_rates),
        rates=_end_to_end(changed_rates),
        node_starts=_starts(changed_sums),
        nodes=_end_to_end(changed_sums),
        first_leaf=first_leaf,
        size=first_leaf + leaves,
    )


def _starts(lists: list[list[int]]) -> NDArray:
    return np.cumsum([0, *map(len, lists)], dtype=np.int64)


def _end_to_end(lists: list[list[int]]) -> NDArray:
    return np.array(list(itertools.chain.from_iterable(lists)), dtype=np.int64)


@inlined
def _update(
    graph: DependencyGraph, event: int, x: NDArray, p: NDArray, tree: NDArray, before: NDArray, scratch: NDArray
) -> bool:
    """Bring the tree up to date after an event, and say whether every rate is sound.

    ``before`` has, for each node, the sum of its earlier siblings.
    """
    sound = True
    for j in range(graph.rate_starts[event], graph.rate_starts[event + 1]):
        k = graph.rates[j]
        a, b = graph.factors[k, 0], graph.factors[k, 1]
        first_factor = x[a] if a >= 0 else 1.0
        second_factor = x[b] if b >= 0 else 1.0
        tree[graph.first_leaf + k] = p[k] * first_factor * second_factor
    if graph.others:
        call_forward(graph.others, 0, 0.0, x, p, scratch)
        for j in range(graph.other_rates.size):
            tree[graph.first_leaf + graph.other_rates[j]] = scratch[j]
            sound &= scratch[j] >= 0.0
    for j in range(graph.node_starts[event], graph.node_starts[event + 1]):
        node = graph.nodes[j]
        first = _CHILDREN * node + 1
        cumulative = tree[first]
        for i in range(1, _CHILDREN):
            before[first + i] = cumulative
            cumulative += tree[first + i]
        tree[node] = cumulative
    return sound and tree[0] < math.inf


@inlined
def _pick(tree: NDArray, before: NDArray, first_leaf: int, target: float) -> int:
    """Return the rate in which ``target`` falls, or −1 if rounding puts it beyond them.

    At each node, go to the first child whose running sum passes the target, and take the sum before it off the target.
    """
    node = 0
    while node < first_leaf:
        if target >= tree[node]:
            return -1
        first, passed = _CHILDREN * node + 1, 0
        for i in range(1, _CHILDREN):
            passed += int(before[first + i] <= target)  # counted, as a branch here could not be predicted
        node = first + passed
        target -= before[node]
    return node - first_leaf


@entry_point
def advance(graph: DependencyGraph, chain: Chain, run: RunState, most: int, times: NDArray, fired: NDArray) -> int:
    """Like ``direct_method.advance``."""
    tree, before = np.zeros(graph.size), np.zeros(graph.size)
    x, grid, n = run.x, chain.grid, len(chain.touched)
    t, row = run.clock[NOW], run.counters[ROW]
    status, count = PAUSED, 0
    k = n  # the graph's last lists, which fill the whole tree
    for _ in range(most):
        if k >= 0 and not _update(graph, k, x, run.values, tree, before, run.work[0]):
            status, k = BAD_RATE, total_rate(tree[graph.first_leaf :], n)[1]
            break
        t += minus_log(uniform(run.stream, 0, 1)) / tree[0]
        while row < grid.size and grid[row] < t:
            for m in range(x.size):
                run.path[row, m] = int(x[m])
            row += 1
        if row == grid.size:
            status = FINISHED
            break
        k = _pick(tree, before, graph.first_leaf, uniform(run.stream, 0, 1) * tree[0])
        if k < 0:
            continue
        if not fire(chain, run, k, t):
            status = EMPTY_STATE
            break
        if times.size:
            times[count], fired[count] = t, k
        count += 1
    run.clock[NOW], run.counters[ROW], run.counters[FAULTY_TRANSITION] = t, row, k
    run.counters[EVENTS] += count
    return status
