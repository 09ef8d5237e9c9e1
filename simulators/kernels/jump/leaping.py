"""Adaptive tau-leaping. Rates are taken at the leap's expected midpoint, so that growth is right to second order.

A leap is short enough that no state's inflow or outflow passes 2% of it, and no rate drifts with time by much more.
Transitions that change a small state are never leaped over: the first of them ends the leap (Cao, Gillespie and
Petzold 2006). Where that leaves only a few events in a leap, the path takes exact steps instead.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.kernels.jump.direct_method import (
    EVENTS,
    FINISHED,
    NOW,
    PAUSED,
    ROW,
    Chain,
    Walker,
    bound_rates,
    enter_piece,
    steps,
    total_rate,
)
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.cache import entry_point, helper
from simulators.kernels.runtime.pointers import call_forward

_SHARE = 0.02
_FEWEST_EVENTS = 10.0
_EXACT_STEPS = 50
_SMALL = 30.0


@helper
def _can_fire(chain: Chain, x: NDArray, k: int) -> bool:
    possible = True
    for j in range(chain.touched.shape[1]):
        possible &= x[chain.touched[k, j]] >= chain.needs[k, j]
    return possible


@helper
def _is_rare(chain: Chain, x: NDArray, k: int) -> bool:
    rare = False
    for j in range(chain.touched.shape[1]):
        rare |= x[chain.touched[k, j]] < _SMALL * abs(chain.changes[k, j]) or x[chain.touched[k, j]] < chain.needs[k, j]
    return rare


@helper
def _leap_size(chain: Chain, x: NDArray, t: float, rates: NDArray, common: NDArray, flows: NDArray) -> float:
    """Put in ``common`` the rates that may be leaped over. Return 0 where a rate is at fault."""
    rare_total = 0.0
    for m in range(x.size):
        flows[0, m], flows[1, m] = 0.0, 0.0
    for k in range(len(chain.touched)):
        if rates[k] > 0.0 and not _can_fire(chain, x, k):
            return 0.0
        common[k] = 0.0 if _is_rare(chain, x, k) else rates[k]
        rare_total += rates[k] - common[k]
        for j in range(chain.touched.shape[1]):
            flows[int(chain.changes[k, j] < 0.0), chain.touched[k, j]] += abs(chain.changes[k, j]) * common[k]
    size = min(_SHARE * (t - chain.grid[0]), 1.0 / rare_total)  # the first keeps what is interpolated small
    for m in range(x.size):
        size = min(size, _SHARE * max(x[m], 1.0) / max(flows[0, m], flows[1, m]))
    return size


@helper
def _at_midpoint(chain: Chain, walker: Walker, size: float, common: NDArray, state: NDArray) -> bool:
    """Work out the rates halfway through a leap, and say whether they are close to those at its start."""
    rates, middle, n = walker.work[0], walker.work[2], len(chain.touched)
    _moved(chain, walker.x, common, size / 2, False, state)
    call_forward(chain.rates, 0, walker.clock[NOW] + size / 2, state, walker.values, middle)
    smooth = total_rate(middle, n)[1] < 0
    for k in range(n):
        # A rate can be far steeper than its states, as at a threshold.
        smooth &= abs(middle[k] - rates[k]) * size <= _SHARE * (2 * rates[k] * size + _SHARE)
    return smooth


@helper
def _next_rare(chain: Chain, walker: Walker) -> tuple[float, int]:
    """Draw the wait for the next event that changes a small state, and which it is."""
    middle, total, chosen = walker.work[2], 0.0, -1
    for k in range(len(chain.touched)):
        if middle[k] > 0.0 and _is_rare(chain, walker.x, k) and _can_fire(chain, walker.x, k):
            total += middle[k]
            chosen = k if uniform(walker.stream, 0, 1) * total <= middle[k] else chosen
    return minus_log(uniform(walker.stream, 0, 1)) / total, chosen


@helper
def _steady(chain: Chain, walker: Walker, t: float, size: float) -> bool:
    bounds, n, steady = walker.work[1], len(chain.touched), True
    bound_rates(chain, walker, t, t + size, bounds)
    for k in range(n):
        steady &= (bounds[k] - bounds[n + k]) * size <= _SHARE * (2 * bounds[n + k] * size + _SHARE)
    return steady


@helper
def _moved(chain: Chain, x: NDArray, counts: NDArray, share: float, whole: bool, out: NDArray) -> float:
    """Put in ``out`` the state after a share of each transition's count, and return how many events that is."""
    total = 0.0
    for m in range(x.size):
        out[m] = x[m]
    for k in range(len(chain.touched)):
        count = np.floor(counts[k] * share + 0.5) if whole else counts[k] * share
        total += count
        for j in range(chain.touched.shape[1]):
            out[chain.touched[k, j]] += count * chain.changes[k, j]
    return total


