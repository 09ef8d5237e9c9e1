"""Adaptive tau-leaping. Rates are taken at the leap's expected midpoint, so that growth is right to second order.

With rates aₖ and changes νₖ, a leap of length τ from the state x is

    x ← x + Σₖ νₖ Poisson(τ aₖ(t + τ/2, x + (τ/2) Σⱼ νⱼ aⱼ(t, x))).

It is short enough that no state's inflow or outflow passes a share ε = 2% of it, and no rate drifts by much more.
*Critical* transitions, which change a small state, are never leaped over: the first of them ends the leap (Cao,
Gillespie and Petzold 2006). Where that leaves only a few events in a leap, the path takes exact steps instead.
"""

from __future__ import annotations

import ctypes
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.jump.direct_method import (
    EVENTS,
    FINISHED,
    NOW,
    PAUSED,
    ROW,
    Chain,
    RunState,
    bound_rates,
    enter_piece,
    steps,
    total_rate,
)
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_for_integer, call_forward

_EPSILON = 0.02
_FEWEST_EVENTS = 10.0
_EXACT_STEPS = 50
_CRITICAL_COUNT = 30.0
_MOST_EVENTS = 1e15  # in one leap, so that its counts are exact in floats
_NO_LEAP = -1  # beside the direct method's statuses


class NumpyGenerator(NamedTuple):
    """The addresses of NumPy's C function for Poisson draws, and of a generator's state."""

    poisson: int
    state: int


def addresses_of(generator: np.random.Generator) -> NumpyGenerator:
    """They hold for as long as the ``generator`` lives."""
    return NumpyGenerator(_poisson_address(), generator.bit_generator.ctypes.bit_generator.value or 0)


@functools.cache
def _poisson_address() -> int:
    """NumPy's manual reaches its C functions in this way, under "Extending"."""
    library = ctypes.CDLL(np.random._generator.__file__)
    return ctypes.cast(library.random_poisson, ctypes.c_void_p).value or 0


@helper
def _can_fire(chain: Chain, x: NDArray, k: int) -> bool:
    possible = True
    for j in range(chain.touched.shape[1]):
        possible &= x[chain.touched[k, j]] >= chain.needs[k, j]
    return possible


@helper
def _is_critical(chain: Chain, x: NDArray, k: int) -> bool:
    """Whether transition ``k`` would use up or double a state in 30 events, or lacks what it needs."""
    critical = False
    for j in range(chain.touched.shape[1]):
        people = x[chain.touched[k, j]]
        critical |= people < _CRITICAL_COUNT * abs(chain.changes[k, j]) or people < chain.needs[k, j]
    return critical


@helper
def _select_tau(chain: Chain, x: NDArray, t: float, rates: NDArray, noncritical: NDArray, flows: NDArray) -> float:
    """Return the longest leap, or 0 where a rate is at fault. Put in ``noncritical`` the rates that it leaps over.

        τ = min(ε (t − t₀),  1 / Σ critical rates,  minₘ ε max(xₘ, 1) / max(inflowₘ, outflowₘ)),

    where the flows are those of the noncritical transitions.
    """
    critical_total = 0.0
    for m in range(x.size):
        flows[0, m], flows[1, m] = 0.0, 0.0
    for k in range(len(chain.touched)):
        if rates[k] > 0.0 and not _can_fire(chain, x, k):
            return 0.0
        noncritical[k] = 0.0 if _is_critical(chain, x, k) else rates[k]
        critical_total += rates[k] - noncritical[k]
        for j in range(chain.touched.shape[1]):
            direction = int(chain.changes[k, j] < 0.0)  # row 0 has the inflows, and row 1 the outflows
            flows[direction, chain.touched[k, j]] += abs(chain.changes[k, j]) * noncritical[k]
    tau = min(_EPSILON * (t - chain.grid[0]), 1.0 / critical_total)  # the first keeps what is interpolated small
    for m in range(x.size):
        tau = min(tau, _EPSILON * max(x[m], 1.0) / max(flows[0, m], flows[1, m]))
    return tau


@helper
def _midpoint_rates(chain: Chain, run: RunState, tau: float, noncritical: NDArray, state: NDArray) -> bool:
    """Work out the rates halfway through a leap, and say whether they are close to those at its start:

    |aₖ(midpoint) − aₖ| τ ≤ ε (2 aₖ τ + ε)  for every k.
    """
    rates, midpoint_rates, n = run.work[0], run.work[2], len(chain.touched)
    _apply_counts(chain, run.x, noncritical, tau / 2, False, state)
    call_forward(chain.rates, 0, run.clock[NOW] + tau / 2, state, run.values, midpoint_rates)
    smooth = total_rate(midpoint_rates, n)[1] < 0
    for k in range(n):
        # A rate can be far steeper than its states, as at a threshold.
        smooth &= abs(midpoint_rates[k] - rates[k]) * tau <= _EPSILON * (2 * rates[k] * tau + _EPSILON)
    return smooth


