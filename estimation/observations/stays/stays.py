"""Stays in a state, each ended by one of its transitions or censored."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from estimation.observations.records import Records
from estimation.observations.stretches import Stretch
from simulators.language.model import Model

CENSORED = -1


@dataclass
class Stays(Records):
    """The stays that touch the study's span, cut to it. Without a ``calendar``, each starts at time 0.

    Each was ``admitted``, and is at risk from ``enter``, which is later for a late entry, to ``leave``.
    """

    name: str
    description: str
    file: str
    model: Model
    state: str
    transitions: tuple[str, ...]
    admitted: NDArray
    enter: NDArray
    leave: NDArray
    outcomes: NDArray  # a transition's index, or CENSORED
    rows: NDArray
    group_of: NDArray
    groups: list[dict[str, str]]
    calendar: bool
    rounding: float  # a day in model time, if lengths are differences of dates
    start: float
    end: float
    present_at_start: NDArray
    present_at_end: NDArray
    rows_read: int
    warnings: list[str] = field(default_factory=list)

    def occupancy(self, times: NDArray, chosen: NDArray | bool = True) -> NDArray:
        """Return how many of the ``chosen`` stays are under way just after each time."""
        chosen = np.broadcast_to(chosen, self.enter.shape)
        enter, leave = np.sort(self.enter[chosen]), np.sort(self.leave[chosen & ~self.present_at_end])
        return np.searchsorted(enter, times, side="right") - np.searchsorted(leave, times, side="right")

    def stretches(self) -> Iterator[Stretch]:
        one_person = np.array([float(state == self.state) for state in self.model.states])
        for group in range(len(self.groups)):
            own = self.group_of == group
            ended, edges = own & (self.outcomes != CENSORED), np.union1d(self.enter[own], self.leave[own])
            yield Stretch(
                self.leave[ended],
                self.outcomes[ended],
                np.tile(one_person, (ended.sum(), 1)),
                self.rows[ended],
                self.group_of[ended],
                edges[:-1],
                edges[1:],
                np.outer(self.occupancy(edges[:-1], own), one_person),
                np.full(len(edges) - 1, group),
            )

    def facts(self) -> dict[str, object]:
        index = list(self.model.transitions).index
        return {
            "state": self.state,
            "rows": self.rows_read,
            "stays": len(self.enter),
            "events": {name: int(np.sum(self.outcomes == index(name))) for name in self.transitions},
            "censored": int(np.sum(self.outcomes == CENSORED)),
            "exposure": math.fsum(self.leave - self.enter),
            "at_start": int(self.present_at_start.sum()),
            "at_end": int(self.present_at_end.sum()),
            "no_length": int(np.sum(self.leave == self.enter)),
        }
