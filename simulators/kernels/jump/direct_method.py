"""Gillespie's direct method for one path, with thinning where rates change with time.

With rates aₖ(x) whose sum is a₀, and uniform draws u₁ and u₂, the next event comes after a wait of −log(u₁) / a₀. It
is the first transition k for which a₁ + ... + aₖ > u₂ a₀.

Where rates depend on time, thinning (Lewis and Shedler) replaces a₀ with a ceiling B ≥ a₀(t) that holds over a
window of time. An event is proposed after −log(u₁) / B. With the rates at that time, it is the first k for which
a₁ + ... + aₖ > u₂ B, and it is rejected if there is none. A proposal beyond the window only moves time to the window's
end, which is exact because the wait has no memory.

A path advances in bursts, so that Python can write out its events, and hear Ctrl-C, between them. No draw depends
on the output grid.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_forward

FINISHED, PAUSED, BAD_RATE, EMPTY_STATE = range(4)
NOW, WIDTH = range(2)
ROW, PIECE, EVENTS, FAULTY_TRANSITION = range(4)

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


class RunState(NamedTuple):
    """One run's progress along its path."""

    x: NDArray
    values: NDArray
    clock: NDArray  # NOW, and the WIDTH of the next thinning window
    counters: NDArray  # the next ROW, the PIECE, EVENTS so far, and the FAULTY_TRANSITION of a failure
    stream: NDArray
    path: NDArray
    peaks: NDArray  # rows: each state's highest value, and when it first had it
    work: NDArray  # four rows as long as twice the transitions


@helper
def enter_piece(chain: Chain, run: RunState, t: float) -> float:
    """Load the curves' lines for time ``t``, and return when they end."""
    while chain.knots[run.counters[PIECE] + 1] <= t:
        run.counters[PIECE] += 1
    for j in range(chain.slots.size):
        run.values[chain.slots[j]] = run.values[chain.sources[run.counters[PIECE], j]]
    return chain.knots[run.counters[PIECE] + 1]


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
def bound_rates(chain: Chain, run: RunState, t: float, until: float, bounds: NDArray) -> None:
    """Give each rate's upper bound from ``t`` to ``until`` at the present state, then each one's lower bound."""
    bounds[0] = until
    call_forward(chain.bounds, 0, t, run.x, run.values, bounds)


@helper
def _find_negative_rate(chain: Chain, run: RunState, t: float, until: float) -> tuple[float, int]:
    """Thinning would pass over a rate below zero as if it were zero, so look for one where the bounds allow it.

    Return the time and the transition, or ``until`` and −1 if none is seen.
    """
    n, bounds, rates = len(chain.touched), run.work[1], run.work[2]
    may_be_negative = False
    for k in range(n):
        may_be_negative |= bounds[n + k] < 0.0
    if may_be_negative and until > t:
        for j in range(_PROBES):
            time = t + (until - t) * (j + 0.5) / _PROBES
            call_forward(chain.rates, 0, time, run.x, run.values, rates)
            _, bad = total_rate(rates, n)
            if bad >= 0:
                return time, bad
    return until, -1


@helper
def _thinning_window(chain: Chain, run: RunState, t: float) -> tuple[float, float, int]:
    """Halve a window from ``t`` until it holds few proposals: B · width ≤ 4, with B the sum of the upper bounds.

    Return its end, the ceiling B, and the transition whose bound is not finite (else −1).
    """
    piece_end, width, bounds = enter_piece(chain, run, t), run.clock[WIDTH], run.work[1]
    while True:
        end = min(t + width, piece_end)
        bound_rates(chain, run, t, end, bounds)
        for k in range(len(chain.touched)):
            bounds[k] = 0.0 if bounds[k] < 0.0 else bounds[k] * _MARGIN
        ceiling, bad = total_rate(bounds, len(chain.touched))
        if ceiling * (end - t) <= _PROPOSALS_PER_WINDOW or width < 1e-13 * max(t, 1.0):
            run.clock[WIDTH] = 2 * width if end < piece_end else width
            return end, ceiling, bad
        width = (end - t) / 2


@inlined
def fire(chain: Chain, run: RunState, k: int, t: float) -> bool:
    """Make transition ``k``'s changes, unless a state has too few."""
    x, peaks, touched = run.x, run.peaks, chain.touched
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
def steps(chain: Chain, run: RunState, most: int, times: NDArray, fired: NDArray) -> int:
    """Make at most ``most`` draws, and return a status. Events go to ``times`` and ``fired`` unless those are empty."""
    x, p, path, rates = run.x, run.values, run.path, run.work[0]
    grid, n = chain.grid, len(chain.touched)
    t, row = run.clock[NOW], run.counters[ROW]
    status, count, k = PAUSED, 0, -1
    for _ in range(most):
        end, ceiling, k = math.inf, 0.0, -1
        if chain.bounds:
            end, ceiling, k = _thinning_window(chain, run, t)
        call_forward(chain.rates, 0, t, x, p, rates)
        total, bad = total_rate(rates, n)
        if bad >= 0:
            k = bad
        if k >= 0:
            status = BAD_RATE
            break
        if not chain.bounds:
            ceiling = total
        before = t
        t = min(t + minus_log(uniform(run.stream, 0, 1)) / ceiling, end)
        if chain.bounds:
            when, k = _find_negative_rate(chain, run, before, min(t, grid[-1]))
            if k >= 0:
                status, t = BAD_RATE, when
                break
        while row < grid.size and grid[row] < t:
            for m in range(x.size):
                path[row, m] = int(x[m])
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
        target = uniform(run.stream, 0, 1) * ceiling
        k, cumulative = 0, 0.0
        for j in range(n):
            cumulative += rates[j]
            k += int(cumulative <= target)  # counted, as a branch here could not be predicted
        if k == n:  # the proposal is rejected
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


@entry_point
def advance(chain: Chain, run: RunState, most: int, times: NDArray, fired: NDArray) -> int:
    """:func:`steps`, for Python to call."""
    return steps(chain, run, most, times, fired)
