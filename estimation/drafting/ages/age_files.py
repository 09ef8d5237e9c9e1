"""A draft's files of population and contacts: the levels that they allow, and the keys that read them."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simulators.errors import InputError, Problems
from simulators.language.arrays.bands import Band, bands_of, plain_label
from simulators.language.arrays.cells import Cells, SeveralRows, read_cells
from simulators.language.arrays.files import ArrayFromFile, read_array
from simulators.language.arrays.sources import Source
from simulators.language.sections import Section

AGE = "age"
_MOST_LEVELS = 12
_EVERYBODY = {AGE: ("0-19", "20+")}  # any bands will do, to find where a file has its ages


@dataclass
class ArrayFile:
    """``argument`` is the one of ``draft_study`` that names the file. ``keys`` are those of its entry in the model."""

    argument: str
    by: tuple[str, ...]
    keys: dict[str, Any] = field(default_factory=dict)

    def choose_rows(self, column: str, values: Sequence[Any]) -> list[Any]:
        """Keep to the rows that hold any of these values in a column, if it has such rows. Return those values."""
        table = self._source().table(is_matrix=len(self.by) == 2)
        held = [value for value in values if table.has(column) and table.holding(column, value, self.argument).any()]
        if held:
            self._keep(column, held)
        return held

    def read(self, levels: Sequence[Band]) -> ArrayFromFile:
        return read_array(self._entry(), self.by, {AGE: tuple(map(str, levels))}, Path())

    def cells(self, chosen: Collection[Any], add_up: bool) -> Cells:
        """Read it. Where it has several places, it takes one of the values ``chosen`` in the data, or adds them up."""
        while True:
            try:
                return read_cells(self._source(), self.by, _EVERYBODY, are_people=len(self.by) == 1)
            except InputError as error:
                (problem, *_) = error.problems
                if not isinstance(problem, SeveralRows):
                    raise
                self._settle(problem, chosen, add_up)

    def _settle(self, problem: SeveralRows, chosen: Collection[Any], add_up: bool) -> None:
        wanted = {plain_label(str(value)) for value in chosen}
        matching = [value for value in problem.values if plain_label(value) in wanted]
        may_add = len(self.by) == 1 and not all(value.isdigit() and len(value) == 4 for value in problem.values)
        if matching:
            self._keep(problem.column, matching)
        elif add_up and may_add and "sum_over" not in self.keys:
            self.keys["sum_over"] = problem.column
        else:
            remedy = (
                f"Choose one, as with `where={json.dumps({problem.column: problem.values[0]}, ensure_ascii=False)}`."
            )
            raise InputError.at(
                self.argument, problem.cause, f"{remedy} Or add them up with `sum=True`." if may_add else remedy
            )

    def _keep(self, column: str, values: Sequence[Any]) -> None:
        self.keys["where"] = self.keys.get("where", {}) | {column: list(values) if len(values) > 1 else values[0]}

    def _entry(self) -> Section:
        return Section(self.keys, self.argument, Problems(), ("N",) if len(self.by) == 1 else ())

    def _source(self) -> Source:
        return Source.of(self._entry(), Path())


def bands_in(cells: Cells) -> list[Band]:
    return sorted(band for band in bands_of(cells.labels[0]).values() if band != Band(0))


def choose_levels(observed: Collection[Collection[Band]], population: Collection[Band]) -> list[Band]:
    """Return bands for everybody that no band of the data reaches out of.

    They are the data's own; or wider, where the series differ, where those are too many, or where the population's
    ages end sooner.
    """
    bands = [band for series in observed for band in series]

    def usable(edges: Iterable[float]) -> list[float]:
        within_population = (edge for edge in set(edges) if 0 < edge <= max(population).low)
        return [edge for edge in within_population if not any(band.low < edge < band.high for band in bands)]

    edges = usable(edge for band in bands for edge in (band.low, band.high))
    if len(edges) >= _MOST_LEVELS:
        # Tens of years; or where the bands do not end on those, every second or third of them.
        tens = usable(map(float, range(10, 90, 10)))
        edges = tens if len(tens) > 3 else sorted(edges)[:: math.ceil(len(edges) / (_MOST_LEVELS - 1))]
    return [Band(low, high) for low, high in itertools.pairwise([0.0, *sorted(edges), math.inf])]
