"""The states that a source's people can reach, under the names that users know, and their intensity matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate.chain import GONE, PersonChain
from estimation.observations.multistate.histories import Histories
from simulators.language.strata.names import element_name


class Course:
    """A matrix has the chain's states that can be reached, and then one for each transition that leads out of them.

    Attributes
    ----------
    names
        The states as they are shown, with their stages joined.
    members
        As [state of a matrix, name], 1 where it is part of that.
    states, place_of
        The chain's states that a matrix has; and for each of the chain's, its place there.
    is_final
        For each name, whether nobody leaves it.
    """

    def __init__(self, source: Histories) -> None:
        chain, first_states = source.chain, source.intervals.first_states
        states = np.flatnonzero(chain.reachable[np.unique(first_states[first_states >= 0])].any(axis=0))
        self.states, self.place_of = states, np.searchsorted(states, np.arange(len(chain.states)))
        self._moves = np.flatnonzero(np.isin(chain.sources, states))
        moves = [chain.moves[i] for i in self._moves]
        self.ways_out = list(dict.fromkeys(move.transition for move in moves if move.target == GONE))
        self._sources = self.place_of[chain.sources[self._moves]]
        self._targets = [
            len(states) + self.ways_out.index(move.transition) if move.target == GONE else self.place_of[move.target]
            for move in moves
        ]
        labels = [_shown_name(chain, state) for state in states.tolist()]
        labels += [f"left by {way}" for way in self.ways_out]
        self.names = list(dict.fromkeys(labels))
        self.members = np.array([[float(label == name) for name in self.names] for label in labels])
        self.is_final = ~self.members[self._sources].any(axis=0)

    @property
    def first_stages(self) -> NDArray:
        """For each name, the place in a matrix at which a stay there begins."""
        return self.members.argmax(axis=0)

    @property
    def always_ends(self) -> bool:
        """Whether a final state can be reached from every other."""
        can_end = self.members @ self.is_final > 0
        for _ in self.members:
            can_end[self._sources[can_end[self._targets]]] = True
        return bool(can_end.all())

    def matrices(self, rates: NDArray) -> NDArray:
        """Return Q for the rates of the chain's moves, which are on the last axis."""
        matrices = np.zeros((*rates.shape[:-1], len(self.members), len(self.members)))
        for move, source, target in zip(self._moves, self._sources, self._targets, strict=True):
            matrices[..., source, target] += rates[..., move]
            matrices[..., source, source] -= rates[..., move]
        return matrices


def _shown_name(chain: PersonChain, state: int) -> str:
    array, levels = chain.model.strata.levels_of(next(names[state] for names in chain.model_states if names[state]))
    return element_name(array, (level for dimension, level in levels.items() if dimension not in chain.dimensions))
