"""The matrices F and V entry by entry, with a contact matrix kept whole, so that large ones are quick to apply."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.reproduction.matrices import NEGLIGIBLE_RATE, Matrices

type Entries = dict[tuple[int, int], Any]  # each is one number for all cases, or an array with one for each


@dataclass
class MixedInfections:
    """A part of F: each cause's rate, then the matrix of ``weights``, and then each target's factor.

    Attributes
    ----------
    causes
        A column of the weights, a state, and its rate per person.
    targets
        A row of the weights, the state that it fills, and its factor.
    """

    weights: NDArray
    causes: list[tuple[int, int, Any]] = field(default_factory=list)
    targets: list[tuple[int, int, Any]] = field(default_factory=list)

    @cached_property
    def is_nonnegative(self) -> bool:
        return not (np.any(self.weights < 0) or any(np.any(rate < 0) for *_, rate in self.causes))


@dataclass
class SparseMatrices:
    """Like :class:`Matrices`, for ``count`` cases. A vector over the ``size`` states is an array of [state, case]."""

    size: int
    count: int
    new: Entries = field(default_factory=dict)
    moves: Entries = field(default_factory=dict)
    imports: dict[int, Any] = field(default_factory=dict)
    mixed: list[MixedInfections] = field(default_factory=list)

    def add_new(self, row: int, column: int, rate: Any) -> None:
        self.new[row, column] = self.new.get((row, column), 0.0) + rate

    def add_move(self, row: int, column: int, rate: Any) -> None:
        self.moves[row, column] = self.moves.get((row, column), 0.0) + rate

    def add_imports(self, row: int, rate: Any) -> None:
        self.imports[row] = self.imports.get(row, 0.0) + rate

    def of_cases(self, cases: NDArray) -> SparseMatrices:
        return self._changed(lambda value: value[cases] if np.ndim(value) else value, len(cases))

    def among(self, states: list[int]) -> SparseMatrices:
        """Return the rows and columns of these states."""
        places = {state: place for place, state in enumerate(states)}
        new, moves = (
            {(places[i], places[j]): rate for (i, j), rate in entries.items() if i in places and j in places}
            for entries in (self.new, self.moves)
        )
        mixed = []
        for part in self.mixed:
            causes, targets = (
                [(index, places[state], rate) for index, state, rate in ends if state in places]
                for ends in (part.causes, part.targets)
            )
            if causes and targets:
                mixed.append(MixedInfections(part.weights, causes, targets))
        return SparseMatrices(len(states), self.count, new, moves, {}, mixed)

    def by_pattern(self) -> Iterator[tuple[NDArray, SparseMatrices]]:
        """Yield each set of cases in which the same rates are negligible, with their matrices."""
        marks = [np.abs(rate) <= NEGLIGIBLE_RATE for rate in self._rates() if np.ndim(rate)]
        marks = [mark for mark in marks if mark.any() and not mark.all()]
        if not marks:
            yield np.arange(self.count), self
            return
        patterns = np.unique(np.packbits(marks, axis=0), axis=1, return_inverse=True)[1].ravel()
        for pattern in range(patterns.max() + 1):
            cases = np.flatnonzero(patterns == pattern)
            yield cases, self.of_cases(cases)

    def is_ordinary(self) -> NDArray:
        """Mark the cases whose rates are all numbers, and in which no state takes people out of another."""
        ordinary = np.ones(self.count, dtype=bool)
        for rate in self._rates():
            ordinary &= np.isfinite(rate)
        for rate in (*self.new.values(), *(-rate for (i, j), rate in self.moves.items() if i != j)):
            ordinary &= rate >= 0
        return ordinary

    def new_infections(self, people: NDArray) -> NDArray:
        """Return F·people."""
        infections = np.zeros_like(people)
        for (row, column), rate in self.new.items():
            infections[row] += rate * people[column]
        for part in self.mixed:
            met = np.zeros((part.weights.shape[1], self.count))
            for column, state, rate in part.causes:
                met[column] += rate * people[state]
            forces = part.weights @ met
            for row, state, factor in part.targets:
                infections[state] += factor * forces[row]
        return infections

    def dense(self) -> Matrices:
        new, moves = np.zeros((2, self.count, self.size, self.size))
        for matrix, entries in ((new, self.new), (moves, self.moves)):
            for (row, column), rate in entries.items():
                matrix[:, row, column] = rate
        for part in self.mixed:
            forces = np.zeros((self.count, len(part.weights), self.size))
            for column, state, rate in part.causes:
                forces[:, :, state] += np.multiply.outer(rate, part.weights[:, column])
            for row, state, factor in part.targets:
                new[:, state] += np.reshape(factor, (-1, 1)) * forces[:, row]
        return Matrices(new, moves, self.dense_imports())

    def dense_imports(self) -> NDArray:
        imports = np.zeros((self.count, self.size))
        for row, rate in self.imports.items():
            imports[:, row] = rate
        return imports

    def _rates(self) -> Iterator[Any]:
        yield from (*self.new.values(), *self.moves.values())
        yield from (rate for part in self.mixed for *_, rate in (*part.causes, *part.targets))

    def _changed(self, change: Callable[[Any], Any], count: int) -> SparseMatrices:
        new, moves = ({key: change(rate) for key, rate in entries.items()} for entries in (self.new, self.moves))
        mixed = []
        for part in self.mixed:
            causes, targets = ([(i, j, change(rate)) for i, j, rate in ends] for ends in (part.causes, part.targets))
            mixed.append(MixedInfections(part.weights, causes, targets))
        imports = {row: change(rate) for row, rate in self.imports.items()}
        return SparseMatrices(self.size, count, new, moves, imports, mixed)


class Stays:
    """Solves (V + shift)·x = b in every case at once, by elimination among the entries that are not zero.

    V needs no pivoting, since people only move between states or leave them. ``everyone_leaves`` marks the cases in
    which that holds, so that x is at least zero wherever b is.
    """

    def __init__(self, matrices: SparseMatrices, shift: Any = 0.0) -> None:
        rows: list[dict[int, Any]] = [{state: shift} for state in range(matrices.size)]
        for (row, column), rate in matrices.moves.items():
            rows[row][column] = rows[row].get(column, 0.0) + rate
        self._multiples: list[tuple[int, int, Any]] = []
        for state, row_entries in enumerate(rows):
            while (earlier := min(row_entries)) < state:
                multiple = row_entries.pop(earlier) / rows[earlier][earlier]
                self._multiples.append((state, earlier, multiple))
                for column, rate in rows[earlier].items():
                    if column != earlier:
                        row_entries[column] = row_entries.get(column, 0.0) - multiple * rate
        self._pivots = np.array([np.broadcast_to(row.pop(state), matrices.count) for state, row in enumerate(rows)])
        self._later = [(state, row) for state, row in enumerate(rows) if row][::-1]
        self.everyone_leaves = (self._pivots > 0).all(axis=0)

    def of(self, arrivals: NDArray) -> NDArray:
        """Return the time that these arrivals spend in each state."""
        times = arrivals.copy()
        for state, earlier, multiple in self._multiples:
            times[state] -= multiple * times[earlier]
        times /= self._pivots
        for state, row in self._later:
            times[state] -= sum(rate * times[column] for column, rate in row.items()) / self._pivots[state]
        return times
