"""Stays as the intervals that the forward algorithm takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate.chain import PersonChain
from estimation.observations.multistate.intervals import Intervals

# A stay that begins and ends on one date lasts a third of a day on average, if the hours are even.
_SHARE_OF_RESOLUTION = 1 / 3


def stay_intervals(
    chain: PersonChain, admitted: NDArray, enter: NDArray, leave: NDArray, made: NDArray, rows: NDArray
) -> Intervals:
    """Return an interval for each stay, which ends in one of the moves that it ``made``, if any.

    With several states, a stay begins in the first at its admission. A late entry is conditioned on lasting until then,
    by a second interval whose weight is −1.
    """
    count, first_states = len(chain.states), np.zeros(len(rows), dtype=int)
    seen = np.repeat(~made.any(axis=1, keepdims=True), count, axis=1)
    if count == 1:
        return Intervals.of(enter, leave, first_states, seen, made, rows)
    late = np.flatnonzero(enter > admitted)
    both = Intervals.of(admitted, leave, first_states, seen, made, rows).take(np.append(np.arange(len(rows)), late))
    is_condition = np.arange(len(both)) >= len(rows)
    return replace(
        both,
        ends=np.append(leave, enter[late]),
        seen=both.seen | is_condition[:, np.newaxis],
        made=both.made & ~is_condition[:, np.newaxis],
        weights=np.where(is_condition, -1.0, 1.0),
    )


def least_length(lengths: NDArray, rounding: float) -> float:
    """Return the length to give a stay of none, in which nobody could pass through several states."""
    resolution = rounding or lengths[lengths > 0].min(initial=np.inf)
    return _SHARE_OF_RESOLUTION * resolution if np.isfinite(resolution) else 0.0
