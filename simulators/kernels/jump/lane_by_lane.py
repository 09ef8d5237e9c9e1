"""The functions of :mod:`block_functions` for a large model, whose loops go over its groups, one particle at a time.

``values`` is the generated FORWARD function of one particle. The tables have [transition, move], as a ``Chain`` has.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.kernels.jump.variates import LANES

TIME_LEFT, WAIT, CHOICE = range(3)  # the rows of ``out`` that an event takes
HIGHEST_RATE = 1e15  # beyond this, counts would no longer be whole numbers in a float


@inlined
def _take_out(block: Any, lane: int, state: NDArray) -> None:
    for column in range(state.size):
        state[column] = block[LANES * column + lane]


@inlined
def _checked_total(touched: NDArray, needs: NDArray, state: NDArray, rates: NDArray, block: Any, lane: int) -> float:
    """Return the total rate, which is 0 once the particle has a fault. A transition waits while its source is short."""
    total, fault = 0.0, LANES * state.size + lane
    for k in range(rates.size):
        for j in range(touched.shape[1]):
            if needs[k, j] > 0.0 and not state[touched[k, j]] >= needs[k, j]:
                rates[k] = 0.0
        if not 0.0 <= rates[k] < HIGHEST_RATE:
            block[fault] = k + 1.0
        total += rates[k]
    return total if block[fault] == 0.0 else 0.0


@helper
def value_in_lanes(values: Callable, width: int, lanes: int, t: float, block: Any, p: Any, out: Any) -> None:
    state, value = np.empty(width), np.empty(1)
    for lane in range(lanes):
        _take_out(block, lane, state)
        values(0, t, state, p, value)
        out[lane] = value[0]


@helper
def rates_in_lanes(
    values: Callable, width: int, touched: NDArray, needs: NDArray, lanes: int, t: float, block: Any, p: Any, out: Any
) -> None:
    state, rates = np.empty(width), np.empty(len(touched))
    for lane in range(lanes):
        _take_out(block, lane, state)
        values(0, t, state, p, rates)
        total = out[LANES * rates.size + lane] = _checked_total(touched, needs, state, rates, block, lane)
        for k in range(rates.size):
            out[LANES * k + lane] = rates[k] if total > 0.0 else 0.0


@helper
def event_in_lanes(
    values: Callable, width: int, touched: NDArray, needs: NDArray, changes: NDArray, lanes: int, t: float, block: Any,
    p: Any, out: Any,
) -> None:  # fmt: skip
    state, rates = np.empty(width), np.empty(len(touched))
    for lane in range(lanes):
        if not out[LANES * TIME_LEFT + lane] > 0.0:
            continue
        _take_out(block, lane, state)
        values(0, t, state, p, rates)
        total = _checked_total(touched, needs, state, rates, block, lane)
        out[LANES * TIME_LEFT + lane] -= out[LANES * WAIT + lane] / total
        if not out[LANES * TIME_LEFT + lane] > 0.0:
            continue
        target, cumulative = out[LANES * CHOICE + lane] * total, 0.0
        for k in range(rates.size):
            cumulative += rates[k]
            if target < cumulative:
                for j in range(touched.shape[1]):
                    block[LANES * touched[k, j] + lane] += changes[k, j]
                break
