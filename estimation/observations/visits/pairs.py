"""From visits to pairs of them, and to the intervals that the forward algorithm takes."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.multistate.chain import GONE, PersonChain
from estimation.observations.multistate.intervals import CONTINUES, Intervals
from estimation.observations.visits.visits import ALIVE, NO_STATE


@dataclass(frozen=True)
class Showings:
    """What each thing that a visit can show means in a chain. The arrays can be indexed by NO_STATE and ALIVE too.

    Attributes
    ----------
    states
        As [code, state], whether the person may be there.
    exact
        Whether the time of entry is known.
    first_states
        The state in which a history that opens with it begins; or CONTINUES for a list, which does not say.
    """

    states: NDArray
    exact: NDArray
    first_states: NDArray

    @classmethod
    def of(cls, shown: list[tuple[str, ...]], exact: list[str], chain: PersonChain) -> Showings:
        count = len(chain.states)
        states, first_states = np.zeros((len(shown) + 2, count), dtype=bool), np.full(len(shown) + 2, CONTINUES)
        for code, names in enumerate(shown):
            members = chain.states_named(names)
            states[code, members] = True
            if len(names) == 1 and members:
                first_states[code] = members[0]
        is_exact = np.isin(np.arange(count), chain.states_named(exact))
        states[NO_STATE] = True
        states[ALIVE] = ~is_exact | np.isin(np.arange(count), chain.sources)
        all_exact = ~(states & ~is_exact).any(axis=1)
        all_exact[[NO_STATE, ALIVE]] = False
        return cls(states, all_exact, first_states)

    def entering(self, chain: PersonChain) -> NDArray:
        """Return as [code, move] whether the move leads into those states from outside them."""
        return self.states[:, chain.targets] & (chain.targets != GONE) & ~self.states[:, chain.sources]


@dataclass(frozen=True)
class Pairs:
    """One person's successive visits: the indices of their rows, what they show, and their times.

    Where ``entered``, the second state was entered just then.
    """

    before: NDArray
    after: NDArray
    first: NDArray
    second: NDArray
    starts: NDArray
    ends: NDArray
    entered: NDArray
    people: NDArray

    @classmethod
    def of(cls, order: NDArray, people: NDArray, times: NDArray, codes: NDArray, showings: Showings) -> Pairs:
        """Pair each visit in the ``order`` with the same person's next, unless that only repeats it."""
        shown = pd.Series(codes[order]).where(codes[order] != NO_STATE)
        last_shown = shown.ffill().to_numpy(dtype=int, na_value=NO_STATE)
        paired = people[order[:-1]] == people[order[1:]]
        before, after, last_shown = order[:-1][paired], order[1:][paired], last_shown[:-1][paired]
        first, second = codes[before], codes[after]
        was_there = showings.exact[last_shown] & (showings.states[last_shown] & showings.states[second]).any(axis=1)
        entered = showings.exact[second] & ~was_there
        pairs = cls(before, after, first, second, times[before], times[after], entered, people[before])
        return pairs.take((pairs.gaps > 0) | (first != second))

    def __len__(self) -> int:
        return len(self.before)

    @property
    def gaps(self) -> NDArray:
        return self.ends - self.starts

    def take(self, chosen: NDArray) -> Pairs:
        return Pairs(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def going_on(self, usable: NDArray, showings: Showings) -> tuple[NDArray, NDArray]:
        """Return which pairs can be used, and which of them go on from the pair before.

        A history begins again after a pair that is not ``usable``, and only at a visit that shows one state.
        """
        opens = np.append(True, (self.people[1:] != self.people[:-1]) | ~usable[:-1])
        may_begin = pd.Series(showings.first_states[self.first] != CONTINUES)
        used = usable & may_begin.groupby(np.cumsum(opens)).cummax().to_numpy()
        return used, used & ~opens & np.append(False, used[:-1])

    def intervals(self, goes_on: NDArray, showings: Showings, chain: PersonChain) -> Intervals:
        entered = self.entered[:, np.newaxis]
        return Intervals.of(
            starts=self.starts,
            ends=self.ends,
            first_states=np.where(goes_on, CONTINUES, showings.first_states[self.first]),
            seen=showings.states[self.second] & ~entered,
            made=showings.entering(chain)[self.second] & entered,
            rows=self.before,
        )
