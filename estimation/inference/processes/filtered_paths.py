"""Draws of what happened up to the end of the data, where the parameters alone do not fix it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Columns = Mapping[str, NDArray]


@dataclass(frozen=True)
class FilteredPaths:
    """Each array has a row for each draw of the unknowns. The last of the ``times`` is the end of the data.

    Attributes
    ----------
    states, totals
        At the ``times``: each state, and the events since t = 0 of each transition that the study counts.
    knots
        Each filtered rate at its knots.
    signals
        For each series, a draw of each observed row's mean given only the rows before it.
    """

    times: NDArray
    states: Columns
    totals: Columns
    knots: Columns = field(default_factory=dict)
    signals: Columns = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.states.values())))

    def take(self, rows: NDArray) -> FilteredPaths:
        return _combined([self], lambda arrays: arrays[0][rows])

    @staticmethod
    def joined(parts: Sequence[FilteredPaths]) -> FilteredPaths:
        """Return the draws of all the ``parts`` in turn, which have the same times."""
        return _combined(parts, np.concatenate)

    @property
    def end_states(self) -> dict[str, NDArray]:
        return {name: path[:, -1] for name, path in self.states.items()}

    def at(self, times: NDArray, counted: Sequence[str] = ()) -> NDArray:
        """Return [draw, time, column], with the states and then the ``counted`` totals, by linear interpolation."""
        columns = np.stack([*self.states.values(), *(self.totals[name] for name in counted)], axis=-1)
        position = np.interp(times, self.times, np.arange(len(self.times)))
        before = np.floor(position).astype(int)
        after, share = np.minimum(before + 1, len(self.times) - 1), (position - before)[:, np.newaxis]
        return columns[:, before] + share * (columns[:, after] - columns[:, before])


def _combined(parts: Sequence[FilteredPaths], combine: Callable[[list[NDArray]], NDArray]) -> FilteredPaths:
    def by_name(groups: list[Columns]) -> Columns:
        return {name: combine([group[name] for group in groups]) for name in groups[0]}

    return FilteredPaths(
        parts[0].times,
        by_name([part.states for part in parts]),
        by_name([part.totals for part in parts]),
        by_name([part.knots for part in parts]),
        by_name([part.signals for part in parts]),
    )
