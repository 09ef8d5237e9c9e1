"""The people who weight an array's groups: an entry's ``population``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.language.arrays.cells import Cells
from simulators.language.arrays.joining import evenly_by_year, pieces_of, shared_out, summed, values_of_pieces


@dataclass
class Population:
    """``renamed`` is the ``levels`` of the entry that it weights. With ``may_split``, splitting needs no warning.

    It is added up over those of its ``dimensions`` that are not asked for.
    """

    cells: Cells
    renamed: Mapping[str, str]
    may_split: bool
    dimensions: Mapping[str, Sequence[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if np.any(self.cells.values < 0):
            cause = f"{self.cells.source.name} has a number below zero, so it is no population."
            raise InputError.at(self.cells.source.entry.place(), cause, "Correct it, or name another 'column'.")

    def people(self, groups: Sequence[tuple[str, Sequence[str]] | None], are_levels: bool = False) -> NDArray:
        """Count the people in groups. Each axis is a dimension with its groups, or None if the count does not vary."""
        cells, wanted = self.cells, dict(filter(None, groups))
        renamed = {**self.renamed, **cells.source.levels} if are_levels else cells.source.levels
        pieces = pieces_of(cells, {**self.dimensions, **wanted}, renamed)
        values = values_of_pieces(cells, pieces)
        for axis, axis_pieces in enumerate(pieces):
            self.warnings += [f"{cells.source.name}: {text}" for text in axis_pieces.match.doubts()]
            if not axis_pieces.split:
                continue
            values = shared_out(values, axis_pieces, axis, evenly_by_year(cells, axis_pieces, axis))
            if not self.may_split:
                self.warnings.append(
                    f"{cells.source.name}: its bands {listed(axis_pieces.split)} are too wide to give the weights, so "
                    "their people are spread evenly over their years. Use a finer population, or add split = true."
                )
        values = summed(values, pieces, range(values.ndim))
        values = values.sum(axis=tuple(axis for axis, name in enumerate(cells.axes) if name not in wanted))
        names = [group and group[0] for group in groups]
        places = [names.index(name) for name in cells.axes if name in wanted]
        absent = tuple(i for i in range(len(groups)) if i not in places)
        return np.expand_dims(values.transpose(np.argsort(places)), absent)
