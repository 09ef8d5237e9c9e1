"""Gillespie's direct method for one path, with thinning where rates change with time.

A path advances in bursts, so that Python can write out its events, and hear Ctrl-C, between them. No draw depends
on the output grid.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from numpy.typing import NDArray

from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.cache import absorbed, entry_point, helper
from simulators.kernels.runtime.pointers import call_forward

FINISHED, PAUSED, BAD_RATE, EMPTY_STATE = range(4)
NOW, WIDTH = range(2)
ROW, PIECE, EVENTS, CULPRIT = range(4)

_PROPOSALS_PER_WINDOW = 4.0
_PROBES = 8
_MARGIN = 1 + 1e-9  # covers rounding in the bounds


class Chain(NamedTuple):
    """A transition touches few states, so each lists its own, padded with moves that change nothing."""

    rates: int  # the address of a FORWARD function
    bounds: int  # likewise; 0 if no rate depends on time
    touched: NDArray  # [transition, move]: a state
    changes: NDArray
    needs: NDArray
    grid: NDArray
    knots: NDArray  # where each piece of the curves starts, then infinity
    slots: NDArray
    sources: NDArray


class Walker(NamedTuple):
    """One path's progress."""

    x: NDArray
    values: NDArray
    clock: NDArray  # NOW, and the WIDTH of the next thinning window
    counters: NDArray  # the next ROW, the PIECE, EVENTS so far, and the CULPRIT of a failure
    stream: NDArray
    path: NDArray
    peaks: NDArray  # rows: each state's highest value, and when it first had it
    work: NDArray  # four rows as long as twice the transitions


@helper
def enter_piece(chain: Chain, walker: Walker, t: float) -> float:
    """Load the curves' lines for time ``t``, and return when they end."""
    while chain.knots[walker.counters[PIECE] + 1] <= t:
        walker.counters[PIECE] += 1
    for j in range(chain.slots.size):
        walker.values[chain.slots[j]] = walker.values[chain.sources[walker.counters[PIECE], j]]
    return chain.knots[walker.counters[PIECE] + 1]


@helper
def total_rate(rates: NDArray, count: int) -> tuple[float, int]:
    """Return the sum of the rates, and the index of one that is negative or no number (else −1)."""
    total, bad = 0.0, -1
    for k in range(count):
        total += rates[k]
        if not (rates[k] >= 0.0 and total < math.inf) and bad < 0:
            bad = k
    return total, bad


@helper
def bound_rates(chain: Chain, walker: Walker, t: float, until: float, bounds: NDArray) -> None:
    """Give each rate's upper bound from ``t`` to ``until`` at the present state, then each one's lower bound."""
    bounds[0] = until
    call_forward(chain.bounds, 0, t, walker.x, walker.values, bounds)


@helper
def _negative_on_the_way(chain: Chain, walker: Walker, t: float, until: float) -> tuple[float, int]:
    """Thinning would pass over a rate below zero as if it were zero, so look for one where the bounds allow it."""
    n, bounds, rates, suspect = len(chain.touched), walker.work[1], walker.work[2], False
    for k in range(n):
        suspect |= bounds[n + k] < 0.0
    for j in range(_PROBES if suspect and until > t else 0):
        time = t + (until - t) * (j + 0.5) / _PROBES
        call_forward(chain.rates, 0, time, walker.x, walker.values, rates)
        if total_rate(rates, n)[1] >= 0:
            return time, total_rate(rates, n)[1]
    return until, -1


@helper
def _window(chain: Chain, walker: Walker, t: float) -> tuple[float, float, int]:
    """Narrow a window until it holds few proposals. Return its end, a bound on the total rate, and any culprit."""
    piece_end, width, bounds = enter_piece(chain, walker, t), walker.clock[WIDTH], walker.work[1]
    while True:
        end = min(t + width, piece_end)
        bound_rates(chain, walker, t, end, bounds)
        for k in range(len(chain.touched)):
            bounds[k] = 0.0 if bounds[k] < 0.0 else bounds[k] * _MARGIN
        ceiling, bad = total_rate(bounds, len(chain.touched))
        if ceiling * (end - t) <= _PROPOSALS_PER_WINDOW or width < 1e-13 * max(t, 1.0):
            walker.clock[WIDTH] = 2 * width if end < piece_end else width
            return end, ceiling, bad
        width = (end - t) / 2


@absorbed
def fire(chain: Chain, walker: Walker, k: int, t: float) -> bool:
    """Make transition ``k``'s changes, unless a state has too few."""
    x, peaks, touched = walker.x, walker.peaks, chain.touched
    for j in range(touched.shape[1]):
        if x[touched[k, j]] < chain.needs[k, j]:
            return False
    for j in range(touched.shape[1]):
        m = touched[k, j]
        x[m] += chain.changes[k, j]
        if x[m] > peaks[0, m]:
            peaks[0, m], peaks[1, m] = x[m], t
    return True


@helper
def steps(chain: Chain, walker: Walker, most: int, times: NDArray, fired: NDArray) -> int:
    """Make at most ``most`` draws, and return a status. Events go to ``times`` and ``fired`` unless those are empty."""
    x, p, grid, path, rates, n = walker.x, walker.values, chain.grid, walker.path, walker.work[0], len(chain.touched)
    t, row, status, count, k = walker.clock[NOW], walker.counters[ROW], PAUSED, 0, -1
    for _ in range(most):
        end, ceiling, k = _window(chain, walker, t) if chain.bounds else (math.inf, 0.0, -1)
        call_forward(chain.rates, 0, t, x, p, rates)
        total, bad = total_rate(rates, n)
        if max(k, bad) >= 0:
            status, k = BAD_RATE, bad if bad >= 0 else k
            break
        ceiling = ceiling if chain.bounds else total
        before, t = t, min(t + minus_log(uniform(walker.stream, 0, 1)) / ceiling, end)
        if chain.bounds:
            when, k = _negative_on_the_way(chain, walker, before, min(t, grid[-1]))
            if k >= 0:
                status, t = BAD_RATE, when
                break
        while row < grid.size and grid[row] < t:
            for m in range(x.size):
                path[row, m] = x[m]
            row += 1
        if row == grid.size:
            status = FINISHED
            break
        if t == end:
            continue
        if chain.bounds:
            call_forward(chain.rates, 0, t, x, p, rates)
            total, k = total_rate(rates, n)
            if k >= 0:
                status = BAD_RATE
                break
        target, k, cumulative = uniform(walker.stream, 0, 1) * ceiling, 0, 0.0
        for j in range(n):
            cumulative += rates[j]
            k += cumulative <= target
        if k == n:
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
def advance(chain: Chain, walker: Walker, most: int, times: NDArray, fired: NDArray) -> int:
    return steps(chain, walker, most, times, fired)
