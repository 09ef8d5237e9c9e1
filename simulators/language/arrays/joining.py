"""From a file's groups to a model's levels. Counts add up; rates and a matrix's rows are means, weighted by people."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.language.arrays.bands import Band
from simulators.language.arrays.cells import Cells
from simulators.language.arrays.matching import LevelMatch, match_levels


@dataclass(frozen=True)
class Pieces:
    """One axis, cut at the edges of both the file's groups and the levels.

    Each piece has a name, the index of its label and of its level, and its width in years. A piece of a label that
    lies beyond all levels has the level -1.
    """

    match: LevelMatch
    names: list[str]
    labels: NDArray
    levels: NDArray
    widths: NDArray

    @classmethod
    def of(cls, match: LevelMatch, labels: Sequence[str]) -> Pieces:
        pieces: list[tuple[str, int, int, float]] = []
        for label, levels in match.touched.items():
            band, index = match.label_bands.get(label), labels.index(label)
            if band is None:
                name = levels[0] if label in match.covers else label
                pieces.append((name, index, match.levels.index(levels[0]), 1.0))
                continue
            ages = [match.level_bands[level] for level in levels]
            parts: list[tuple[Band | None, int]] = [(part, -1) for part in band.gaps(ages)]
            parts += [(band.shared_with(match.level_bands[level]), match.levels.index(level)) for level in levels]
            pieces += [(str(part), index, level, part.high - part.low) for part, level in parts if part]
        names, label_indices, level_indices, widths = zip(*pieces, strict=True)
        return cls(match, list(names), np.array(label_indices), np.array(level_indices), np.array(widths))

    @property
    def is_joined(self) -> bool:
        """Whether some level is made of several pieces."""
        return bool(np.bincount(self.levels[self.levels >= 0]).max() > 1)

    @property
    def split(self) -> list[str]:
        """The labels that are cut into several pieces."""
        return [*self.match.straddles, *(label for label, levels in self.match.covers.items() if len(levels) > 1)]


def pieces_of(cells: Cells, dimensions: Mapping[str, Sequence[str]], renamed: Mapping[str, str]) -> list[Pieces]:
    """Match each axis to its dimension, or refuse it with all that is wrong."""
    pieces = []
    for dimension, labels in zip(cells.axes, cells.labels, strict=True):
        match = match_levels(labels, dimensions[dimension], renamed)
        if len(match.levels) == 1 and match.totals and not match.touched:
            match.covers[match.totals[0]] = match.levels
        match.require(cells.source.entry.place(), f"the labels of {dimension} in {cells.source.name}", splitting=True)
        pieces.append(Pieces.of(match, labels))
    return pieces


def values_of_pieces(cells: Cells, pieces: Sequence[Pieces]) -> NDArray:
    """Give each piece its label's number, and refuse a number that is needed and absent."""
    values = cells.values[np.ix_(*(axis.labels for axis in pieces))]
    if np.isnan(values).any():
        places = np.argwhere(np.isnan(values))[:100]
        groups = dict.fromkeys(
            " with ".join(
                repr(labels[axis.labels[i]]) for labels, axis, i in zip(cells.labels, pieces, place, strict=True)
            )
            for place in places
        )
        cause = f"{cells.source.name} gives no number for {listed(groups)}."
        raise InputError.at(cells.source.entry.place(), cause, "Give each group a number in the file, if only 0.")
    return values


def shared_out(values: NDArray, pieces: Pieces, axis: int, people: NDArray) -> NDArray:
    """Divide each split label's count among its pieces, in proportion to ``people``, which broadcasts to ``values``."""
    same_label = np.equal.outer(pieces.labels, pieces.labels).astype(float)
    in_label = _times(same_label, people, axis)
    even = _times(np.diag(1 / same_label.sum(axis=1)), np.ones(people.shape), axis)
    return values * np.divide(people, in_label, out=even, where=in_label > 0)


def summed(values: NDArray, pieces: Sequence[Pieces], axes: Collection[int]) -> NDArray:
    for axis in axes:
        in_level = np.equal.outer(np.arange(len(pieces[axis].match.levels)), pieces[axis].levels)
        values = _times(in_level.astype(float), values, axis)
    return values


def averaged(values: NDArray, pieces: Sequence[Pieces], axes: Collection[int], people: NDArray) -> NDArray:
    """Return each level's mean over its people; that of a level with nobody is the plain mean."""
    weights = np.broadcast_to(people, values.shape)
    plain = summed(values, pieces, axes) / summed(np.ones(values.shape), pieces, axes)
    in_level = summed(weights, pieces, axes)
    return np.divide(summed(values * weights, pieces, axes), in_level, out=plain, where=in_level > 0)


def along(vector: NDArray, axis: int, dimensions: int) -> NDArray:
    return vector.reshape([-1 if i == axis else 1 for i in range(dimensions)])


def evenly_by_year(cells: Cells, pieces: Pieces, axis: int) -> NDArray:
    """Return weights that give each year of age the same share. An open band has no such shares."""
    for label in pieces.split:
        if (band := pieces.match.label_bands[label]).is_open:
            cause = (
                f"the last band of {cells.source.name}, {label!r}, would have to be split into "
                f"{listed(np.array(pieces.names)[pieces.labels == cells.labels[axis].index(label)])}, "
                "and nothing says how many people are in each."
            )
            remedy = f"Use a population whose ages go further, or end the levels with {band} or an earlier open band."
            raise InputError.at(cells.source.entry.place(), cause, remedy)
    return along(np.where(np.isinf(pieces.widths), 1.0, pieces.widths), axis, cells.values.ndim)


def _times(matrix: NDArray, values: NDArray, axis: int) -> NDArray:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
