"""What is kept along each random path besides its states: sums of states, and counts of events."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.language.strata.totals import shown_with_totals, totals_among
from simulators.reproduction import NextGeneration

_MOST_WAYS_APART = 4


class Tallies:
    """A path's columns are the states, the ``sums``, the ``infections``, and any moves from one stage to the next.

    Attributes
    ----------
    sums
        The parts of each state with stages, and of each array's total. The peak of a sum is not the sum of its parts'
        peaks, so it is followed from event to event.
    infections
        What each transition adds to the count of each way of being infected, and of each array's total.
    totals_of_infections
        The names of those totals.
    """

    def __init__(self, spreading: NextGeneration) -> None:
        self._model = model = spreading.model
        shown = shown_with_totals(model.strata, model.states)
        self.sums = {name: parts for name, parts in shown.items() if len(parts) > 1}
        added = {name: spreading.infected_by(name) for name in spreading.infections}
        ways, self.totals_of_infections = {"infections": tuple(added)}, list[str]()
        # Each way is counted apart, as for people and mosquitoes, unless there are many.
        if len({model.strata.levels_of(name)[0] for name in added}) <= _MOST_WAYS_APART:
            ways = shown_with_totals(model.strata, added)
            self.totals_of_infections = list(totals_among(model.strata, added))
        self.infections = {way: {part: added.get(part, 0) for part in parts} for way, parts in ways.items()}

    @property
    def counts(self) -> list[dict[str, int]]:
        """The tallies that start at zero and never fall."""
        progress = self._model.strata.progress
        return [*self.infections.values(), *([dict.fromkeys(progress, 1)] if progress else [])]

    @property
    def all(self) -> list[dict[str, int]]:
        """What an event of each transition adds to each column after the states."""
        changes: dict[str, dict[str, int]] = {name: {} for name in self.sums}
        sums_with: dict[str, list[str]] = {}
        for name, parts in self.sums.items():
            for part in parts:
                sums_with.setdefault(part, []).append(name)
        for name, transition in self._model.transitions.items():
            for state in {*transition.consumes, *transition.produces}:
                for total in sums_with.get(state, ()):
                    changes[total][name] = changes[total].get(name, 0) + transition.change(state)
        return [*changes.values(), *self.counts]

    def with_sums(self, states: NDArray) -> NDArray:
        """Return an array whose last axis is the states, with the ``sums`` after them."""
        column = {name: i for i, name in enumerate(self._model.states)}
        sums = [
            states[..., [column[part] for part in parts]].sum(axis=-1, keepdims=True) for parts in self.sums.values()
        ]
        return np.concatenate([states, *sums], axis=-1)
