"""Fully observed paths of the Markov chain."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation.observations.records import Records
from estimation.observations.stretches import Stretch
from estimation.reading.times import Clock
from simulators.language.model import Model

_STRETCH_CELLS = 1_000_000


@dataclass
class EventLog(Records):
    """Events in order of run and time. ``initial`` and ``groups`` cover every run, with events or without."""

    kind = "events"

    file: str
    model: Model
    initial: NDArray
    groups: list[dict[str, str]]
    owners: NDArray  # each event's run, from 0
    times: NDArray
    fired: NDArray
    rows: NDArray
    end: float
    warnings: list[str] = field(default_factory=list)
    name: str = "events"

    def __post_init__(self) -> None:
        self.transitions = tuple(self.model.transitions)

    @property
    def source_key(self) -> str:
        return self.kind

    @property
    def title(self) -> str:
        return "Events"

    @property
    def runs(self) -> int:
        return len(self.initial)

    @property
    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.fired, minlength=len(self.transitions))
        return dict(zip(self.transitions, counts.tolist(), strict=True))

    @property
    def people_by_run(self) -> NDArray:
        """How many each run holds at its start, and gains later."""
        arrivals = np.maximum(self.model.stoichiometry.sum(axis=1), 0)
        return self.initial.sum(axis=1) + np.bincount(self.owners, arrivals[self.fired], self.runs)

    def stretches(self) -> Iterator[Stretch]:
        opens_run = np.append(True, self.owners[1:] != self.owners[:-1])
        closes_run = np.append(opens_run[1:], True)
        size, count = max(1, _STRETCH_CELLS // self.initial.shape[1]), len(self.times)
        state, time = self.initial[0], 0.0
        for first, last in itertools.pairwise([*range(0, count, size), count]):
            owners, times, fired, opens, closes = (
                column[first:last] for column in (self.owners, self.times, self.fired, opens_run, closes_run)
            )
            changes = self.model.stoichiometry[fired].astype(float)
            moved = np.cumsum(changes, axis=0) - changes
            opener = np.maximum.accumulate(np.where(opens, np.arange(len(times)), -1))
            before = moved + np.where(opener[:, np.newaxis] < 0, state, self.initial[owners] - moved[opener])
            yield Stretch(
                times,
                fired,
                before,
                self.rows[first:last],
                owners,
                starts=np.append(np.where(opens, 0.0, np.append(time, times[:-1])), times[closes]),
                ends=np.append(times, np.full(closes.sum(), self.end)),
                states=np.concatenate([before, before[closes] + changes[closes]]),
                groups=np.append(owners, owners[closes]),
            )
            state, time = before[-1] + changes[-1], times[-1]
        quiet = np.setdiff1d(np.arange(self.runs), self.owners[opens_run[:count]])
        if len(quiet):
            no_events = (self.times[:0], self.fired[:0], self.initial[:0], self.rows[:0], self.owners[:0])
            yield Stretch(*no_events, np.zeros(len(quiet)), np.full(len(quiet), self.end), self.initial[quiet], quiet)

    def fitted_data(self, clock: Clock) -> dict[str, ArrayLike]:
        return {"runs": self.owners, "times": self.times, "events": self.fired, "initial": self.initial}

    def facts(self) -> dict[str, Any]:
        return {"runs": self.runs, "until": self.end, "events": self.counts}

    def known_state_at(self, time: float) -> NDArray | None:
        if self.runs != 1 or self.end != time:
            return None
        return self.initial[0] + np.array(list(self.counts.values())) @ self.model.stoichiometry
