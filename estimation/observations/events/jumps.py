"""Telling transitions from a log that records the states after each event."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.language.model import Model

_STILL, _FORBIDDEN = -1, -2
_MOST_TRIES = 100_000


class Jumps:
    def __init__(self, model: Model, recorded: list[str], file: str) -> None:
        self.recorded, self.file, self.names = recorded, file, list(model.transitions)
        self.columns = np.array([list(model.states).index(state) for state in recorded])
        self.changes = model.stoichiometry[:, self.columns].astype(float)
        if unseen := [name for name, change in zip(self.names, self.changes, strict=True) if not change.any()]:
            cause = f"the columns {listed(recorded)} would not show an event of {listed(unseen)}."
            raise InputError.at(file, cause, "Add a column for each state, or one named 'transition'.")

    def tell(
        self, owners: NDArray, times: NDArray, states: NDArray, rows: NDArray, initial: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Return the indices of the rows that are events, and their transitions. The rows come by run and time.

        A run's row at time 0 is put into ``initial``.
        """
        opens = np.diff(owners, prepend=-1) != 0
        conflicting = ~opens & (times == 0) & (states != np.roll(states, 1, axis=0)).any(axis=1)
        if conflicting.any():
            i = conflicting.argmax()
            place, cause = f"{self.file}, rows {rows[i - 1]}, {rows[i]}", "two rows give different states at time 0."
            raise InputError.at(place, cause, "Keep the initial state alone there.")
        initial[np.ix_(owners[opens & (times == 0)], self.columns)] = states[opens & (times == 0)]
        order = np.arange(len(times))

        def before() -> NDArray:
            return np.where(
                opens[:, np.newaxis], initial[np.ix_(owners, self.columns)], np.roll(states[order], 1, axis=0)
            )

        fired = self._identify(states - before())
        edges = np.append(np.flatnonzero(opens | (np.diff(times, prepend=-1) != 0)), len(times))
        if (fired == _FORBIDDEN).any():
            for first, last in np.column_stack([edges[:-1], edges[1:]])[np.diff(edges) > 1]:
                start = initial[owners[first], self.columns] if opens[first] else states[order[first - 1]]
                order[first:last] = first + self._chain(start, states[first:last])
        jumps = states[order] - before()
        fired = self._identify(jumps)
        self._refuse_unclear(jumps, fired, rows[order])
        return order[fired >= 0], fired[fired >= 0]

    def _refuse_unclear(self, jumps: NDArray, fired: NDArray, rows: NDArray) -> None:
        """Raise at the first jump that no transition makes, or that several do."""
        twinned = (self.changes[:, np.newaxis] == self.changes).all(axis=2)
        has_twin = twinned.sum(axis=1) > 1
        unclear = (fired == _FORBIDDEN) | ((fired >= 0) & has_twin[np.maximum(fired, 0)])
        if not unclear.any():
            return
        i = unclear.argmax()
        jump = listed(f"{state} {change:+.0f}" for state, change in zip(self.recorded, jumps[i], strict=True) if change)
        place = f"{self.file}, row {rows[i]}"
        if fired[i] == _FORBIDDEN:
            remedy = "Give a row for every event, and start each run with its state at time 0."
            raise InputError.at(place, f"no transition of the model makes the jump {jump}.", remedy)
        cause = f"the jump {jump} could be any of {listed(np.array(self.names)[twinned[fired[i]]])}."
        raise InputError.at(place, cause, "Add a column 'transition' that says which it was.")

    def _identify(self, jumps: NDArray) -> NDArray:
        fired = np.where(jumps.any(axis=1), _FORBIDDEN, _STILL)
        for k, change in enumerate(self.changes):
            fired[(jumps == change).all(axis=1)] = k
        return fired

    def _chain(self, start: NDArray, states: NDArray) -> NDArray:
        """Order rows that share a time so that each follows from the last, or else leave them as they are."""
        moves = {tuple(change) for change in self.changes} | {(0.0,) * len(start)}
        if all(tuple(jump) in moves for jump in np.diff(states, axis=0, prepend=[start])):
            return np.arange(len(states))
        holders = pd.Series(range(len(states))).groupby(list(map(tuple, states)).__getitem__).agg(list).to_dict()
        stack: list[tuple[int, ...]] = [()]
        for _ in range(_MOST_TRIES):
            if not stack:
                break
            chain = stack.pop()
            if len(chain) == len(states):
                return np.array(chain)
            last_state = states[chain[-1]] if chain else start
            for move in sorted(moves, key=lambda move: (not any(move), move)):
                unused = [i for i in holders.get(tuple(last_state + move), []) if i not in chain]
                if unused:
                    stack.append((*chain, unused[0]))
        return np.arange(len(states))
