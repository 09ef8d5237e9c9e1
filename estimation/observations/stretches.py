"""Records of jumps in parts that fit in memory, and the quadrature of a rate over their time at risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Points:
    """Times, the states there (a row each), and a weight and a group for each."""

    times: NDArray
    states: NDArray
    weights: NDArray
    groups: NDArray


@dataclass(frozen=True)
class Stretch:
    """A part of the records, small enough to hold in memory."""

    event_times: NDArray
    event_transitions: NDArray  # indices among the model's transitions
    event_states: NDArray  # just before each event
    event_rows: NDArray  # in the file
    event_groups: NDArray
    starts: NDArray
    ends: NDArray
    states: NDArray  # from each start to its end
    groups: NDArray

    def events_of(self, transition: int) -> tuple[Points, NDArray]:
        """Return one transition's events and their rows."""
        chosen = self.event_transitions == transition
        weights = np.ones(chosen.sum())
        points = Points(self.event_times[chosen], self.event_states[chosen], weights, self.event_groups[chosen])
        return points, self.event_rows[chosen]

    def time_at_risk(self, cuts: NDArray | None) -> Points:
        """Return a quadrature rule. Give ``cuts`` for a rate that changes with time and is smooth between them."""
        if cuts is None:
            return Points(self.starts, self.states, self.ends - self.starts, self.groups)
        first = np.searchsorted(cuts, self.starts, side="right")
        pieces = np.maximum(np.searchsorted(cuts, self.ends) - first, 0) + 1
        owner = np.repeat(np.arange(len(pieces)), pieces)
        index = first[owner] + np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        left, right = np.maximum(edges[index], self.starts[owner]), np.minimum(edges[index + 1], self.ends[owner])
        half = np.maximum(right - left, 0.0)[:, np.newaxis] / 2
        times = (left[:, np.newaxis] + half * (1 + _NODES)).ravel()
        owner = np.repeat(owner, len(_NODES))
        return Points(times, self.states[owner], (half * _WEIGHTS).ravel(), self.groups[owner])