@helper
def _affordable(chain: Chain, x: NDArray, counts: NDArray, left: NDArray) -> bool:
    """Whether each state can pay for its outflows before any inflow, so that no part of the leap goes below zero."""
    for m in range(x.size):
        left[m] = x[m]
    for k in range(len(chain.touched)):
        for j in range(chain.touched.shape[1]):
            left[chain.touched[k, j]] += counts[k] * min(chain.changes[k, j], 0.0)
            if left[chain.touched[k, j]] < 0.0:
                return False
    return True


@helper
def _land(chain: Chain, walker: Walker, end: float, counts: NDArray, rare: int, state: NDArray) -> int:
    """Record the rows within the leap, by spreading its events evenly over it; then fire ``rare`` at its end."""
    t, x, grid, counters = walker.clock[NOW], walker.x, chain.grid, walker.counters
    while counters[ROW] < grid.size and grid[counters[ROW]] < end:
        _moved(chain, x, counts, (grid[counters[ROW]] - t) / (end - t), True, state)
        for m in range(x.size):
            walker.path[counters[ROW], m] = state[m]
        counters[ROW] += 1
    reached = walker.clock[NOW] = min(end, grid[-1])
    if rare >= 0 and reached == end:
        counts[rare] = 1.0
    counters[EVENTS] += int(_moved(chain, x, counts, (reached - t) / (end - t), True, state))
    for m in range(x.size):
        x[m] = state[m]
        if x[m] > walker.peaks[0, m]:
            walker.peaks[0, m], walker.peaks[1, m] = x[m], reached
    return FINISHED if counters[ROW] == grid.size else PAUSED


@entry_point
def leap(chain: Chain, walker: Walker, most: int, most_events: int, generator: np.random.Generator) -> int:
    """Make at most ``most`` leaps or bursts of exact steps, and return a status."""
    x, n, rates, middle, counts = walker.x, len(chain.touched), walker.work[0], walker.work[2], walker.work[3]
    common, scratch = np.zeros(n), np.empty((2, x.size))
    for _ in range(most):
        t = walker.clock[NOW]
        piece_end = enter_piece(chain, walker, t)
        call_forward(chain.rates, 0, t, x, walker.values, rates)
        size = (
            min(_leap_size(chain, x, t, rates, common, scratch), piece_end - t) if total_rate(rates, n)[1] < 0 else 0.0
        )
        total, status = total_rate(common, n)[0], -1
        while status < 0 and size * total >= _FEWEST_EVENTS and t + size > t:
            steady = size * total < 1e15 and (not chain.bounds or _steady(chain, walker, t, size))
            if steady and _at_midpoint(chain, walker, size, common, scratch[0]):
                wait, rare = _next_rare(chain, walker)
                end = piece_end if size == piece_end - t else t + size
                if wait < size:
                    end = max(t + wait, np.nextafter(t, np.inf))
                    _at_midpoint(chain, walker, wait, common, scratch[0])
                for k in range(n):
                    counts[k] = 0 if _is_rare(chain, x, k) else generator.poisson(max(middle[k], 0.0) * (end - t))
                if _affordable(chain, x, counts, scratch[0]):
                    status = _land(chain, walker, end, counts, rare if wait < size else -1, scratch[0])
            size /= 2
        if status < 0:
            status = steps(chain, walker, _EXACT_STEPS, np.empty(0), np.empty(0, dtype=np.int64))
        if status != PAUSED or walker.counters[EVENTS] > most_events:
            return status
    return PAUSED
