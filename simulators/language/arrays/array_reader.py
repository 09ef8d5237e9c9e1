"""What the readers of vectors and of matrices share: the numbers, their weights, and what is said of them."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.language.arrays import joining
from simulators.language.arrays.cells import Cells, read_cells
from simulators.language.arrays.file_keys import POPULATION, SOURCE_KEYS, ModelPopulation
from simulators.language.arrays.joining import Pieces
from simulators.language.arrays.populations import Population
from simulators.language.arrays.sources import Source
from simulators.language.sections import Section


class ArrayReader(ABC):
    """Reads one entry. Its numbers are those of its file, or those that are ``typed`` by the model's levels."""

    def __init__(
        self,
        entry: Section,
        by: tuple[str, ...],
        dimensions: Mapping[str, Sequence[str]],
        folder: Path,
        model_population: ModelPopulation | None = None,
        typed: NDArray | None = None,
    ) -> None:
        self.entry, self.by, self.dimensions, self.folder = entry, by, dimensions, folder
        self.name = entry.path[-1] if entry.path else "the array"
        self.is_doubted = False
        self._model_population = model_population
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._may_split = bool(entry.flag("split"))
        self._scale = entry.number("scale", positive=True) or 1.0
        self._read_keys()
        for dimension in entry.table("strata").data:
            if dimension not in by:
                entry.complain("strata", f"{dimension!r} is not in 'by'.", f"Choose from: {listed(by)}.")
        if typed is None:
            self.cells = read_cells(Source.of(entry, folder), by, dimensions, are_people=self._counts_people())
            self._notes += [f"Read from {self.cells.source.name}.", *self.cells.record.notes]
        else:
            entry.problems.raise_if_any()
            self.cells = Cells.typed(entry, Path(entry.file).name, by, dimensions, typed)
        self.source = self.cells.source

    def values(self) -> NDArray:
        return self._scale * self._by_level()

    def warnings(self) -> tuple[str, ...]:
        warnings = [*self.cells.record.warnings, *(f"{self.source.name}: {text}" for text in self._warnings)]
        if population := self._population_if_read:
            warnings += [*population.cells.record.warnings, *population.warnings]
        return tuple(f"{self.name}: {text}" for text in dict.fromkeys(warnings))

    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._notes))

    @abstractmethod
    def _read_keys(self) -> None:
        """Read the keys of this kind of array, and complain of the other kind's."""

    @abstractmethod
    def _by_level(self) -> NDArray: ...

    def _counts_people(self) -> bool:
        return False

    @functools.cached_property
    def population(self) -> Population | None:
        """The entry's ``population``; else a column of that name in its own file; else the model's."""
        source = self._named_population() or self._population_column()
        if source is not None:
            cells = read_cells(source, list(dict.fromkeys(self.by)), self.dimensions, are_people=True, optional=True)
            return Population(cells, self.source.levels, self._may_split)
        known = self._model_population
        if known is None or set(known.by).isdisjoint(self.by):
            return None
        self._notes.append(f"Its population is that of {known.name}.")
        levels = {name: self.dimensions[name] for name in known.by}
        if known.origin is None:
            cells = Cells.typed(self.entry, known.name, known.by, self.dimensions, known.values)
            return Population(cells, {}, self._may_split, levels)
        entry, folder = known.origin  # its file may have finer ages than the model
        cells = read_cells(Source.of(entry, folder), known.by, self.dimensions, are_people=True)
        cells = replace(cells, values=cells.values * (entry.number("scale") or 1.0))
        return Population(cells, {}, self._may_split or bool(entry.flag("split")), levels)

    @property
    def _population_if_read(self) -> Population | None:
        return vars(self).get("population")

    def _named_population(self) -> Source | None:
        entry = self.entry
        if "population" not in entry:
            return None
        if entry.is_table("population"):
            entry.table("population").allow(SOURCE_KEYS)
            return Source.of(entry.table("population"), self.folder)
        given = entry.data["population"]
        if self._model_population is not None and given == self._model_population.name:
            return None
        return Source.of(replace(entry, data={"file": given}, path=(*entry.path, "population")), self.folder)

    def _population_column(self) -> Source | None:
        is_long_matrix = self.cells.pair is not None and bool(self.cells.column)
        if "file" not in self.entry or "population" in self.entry or self.source.sum_over or is_long_matrix:
            return None
        headers = self.source.table(self.cells.pair is not None).headers
        names = [name for name in headers if name.lower().startswith("pop") and POPULATION.fullmatch(name.lower())]
        if len(names) != 1 or names[0] == self.cells.column:
            return None
        return replace(
            self.source, column=names[0], where={key: values[:1] for key, values in self.source.where.items()}
        )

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
            remedy = 'Add population = "population.csv": a file with the people in each group.'
            raise InputError.at(self.entry.place(), cause, remedy)
        return self.population

    def _say_split(self, labels: Sequence[str], rule: str) -> None:
        text = f"{listed(map(repr, labels))} must be split to fit the levels. {rule}"
        if self._may_split:
            self._notes.append(text)
        else:
            self._warnings.append(f"{text} If that is acceptable, add split = true.")