@helper
def _next_critical(chain: Chain, run: RunState) -> tuple[float, int]:
    """Draw the wait for the next critical event, −log(u) / Σ critical rates, and which it is.

    Each in turn becomes the choice with chance aₖ / (the sum so far), which leaves each with chance aₖ / (the sum).
    """
    midpoint_rates, total, chosen = run.work[2], 0.0, -1
    for k in range(len(chain.touched)):
        if midpoint_rates[k] > 0.0 and _is_critical(chain, run.x, k) and _can_fire(chain, run.x, k):
            total += midpoint_rates[k]
            if uniform(run.stream, 0, 1) * total <= midpoint_rates[k]:
                chosen = k
    return minus_log(uniform(run.stream, 0, 1)) / total, chosen


@helper
def _is_steady_in_time(chain: Chain, run: RunState, t: float, tau: float) -> bool:
    """Whether time alone moves each rate little within the leap: (upper − lower) τ ≤ ε (2 · lower · τ + ε)."""
    bounds, n, steady = run.work[1], len(chain.touched), True
    bound_rates(chain, run, t, t + tau, bounds)
    for k in range(n):
        steady &= (bounds[k] - bounds[n + k]) * tau <= _EPSILON * (2 * bounds[n + k] * tau + _EPSILON)
    return steady


@helper
def _apply_counts(chain: Chain, x: NDArray, counts: NDArray, share: float, whole: bool, out: NDArray) -> float:
    """Put x + Σₖ νₖ · share · countsₖ in ``out``, and return how many events that is. ``whole`` rounds each count."""
    total = 0.0
    for m in range(x.size):
        out[m] = x[m]
    for k in range(len(chain.touched)):
        count = counts[k] * share
        if whole:
            count = np.floor(count + 0.5)
        total += count
        for j in range(chain.touched.shape[1]):
            out[chain.touched[k, j]] += count * chain.changes[k, j]
    return total


@helper
def _stays_nonnegative(chain: Chain, x: NDArray, counts: NDArray, left: NDArray) -> bool:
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
def _finish_leap(chain: Chain, run: RunState, end: float, counts: NDArray, critical: int, state: NDArray) -> int:
    """Record the rows within the leap, by spreading its events evenly over it; then fire ``critical`` at its end."""
    t, x, grid, counters = run.clock[NOW], run.x, chain.grid, run.counters
    while counters[ROW] < grid.size and grid[counters[ROW]] < end:
        _apply_counts(chain, x, counts, (grid[counters[ROW]] - t) / (end - t), True, state)
        for m in range(x.size):
            run.path[counters[ROW], m] = int(state[m])
        counters[ROW] += 1
    reached = run.clock[NOW] = min(end, grid[-1])
    if critical >= 0 and reached == end:
        counts[critical] = 1.0
    counters[EVENTS] += int(_apply_counts(chain, x, counts, (reached - t) / (end - t), True, state))
    for m in range(x.size):
        x[m] = state[m]
        if x[m] > run.peaks[0, m]:
            run.peaks[0, m], run.peaks[1, m] = x[m], reached
    return FINISHED if counters[ROW] == grid.size else PAUSED


@entry_point
def leap(chain: Chain, run: RunState, most: int, most_events: int, generator: NumpyGenerator) -> int:
    """Make at most ``most`` leaps or bursts of exact steps, and return a status.

    τ is halved until the rates are steady over the leap and its counts take no state below zero.
    """
    x, n = run.x, len(chain.touched)
    rates, midpoint_rates, counts = run.work[0], run.work[2], run.work[3]
    noncritical, scratch = np.zeros(n), np.empty((2, x.size))
    for _ in range(most):
        t = run.clock[NOW]
        piece_end = enter_piece(chain, run, t)
        call_forward(chain.rates, 0, t, x, run.values, rates)
        tau = 0.0  # the exact steps will report a bad rate
        if total_rate(rates, n)[1] < 0:
            tau = min(_select_tau(chain, x, t, rates, noncritical, scratch), piece_end - t)
        total = total_rate(noncritical, n)[0]
        status = _NO_LEAP
        while status == _NO_LEAP and tau * total >= _FEWEST_EVENTS and t + tau > t:
            steady = tau * total < _MOST_EVENTS and (not chain.bounds or _is_steady_in_time(chain, run, t, tau))
            if steady and _midpoint_rates(chain, run, tau, noncritical, scratch[0]):
                wait, critical = _next_critical(chain, run)
                if wait < tau:
                    end = max(t + wait, math.nextafter(t, math.inf))
                    _midpoint_rates(chain, run, wait, noncritical, scratch[0])
                else:
                    end = piece_end if tau == piece_end - t else t + tau
                    critical = -1
                for k in range(n):
                    if _is_critical(chain, x, k):
                        counts[k] = 0
                    else:
                        counts[k] = call_for_integer(
                            generator.poisson, (generator.state, max(midpoint_rates[k], 0.0) * (end - t))
                        )
                if _stays_nonnegative(chain, x, counts, scratch[0]):
                    status = _finish_leap(chain, run, end, counts, critical, scratch[0])
            tau /= 2
        if status == _NO_LEAP:
            status = steps(chain, run, _EXACT_STEPS, rates[:0], run.counters[:0])
        if status != PAUSED or run.counters[EVENTS] > most_events:
            return status
    return PAUSED
