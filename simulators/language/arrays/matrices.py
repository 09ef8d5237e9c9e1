"""A contact matrix in a model's levels: row i holds the contacts of one person of group i with each group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError
from simulators.language.arrays import joining
from simulators.language.arrays.array_reader import ArrayReader
from simulators.language.arrays.bands import Band
from simulators.language.arrays.cells import Cells
from simulators.language.arrays.joining import Pieces
from simulators.language.arrays.matching import match_levels
from simulators.language.arrays.populations import Population
from simulators.language.arrays.reciprocity import leading_eigenvalue, made_reciprocal, reciprocity_warnings
from simulators.language.arrays.sources import are_positions

_SINGLE_YEARS_FROM = 70  # rows of a matrix with no labels: no survey has so many wider bands


class MatrixReader(ArrayReader):
    def _read_keys(self) -> None:
        entry = self.entry
        self._transpose, self._per_capita = bool(entry.flag("transpose")), bool(entry.flag("per_capita"))
        self._reciprocal, self._normalize = bool(entry.flag("reciprocal")), bool(entry.flag("normalize"))
        self._labels, self._band_width = entry.texts("labels"), entry.count("band_width")
        if "combine" in entry:
            cause = "a matrix is always joined in one way: its rows are averaged, and its columns added up."
            entry.complain("combine", cause, "Remove 'combine'.")
        if len(self.by) - len(set(self.by)) > 1:
            entry.complain("by", "only one dimension can be there twice.", "Give each matrix its own entry.")

    def _by_level(self) -> NDArray:
        cells = self._with_labels(self.cells)
        if self._transpose:
            cells = cells.transposed()
        assert cells.pair is not None
        line = "column" if self._transpose else "row"
        self._notes.append(f"A {line} is read as the contacts that one person has with each group.")
        matrices = np.moveaxis(self._joined_matrix(cells, is_said=True), cells.pair, (-2, -1)).copy()
        if np.any(matrices < 0) and (self._reciprocal or self._normalize):
            raise InputError.at(self.entry.place(), f"{self.source.name} has contacts below zero.", "Correct them.")
        if self._reciprocal:
            self._needed_population("to make the matrix reciprocal")
        # With no population of its own, it is judged later, by how the model uses it.
        population = self.population if "population" in self.entry else self._population_if_read
        if population is not None and self.by[cells.pair[0]] in population.cells.axes:
            self._judge(cells, matrices, population)
        elif self._reciprocal:
            cause = f"the population is not by {self.by[cells.pair[0]]}, so the matrix cannot be made reciprocal."
            raise InputError.at(self.entry.place("reciprocal"), cause, "Give one that is, with 'population'.")
        if self._normalize:
            for index in np.ndindex(matrices.shape[:-2]):
                eigenvalue = leading_eigenvalue(matrices[index])
                if eigenvalue == 0:
                    cause = "the matrix has a leading eigenvalue of 0, so it cannot be scaled to 1."
                    raise InputError.at(self.entry.place("normalize"), cause, "Check the file, or remove 'normalize'.")
                matrices[index] /= eigenvalue
                self._notes.append(f"It is divided by its leading eigenvalue, {eigenvalue:.4g}.")
        return np.moveaxis(matrices, (-2, -1), cells.pair)

    def _judge(self, cells: Cells, matrices: NDArray, population: Population) -> None:
        """Compare ``matrices`` with the population, and make them reciprocal in place if that is asked for."""
        assert cells.pair is not None
        rows, columns = cells.pair
        groups = [None if i == columns else (name, self.dimensions[name]) for i, name in enumerate(self.by)]
        people = np.moveaxis(population.people(groups, are_levels=True), cells.pair, (-2, -1))
        people = np.broadcast_to(people, matrices.shape)[..., 0]
        transposed = np.moveaxis(self._joined_matrix(cells.transposed(), is_said=False), cells.pair, (-2, -1))
        remedy = "remove 'transpose'" if self._transpose else "add transpose = true"
        for index in np.ndindex(matrices.shape[:-2]):
            doubts = reciprocity_warnings(
                matrices[index],
                transposed[index],
                people[index],
                self.dimensions[self.by[rows]],
                mended=self._reciprocal,
                remedy=remedy,
            )
            self._warnings += doubts
            self.is_doubted |= bool(doubts)
            if self._reciprocal:
                matrices[index] = made_reciprocal(matrices[index], people[index])
                self._notes.append("It is made reciprocal.")

    def _joined_matrix(self, cells: Cells, is_said: bool) -> NDArray:
        assert cells.pair is not None
        rows, columns = cells.pair
        pieces = self._pieces(cells)
        self._check_same_ages(pieces[rows], pieces[columns])
        values = joining.values_of_pieces(cells, pieces)
        others = [axis for axis in range(values.ndim) if axis != columns]
        if self._per_capita:
            values = values * self._weights(pieces, rows, [columns], "for 'per_capita'")
        elif split := pieces[columns].split:
            values = joining.shared_out(
                values, pieces[columns], columns, self._weights(pieces, rows, [columns], "to split a band")
            )
            if is_said:
                rule = "Its people are taken to have the same contacts, and contacts with it are shared by population."
                self._say_split(split, rule)
        values = joining.summed(values, pieces, [columns])
        joined = [axis for axis in others if pieces[axis].is_joined]
        if not joined:
            return joining.summed(values, pieces, others)
        why = f"to join the {len(cells.labels[joined[0]])} groups of {self.source.name} into the model's levels"
        self._notes.append("In joining its groups, rows are averaged by population and columns are added up.")
        return joining.averaged(values, pieces, others, self._weights(pieces, columns, joined, why))

    def _check_same_ages(self, rows: Pieces, columns: Pieces) -> None:
        """A last row or column that is lost leaves no gap to show it."""
        last_row, last_column = (max(axis.match.label_bands.values(), default=None) for axis in (rows, columns))
        if not (last_row and last_column) or last_row.high == last_column.high:
            return
        if min(last_row.high, last_column.high) < max(rows.match.level_bands.values()).high:
            cause = f"the matrix's rows end with {last_row}, and its columns with {last_column}."
            raise InputError.at(self.entry.place(), cause, f"Check that {self.source.name} is whole.")

    def _with_labels(self, cells: Cells) -> Cells:
        """Name the groups of a matrix whose rows or columns are only numbered."""
        assert cells.pair is not None
        levels, labels = self.dimensions[self.by[cells.pair[0]]], list(cells.labels)
        given = [labels[axis] for axis in cells.pair]
        is_numbered = [are_positions(texts) and set(texts) != set(levels) for texts in given]
        if not (any(is_numbered) or self._labels or self._band_width):
            return cells
        size = len(given[0])
        if len(given[1]) != size:
            cause = f"{self.source.name} has {size} rows and {len(given[1])} columns, so it is not square."
            raise InputError.at(self.entry.place(), cause, "Give it one row and one column for each group.")
        if not all(is_numbered) and not (self._labels or self._band_width):
            names = given[is_numbered.index(False)]
        else:
            names = list(self._labels_for(size, levels, cells.pair[0]))
            self._notes.append(f"Its {size} rows and columns are taken as {names[0]}, ..., {names[-1]}, in that order.")
        for axis in cells.pair:
            labels[axis] = list(names)
        return replace(cells, labels=tuple(labels))

    def _labels_for(self, size: int, levels: Sequence[str], axis: int) -> Sequence[str]:
        if self._labels:
            if len(set(self._labels)) != size or len(self._labels) != size:
                cause = f"{self.source.name} has {size} rows, and there are {len(set(self._labels))} different labels."
                raise InputError.at(self.entry.place("labels"), cause, "Give one label for each row.")
            return self._labels
        if self._band_width is None and size == len(levels):
            return levels
        if self._band_width is None and self.population and self.by[axis] in self.population.cells.axes:
            people = self.population.cells
            match = match_levels(people.labels[people.axes.index(self.by[axis])], levels, people.source.levels)
            bands = sorted(
                match.label_bands[label] for label in [*match.touched, *match.outside] if label in match.label_bands
            )
            if len(bands) == size:
                return list(map(str, bands))
        if self._band_width is None and size < _SINGLE_YEARS_FROM:
            cause = f"{self.source.name} has no labels, and its {size} rows are not the model's {len(levels)} levels."
            remedy = 'Say what they are: band_width = 5 for 0-4, 5-9 and so on; or labels = ["0-4", "5-17", ...].'
            raise InputError.at(self.entry.place(), cause, remedy)
        width = self._band_width or 1
        return [*(str(Band(i * width, (i + 1) * width)) for i in range(size - 1)), str(Band((size - 1) * width))]
