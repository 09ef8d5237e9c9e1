"""Numbers by level from a file. Counts are added up; rates and shares are averaged."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.language.arrays import joining
from simulators.language.arrays.array_reader import ArrayReader
from simulators.language.arrays.file_keys import MATRIX_KEYS, POPULATION
from simulators.language.arrays.joining import Pieces
from simulators.reading.texts import words

_RATE_WORDS = re.compile(
    r"rates?|shares?|percent\w*|pct|proportions?|fractions?|prob\w*|risks?|ratios?|per|mean|coverage"
)


class VectorReader(ArrayReader):
    def _read_keys(self) -> None:
        self._combine = self.entry.choice("combine", ("sum", "mean"), "a way to join groups")
        self._is_population = POPULATION.fullmatch(self.name.lower()) is not None
        for key in MATRIX_KEYS:
            if key in self.entry:
                remedy = f'Remove it, or write by = ["{self.by[0]}", "{self.by[0]}"].'
                self.entry.complain(key, f"{key!r} is for a matrix, with one dimension twice.", remedy)

    def _counts_people(self) -> bool:
        return self._is_population or self._combine == "sum"

    def _by_level(self) -> NDArray:
        pieces = self._pieces(self.cells)
        values, axes = joining.values_of_pieces(self.cells, pieces), range(len(pieces))
        joined = [axis for axis in axes if pieces[axis].is_joined]
        split = [axis for axis in axes if pieces[axis].split]
        if not (joined or split):
            return joining.summed(values, pieces, axes)
        if (self._combine or self._evident_way_to_combine(values)) == "mean":
            people = self._weights(pieces, None, joined, "to weight the mean") if joined else np.ones(1)
            self._notes.append("A level has the mean of the file's groups in it, weighted by their people.")
            return joining.averaged(values, pieces, axes, people)
        for axis in split:
            values = joining.shared_out(values, pieces[axis], axis, self._shares_of_counts(pieces, axis))
        self._notes.append("A level has the sum of the file's groups in it.")
        return joining.summed(values, pieces, axes)

    def _evident_way_to_combine(self, values: NDArray) -> str:
        """Only what is plainly a count of people is added up unasked."""
        names = [word for name in (self.name, self.cells.column) for word in words(name)]
        is_rate = any(map(_RATE_WORDS.fullmatch, names)) or "%" in self.cells.column
        is_people = self.entry.path[:1] == ("states",) or POPULATION.fullmatch(self.cells.column.lower())
        if not is_rate and (self._is_population or (is_people and not np.any(values % 1))):
            return "sum"
        cause = f"the groups in {self.source.name} are not the model's levels, and may hold counts or rates."
        remedy = (
            'For counts, add combine = "sum". For rates or shares, add combine = "mean", and population = '
            '"population.csv" to weight it.'
        )
        raise InputError.at(self.entry.place(), cause, remedy)

    def _shares_of_counts(self, pieces: Sequence[Pieces], axis: int) -> NDArray:
        labels = pieces[axis].split
        if "population" in self.entry:
            self._say_split(labels, "Each count is shared in proportion to the population.")
            return self._weights(pieces, None, [axis], "to split a band")
        even = joining.evenly_by_year(self.cells, pieces[axis], axis)
        if not self._may_split:
            cause = f"{listed(map(repr, labels))} in {self.source.name} would have to be split to fit the levels."
            remedy = (
                "Use levels that end where the file's bands do, or add split = true to share a count evenly by year."
            )
            raise InputError.at(self.entry.place(), cause, remedy)
        self._say_split(labels, "Each count is shared evenly over its years.")
        return even
