"""What a column says of each row's person: a number, a level, or an age that passes from band to band."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.multistate.doubts import warn_of_strays
from estimation.sources.extracts import SMALLEST_GROUP, labels_of
from simulators.errors import InputError, listed, suggest
from simulators.language.arrays.bands import band_of, plain_label
from simulators.language.arrays.matching import LevelMatch, match_levels
from simulators.reading.columns import Column
from simulators.reading.numbers import is_numeric
from simulators.reading.typed_files import cell_text

_MOST_LEVELS = 50
_SMALL_GROUP = re.compile(r"small group \d+")


@dataclass(frozen=True)
class Trait:
    """``values`` has a number for each row, or NaN. If there are ``levels``, it is an index among them.

    With ``cuts``, it is instead a number to be cut into bands, and ``band_levels`` has the index of each band's level.
    ``cells`` are what a results folder keeps of the column.
    """

    column: str
    values: NDArray
    cells: NDArray
    levels: tuple[str, ...] = ()
    cuts: NDArray | None = None
    band_levels: NDArray | None = None

    def level_of(self, numbers: NDArray) -> NDArray:
        assert self.cuts is not None and self.band_levels is not None
        return self.band_levels[np.searchsorted(self.cuts, numbers, side="right")]


def holds_numbers(column: Column) -> bool:
    """A column of numbers with a few stray texts counts as numeric, so that those are refused and not made levels."""
    present = np.flatnonzero(~column.missing_texts)[:1000]
    are_numbers = [is_numeric(text) for text in column.texts.iloc[present]]
    return 2 * sum(are_numbers) > len(are_numbers)


def numeric_trait(name: str, column: Column) -> Trait:
    remedy = "Correct it, or empty the cell. If the column holds categories, name the first with 'reference'."
    numbers = column.numbers(remedy)
    warn_of_strays(column, numbers)
    return Trait(name, numbers, _number_cells(column, numbers))


def banded_trait(name: str, column: Column, cuts: Sequence[float]) -> Trait:
    middle = (f"{low} to under {high}" for low, high in itertools.pairwise(cuts))
    levels, numbers = (f"under {cuts[0]}", *middle, f"{cuts[-1]} and over"), _with_open_ages(column, cuts[-1])
    return Trait(name, numbers, numbers, levels, np.array(cuts, dtype=float), np.arange(len(levels)))


def text_trait(name: str, column: Column, people: NDArray, reference: str | None, place: str) -> Trait:
    """The levels are in alphabetical order, or that of their numbers. Those of few ``people`` come last, unnamed."""
    all_numbers = all(map(is_numeric, column.texts[~column.missing_texts]))
    if all_numbers:
        numbers = column.numbers()
        distinct, codes = np.unique(numbers, return_inverse=True)
        levels = [cell_text(number) for number in distinct if not np.isnan(number)]
        codes = np.where(np.isnan(numbers), -1, codes)
    else:
        labels = column.cells.where(~_missing_labels(column)[column.codes])
        codes, _ = pd.factorize(labels.str.casefold(), sort=True)  # "male" and "Male" are one level
        levels = labels[codes >= 0].groupby(codes[codes >= 0]).first().tolist()
    if len(levels) > _MOST_LEVELS:
        cause = f"the column {name!r} has {len(levels):,} different values, and each would have its own hazard ratio."
        raise InputError.at(place, cause, "Join them into fewer groups.")
    sizes = np.bincount(pd.DataFrame({"code": codes, "person": people}).drop_duplicates()["code"] + 1)[1:]
    are_rare = [
        size < SMALLEST_GROUP and level.casefold() != (reference or "").casefold()
        for level, size in zip(levels, sizes, strict=True)
    ]
    unused = (label for number in itertools.count(1) if (label := f"small group {number}") not in levels)
    for i in np.flatnonzero(are_rare):
        if not _SMALL_GROUP.fullmatch(levels[i]):
            levels[i] = next(unused)
    order = sorted(range(len(levels)), key=lambda i: int(levels[i].split()[-1]) if are_rare[i] else 0)
    values = np.append(np.argsort(order), np.nan)[codes]
    cells = _number_cells(column, numbers) if all_numbers else np.array([*levels, ""], dtype=object)[codes]
    return Trait(name, values, cells, tuple(levels[i] for i in order))


def stratum_trait(name: str, column: Column, levels: Sequence[str], renamed: dict[str, str]) -> Trait:
    """Match a column to one of the model's dimensions: by its labels, or as numbers that lie in the levels' bands."""
    labels = column.texts[~_missing_labels(column)].tolist()
    named = set(map(plain_label, [*levels, *renamed]))
    if holds_numbers(column) and not named.issuperset(map(plain_label, labels)):
        match = match_levels([], levels, renamed)
        if match.level_bands:
            return _in_bands(name, column, match)
    match = match_levels(labels, levels, renamed)
    meanings = {label: levels.index(touched[0]) for label, touched in match.touched.items() if len(touched) == 1}
    meanings |= {label: levels.index(only_level) for label, only_level in _only_levels(match).items()}
    codes = np.array([meanings.get(text, -1) for text in column.texts])[column.codes]
    is_unknown = column.missing | column.texts.isin(match.unknown).to_numpy()[column.codes]
    column.refuse(
        column.first_of_each((codes < 0) & ~is_unknown),
        "{} does not lie in just one of the model's levels.",
        lambda text: (
            f'Correct it, or add levels = {{ "{text}" = "{levels[0]}" }} for the right one. ' + suggest(text, levels)
        ),
    )
    # The file's own labels are kept, since an effect or 'by' may read the column too.
    cells = labels_of(column, labels)
    return Trait(name, np.where(codes < 0, np.nan, codes), cells, tuple(levels))


def _missing_labels(column: Column) -> NDArray:
    """Among labels, "none" is a level, as of a treatment, unless the study says that it is missing."""
    is_none = (column.texts.str.lower() == "none").to_numpy() & ("none" not in column.notation.missing)
    return column.missing_texts & ~is_none


def _only_levels(match: LevelMatch) -> dict[str, str]:
    """In a table of counts a band that others fill is a subtotal. Here each row is a person, so it is a label too."""
    return {
        label: level
        for label in match.subtotals
        for level, band in match.level_bands.items()
        if band.holds(match.label_bands[label])
    }


def _in_bands(name: str, column: Column, match: LevelMatch) -> Trait:
    bands = sorted((band, match.levels.index(level)) for level, band in match.level_bands.items())
    lows, highs = np.array([(band.low, band.high) for band, _ in bands]).T
    numbers = _with_open_ages(column, lows[-1])
    is_outside = (numbers < lows[0]) | (numbers >= highs[np.searchsorted(lows[1:], numbers, side="right")])
    remedy = f"Correct it, leave the row out with 'where', or give the model a level beside {listed(match.levels)}."
    column.refuse(is_outside, "{} lies in none of the model's levels.", remedy)
    return Trait(name, numbers, numbers, match.levels, lows[1:], np.array([index for _, index in bands]))


def _with_open_ages(column: Column, last_cut: float) -> NDArray:
    """An age such as "90+" is as good as a number where its band is certain."""
    texts = column.texts.copy()
    for i in np.flatnonzero(texts.str.contains("[+>≥]").to_numpy()):
        band = band_of(texts.iloc[i])
        if band is not None and band.is_open and band.low >= last_cut:
            texts.iloc[i] = f"{band.low:g}"
    numbers = replace(column, texts=texts).numbers()
    warn_of_strays(column, numbers)
    return numbers


def _number_cells(column: Column, numbers: NDArray) -> NDArray:
    """Keep the cells' own spelling if it is plain, since a column in 'by' has that for its labels."""
    cells = labels_of(column, [])
    is_plain = np.array_equal(pd.to_numeric(cells, errors="coerce"), numbers, equal_nan=True)
    return cells if is_plain else numbers
