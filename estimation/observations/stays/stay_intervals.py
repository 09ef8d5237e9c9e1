"""Stays as the intervals that the forward algorithm takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate.chain import GONE, PersonChain
from estimation.observations.multistate.intervals import Intervals

# A stay of d whole days stands for those from d − 1/2 to d + 1/2, so one of none stands for those up to half a day.
_SHARE_OF_RESOLUTION = 1 / 2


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


def ended_within(chain: PersonChain, intervals: Intervals, chosen: NDArray) -> tuple[PersonChain, Intervals]:
    """Let the ``chosen`` intervals' stays end at any time within them, by giving each way out a state to be seen in.

    One fixed length for all would leave a gap after admission, and a short first stage would be fitted to that gap.
    """
    if not chosen.any():
        return chain, intervals
    count, leads_out = len(chain.states), chain.targets == GONE
    ways = list(dict.fromkeys(move.transition for move in chain.moves if move.target == GONE))
    is_of_way = np.array([[move.transition == way for way in ways] for move in chain.moves]) & leads_out[:, np.newaxis]
    moves = [
        replace(move, target=count + ways.index(move.transition)) if move.target == GONE else move
        for move in chain.moves
    ]
    chosen = chosen & (intervals.weights > 0)
    goes_on = ~intervals.made.any(axis=1, keepdims=True)  # a piece of such a stay, before its last
    seen_out = chosen[:, np.newaxis] & (goes_on | intervals.made @ is_of_way)
    made = intervals.made & ~np.outer(chosen, leads_out)
    with_ends = replace(chain, states=(*chain.states, *ways), moves=tuple(moves))
    return with_ends, replace(intervals, seen=np.hstack([intervals.seen, seen_out]), made=made)


def least_length(lengths: NDArray, rounding: float) -> float:
    """Return the time within which a stay of no length is taken to have ended."""
    resolution = rounding or lengths[lengths > 0].min(initial=np.inf)
    return _SHARE_OF_RESOLUTION * resolution if np.isfinite(resolution) else 0.0
