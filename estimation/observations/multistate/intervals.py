"""People's follow-up as intervals, and the states in which they can be during each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate.chain import GONE, PersonChain

CONTINUES = -1


@dataclass(frozen=True)
class Intervals:
    """Each person's are together, and in order. Every field has an entry or a row for each interval.

    Attributes
    ----------
    first_states
        The chain's state at its start; or CONTINUES, where it goes on from the interval before.
    seen, made
        What is known at its end: the person is in one of these states, or has just made one of these moves.
    weights
        1; or −1, in the intervals of something on which the likelihood is conditioned.
    rows
        The index of the row whose covariates hold in it.
    covariates
        A column for each effect, as :meth:`Effect.scaled` gives it.
    strata
        An index among the chain's.
    """

    starts: NDArray
    ends: NDArray
    first_states: NDArray
    seen: NDArray
    made: NDArray
    weights: NDArray
    rows: NDArray
    covariates: NDArray
    strata: NDArray

    @classmethod
    def of(
        cls, starts: NDArray, ends: NDArray, first_states: NDArray, seen: NDArray, made: NDArray, rows: NDArray
    ) -> Intervals:
        count = len(starts)
        no_covariates, one_stratum = np.empty((count, 0)), np.zeros(count, dtype=int)
        return cls(starts, ends, first_states, seen, made, np.ones(count), rows, no_covariates, one_stratum)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, chosen: NDArray) -> Intervals:
        return Intervals(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def cut(self, cuts: NDArray, offsets: NDArray | float = 0.0) -> Intervals:
        """Divide each wherever its time plus its offset, which may be an age, passes one of the sorted ``cuts``."""
        offsets = np.broadcast_to(offsets, self.starts.shape)
        first = np.searchsorted(cuts, self.starts + offsets, side="right")
        counts = np.maximum(np.searchsorted(cuts, self.ends + offsets) - first, 0) + 1
        pieces, owners, places = self._divided(counts)
        following = np.append(cuts, np.inf)[first[owners] + places] - offsets[owners]
        ends = np.where(places == counts[owners] - 1, pieces.ends, np.clip(following, pieces.starts, pieces.ends))
        return replace(pieces, starts=np.where(places == 0, pieces.starts, np.roll(ends, 1)), ends=ends)

    def with_moves_apart(self) -> Intervals:
        """Give each move that was seen an interval of no length, so that it can have the rates of that very time."""
        pieces, _, places = self._divided(1 + self.made.any(axis=1))
        return replace(pieces, starts=np.where(places == 0, pieces.starts, pieces.ends))

    def _divided(self, counts: NDArray) -> tuple[Intervals, NDArray, NDArray]:
        """Repeat each so often, with nothing seen between the pieces. Also return each piece's interval and place."""
        owners = np.repeat(np.arange(len(self)), counts)
        places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
        pieces, is_inner = self.take(owners), (places < counts[owners] - 1)[:, np.newaxis]
        first_states = np.where(places == 0, pieces.first_states, CONTINUES)
        pieces = replace(pieces, first_states=first_states, seen=pieces.seen | is_inner, made=pieces.made & ~is_inner)
        return pieces, owners, places


class Possibilities(NamedTuple):
    """As [interval, state], whether a person can be there ``during`` it, and ``after`` what is seen at its end."""

    during: NDArray
    after: NDArray


def given_the_past(intervals: Intervals, chain: PersonChain) -> Possibilities:
    """``after`` has a last column for those who are GONE. Where a whole row is false, the model forbids the data."""
    count = len(chain.states)
    during, after = np.zeros((len(intervals), count), dtype=bool), np.zeros((len(intervals), count + 1), dtype=bool)
    arrivals = np.eye(count + 1, dtype=bool)[chain.targets]
    for place, chosen in enumerate(_by_place(intervals)):
        if place == 0:
            before = np.eye(count, dtype=bool)[intervals.first_states[chosen]]
        else:  # one mistake should not make all the later rows look wrong
            before = after[chosen - 1, :count] | ~after[chosen - 1].any(axis=1, keepdims=True)
        has_length = (intervals.ends[chosen] > intervals.starts[chosen])[:, np.newaxis]
        during[chosen] = np.where(has_length, before @ chain.reachable, before)
        after[chosen] = (intervals.made[chosen] & during[chosen][:, chain.sources]) @ arrivals
        after[chosen, :count] |= during[chosen] & intervals.seen[chosen]
    return Possibilities(during, after)


def given_everything(intervals: Intervals, chain: PersonChain) -> Possibilities:
    """Like :func:`given_the_past`, without the states from which the rest of the history could not follow."""
    during, after = given_the_past(intervals, chain)
    departures = np.eye(len(chain.states), dtype=bool)[chain.sources]
    for place, chosen in reversed(list(enumerate(_by_place(intervals)))):
        ending = after[chosen, :GONE] & intervals.seen[chosen]
        ending |= (intervals.made[chosen] & after[chosen][:, chain.targets]) @ departures
        has_length = (intervals.ends[chosen] > intervals.starts[chosen])[:, np.newaxis]
        during[chosen] &= np.where(has_length, ending @ chain.reachable.T, ending)
        if place > 0:
            after[chosen - 1, :GONE] &= during[chosen]
            after[chosen - 1, GONE] = False
    return Possibilities(during, after)


def _by_place(intervals: Intervals) -> Iterator[NDArray]:
    """Yield the indices of the intervals that have a first state, then of those that follow them, and so on."""
    continues = np.append(intervals.first_states == CONTINUES, False)
    chosen = np.flatnonzero(~continues[:-1])
    while len(chosen):
        yield chosen
        chosen = chosen[continues[chosen + 1]] + 1
