"""Reading one entry's file: which numbers add up and which are averaged, and what is then done to a matrix."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.language.arrays import joining
from simulators.language.arrays.bands import Band
from simulators.language.arrays.cells import Cells, read_cells
from simulators.language.arrays.file_keys import MATRIX_KEYS, SOURCE_KEYS
from simulators.language.arrays.joining import Pieces
from simulators.language.arrays.layouts import POPULATION
from simulators.language.arrays.matching import match_levels
from simulators.language.arrays.populations import Population
from simulators.language.arrays.reciprocity import leading_eigenvalue, made_reciprocal, reciprocity_warnings
from simulators.language.arrays.sources import Source, are_positions
from simulators.language.sections import Section
from simulators.reading.texts import words

_RATE_WORDS = re.compile(
    r"rates?|shares?|percent\w*|pct|proportions?|fractions?|prob\w*|risks?|ratios?|per|mean|coverage"
)
_SINGLE_YEARS_FROM = 70  # rows of a matrix with no labels: no survey has so many wider bands


class ArrayReader:
    def __init__(
        self, entry: Section, by: tuple[str, ...], dimensions: Mapping[str, Sequence[str]], folder: Path
    ) -> None:
        self.entry, self.by, self.dimensions, self.folder = entry, by, dimensions, folder
        self.name = entry.path[-1] if entry.path else "the array"
        self.is_judged = False
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._flags = {
            key: bool(entry.flag(key)) for key in ("transpose", "reciprocal", "normalize", "per_capita", "split")
        }
        self._combine = entry.choice("combine", ("sum", "mean"), "a way to join groups")
        self._scale = entry.number("scale", positive=True) or 1.0
        self._labels, self._band_width = entry.texts("labels"), entry.count("band_width")
        self._is_matrix = len(set(by)) < len(by)
        self._check_keys()
        self.source = Source.of(entry, folder)
        self._is_population = not self._is_matrix and POPULATION.fullmatch(self.name.lower()) is not None
        are_people = self._is_population or self._combine == "sum"
        self.cells = read_cells(self.source, by, dimensions, are_people=are_people)

    def values(self) -> NDArray:
        return self._scale * (self._matrix() if self._is_matrix else self._vector())

    def warnings(self) -> tuple[str, ...]:
        warnings = [*self.cells.record.warnings, *(f"{self.source.name}: {text}" for text in self._warnings)]
        if population := vars(self).get("population"):
            warnings += [*population.cells.record.warnings, *population.warnings]
        return tuple(f"{self.name}: {text}" for text in dict.fromkeys(warnings))

    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([f"Read from {self.source.name}.", *self.cells.record.notes, *self._notes]))

    @functools.cached_property
    def population(self) -> Population | None:
        """The entry's ``population``, or else a column of that name in the file itself."""
        if self.entry.is_table("population"):
            section = self.entry.table("population")
            section.allow(SOURCE_KEYS)
            source = Source.of(section, self.folder)
        elif "population" in self.entry:
            data = {"file": self.entry.data["population"]}
            source = Source.of(replace(self.entry, data=data, path=(*self.entry.path, "population")), self.folder)
        else:
            headers = self.source.table(self._is_matrix).headers
            own = [name for name in headers if name.lower().startswith("pop") and POPULATION.fullmatch(name.lower())]
            if len(own) != 1 or own[0] == self.cells.column or self.source.sum_over or self._is_long_matrix():
                return None
            where = {name: values[:1] for name, values in self.source.where.items()}
            source = replace(self.source, column=own[0], where=where)
        cells = read_cells(source, list(dict.fromkeys(self.by)), self.dimensions, are_people=True, optional=True)
        return Population(cells, self.source.levels, self._flags["split"])

    def _is_long_matrix(self) -> bool:
        return self._is_matrix and bool(self.cells.column)

    def _check_keys(self) -> None:
        if self._is_matrix and "combine" in self.entry:
            cause = "a matrix is always joined in one way: its rows are averaged, and its columns added up."
            self.entry.complain("combine", cause, "Remove 'combine'.")
        for key in MATRIX_KEYS:
            if key in self.entry and not self._is_matrix:
                remedy = f'Remove it, or write by = ["{self.by[0]}", "{self.by[0]}"].'
                self.entry.complain(key, f"{key!r} is for a matrix, with one dimension twice.", remedy)
        if len(self.by) - len(set(self.by)) > 1:
            self.entry.complain("by", "a file can give only one dimension twice.", "Give each matrix its own entry.")
        for dimension in self.entry.table("strata").data:
            if dimension not in self.by:
                self.entry.complain("strata", f"{dimension!r} is not in 'by'.", f"Choose from: {listed(self.by)}.")

    def _pieces(self, cells: Cells) -> list[Pieces]:
        pieces = joining.pieces_of(cells, self.dimensions, self.source.levels)
        self._warnings += [text for axis in pieces for text in axis.match.warnings()]
        return pieces

    def _weights(self, pieces: Sequence[Pieces], without: int | None, needed: Sequence[int], why: str) -> NDArray:
        """Return the people in each piece. They must be known along the axes ``needed``."""
        population = self._needed_population(why)
        for axis in needed:
            if self.by[axis] not in population.cells.axes:
                cause = (
                    f"{population.cells.source.name} does not give people by {self.by[axis]}, which is needed {why}."
                )
                raise InputError.at(self.entry.place("population"), cause, "Use a population that does.")
        return population.people([None if i == without else (self.by[i], axis.names) for i, axis in enumerate(pieces)])

    def _needed_population(self, why: str) -> Population:
        if self.population is None:
            cause = f"a population is needed {why}."
            remedy = 'Add population = "population.csv", with a file that has the people in each group of this one.'
            raise InputError.at(self.entry.place(), cause, remedy)
        return self.population

    def _say_split(self, labels: Sequence[str], rule: str) -> None:
        text = f"{listed(map(repr, labels))} must be split to fit the levels. {rule}"
        if self._flags["split"]:
            self._notes.append(text)
        else:
            self._warnings.append(f"{text} If that is acceptable, add split = true.")

    def _vector(self) -> NDArray:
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
        if not self._flags["split"]:
            cause = f"{listed(map(repr, labels))} in {self.source.name} would have to be split to fit the levels."
            remedy = (
                "Use levels that end where the file's bands do, or add split = true to share a count evenly by year."
            )
            raise InputError.at(self.entry.place(), cause, remedy)
        self._say_split(labels, "Each count is shared evenly over its years.")
        return even

    def _matrix(self) -> NDArray:
        cells = self._with_labels(self.cells)
        if self._flags["transpose"]:
            cells = cells.transposed()
        assert cells.pair is not None
        line = "column" if self._flags["transpose"] else "row"
        self._notes.append(f"A {line} of the file is read as the contacts that one person has with each group.")
        matrices = np.moveaxis(self._joined_matrix(cells, is_said=True), cells.pair, (-2, -1)).copy()
        if np.any(matrices < 0) and (self._flags["reciprocal"] or self._flags["normalize"]):
            raise InputError.at(self.entry.place(), f"{self.source.name} has contacts below zero.", "Correct them.")
        if self._flags["reciprocal"]:
            self._needed_population("to make the matrix reciprocal")
        if self.population is not None and self.by[cells.pair[0]] in self.population.cells.axes:
            self._judge(cells, matrices, self.population)
        if self._flags["normalize"]:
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
        remedy = "remove 'transpose'" if self._flags["transpose"] else "add transpose = true"
        for index in np.ndindex(matrices.shape[:-2]):
            self._warnings += reciprocity_warnings(
                matrices[index],
                transposed[index],
                people[index],
                self.dimensions[self.by[rows]],
                mended=self._flags["reciprocal"],
                remedy=remedy,
            )
            if self._flags["reciprocal"]:
                matrices[index] = made_reciprocal(matrices[index], people[index])
                self._notes.append("It is made reciprocal.")
        self.is_judged = True

    def _joined_matrix(self, cells: Cells, is_said: bool) -> NDArray:
        assert cells.pair is not None
        rows, columns = cells.pair
        pieces = self._pieces(cells)
        values = joining.values_of_pieces(cells, pieces)
        others = [axis for axis in range(values.ndim) if axis != columns]
        if self._flags["per_capita"]:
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
