"""A column of values, cell by cell: numbers, empty cells, and the marks that stand for a suppressed count."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simulators.language.sections import Section, is_number
from simulators.reading.columns import Column
from simulators.reading.numbers import readings
from simulators.reading.texts import folded

VALUE_KEYS = ("blank", "suppressed")

_NEGATIVE_CODES = [1 - 10**digits for digits in range(2, 10)] + [-888, -8888, -88888]
_POSITIVE_CODES = [10**digits - 1 for digits in range(3, 10)]
_LARGEST_THRESHOLD = 11  # offices suppress counts below 3, 5, 6, 10 or 11


@dataclass(frozen=True)
class Cells:
    """The least and the most that each cell allows, with NaN where it is missing; and whether it is empty."""

    lower: NDArray
    upper: NDArray
    empty: NDArray


class CellReader:
    """Reads values as a source's keys ``blank`` and ``suppressed`` describe them."""

    def __init__(self, section: Section) -> None:
        self.blank = section.choice("blank", ("zero", "missing"), "a meaning of an empty cell")
        self.marks = _read_marks(section.table("suppressed"))
        if self.blank == "zero" and section.data.get("cumulative") is True:
            cause = "an empty cell in a running total cannot be zero."
            section.complain("blank", cause, "Remove 'blank'. The next total then covers the gap.")

    def read(self, column: Column, kind: str) -> Cells:
        """``kind`` is that of the numbers, as for :meth:`Column.numbers`."""
        ranges = self._ranges_of_texts(column)
        marked = ~np.isnan(ranges[:, 0])
        unmarked = replace(column, texts=column.texts.mask(marked, "")) if marked.any() else column
        lower, upper = unmarked.ranges(kind)
        empty = ((column.texts == "").to_numpy() & ~marked)[column.codes]
        if kind == "count":
            _warn_of_codes(column, lower, upper)
            if not self.marks:
                _warn_of_suppression(column, lower, upper, empty & (self.blank is not None))
        rows = marked[column.codes]
        lower[rows], upper[rows] = ranges[column.codes[rows]].T
        if self.blank == "zero":
            lower[empty] = upper[empty] = 0.0
            if empty.any():
                column.record.note(f"Empty cells are read as 0: {empty.sum():,} of {len(empty):,}.")
        return Cells(lower, upper, empty)

    def _ranges_of_texts(self, column: Column) -> NDArray:
        """Return the range that each distinct text stands for; NaN for one that is no mark."""
        ranges = np.full((len(column.texts), 2), np.nan)
        for mark, bounds in self.marks.items():
            matches = (column.texts.str.casefold() == mark).to_numpy(copy=True)
            if re.fullmatch(r"-?\d+", mark):  # a spreadsheet may write it as -999,999.00
                for i in np.flatnonzero(column.texts.str.contains("[.,−' ]").to_numpy()):
                    numbers = [number for number in readings(column.texts.iloc[i]) if number % 1 == 0]
                    matches[i] = set(numbers) == {float(mark)}
            ranges[matches] = bounds
        return ranges


def _read_marks(section: Section) -> dict[str, tuple[float, float]]:
    marks = {}
    for mark, bounds in section.data.items():
        is_pair = isinstance(bounds, list | tuple) and len(bounds) == 2 and all(map(is_number, bounds))
        if is_pair and 0 <= bounds[0] <= bounds[1]:
            marks[folded(mark)] = (float(bounds[0]), float(bounds[1]))
        else:
            cause = f"{bounds!r} is not the least and the most that the mark stands for, from 0 on."
            section.complain(mark, cause, f'Write suppressed = {{ "{mark}" = [1, 4] }}.')
    return marks


def code_remedy(mark: str) -> str:
    return (
        f'If it hides a small count, give its range, as in suppressed = {{ "{mark}" = [1, 4] }}; if the value is '
        f'unknown, add missing = ["{mark}"].'
    )


def negative_codes(values: NDArray) -> NDArray:
    """Mark values such as -99 that stand for no count. A real correction of that size has others beside it."""
    codes = np.isin(values, _NEGATIVE_CODES)
    corrections = values[(values < 0) & ~codes]
    return codes & (values < 10 * corrections.min(initial=0.0))


def _warn_of_codes(column: Column, lower: NDArray, upper: NDArray) -> None:
    codes = negative_codes(lower)
    negative = lower < 0
    if negative.sum() >= max(3, 0.02 * len(lower)) and np.ptp(lower[negative]) == 0:
        codes = negative
    nines = np.isin(lower, _POSITIVE_CODES)
    codes |= nines & (lower > 5 * np.nanmax(upper[~nines], initial=1.0))
    if codes.any():
        mark = column.texts.iloc[column.codes[codes][0]]
        column.record.warn(f"{column.cells_named(codes)} seems to be a code, not a count. {code_remedy(mark)}")


def _warn_of_suppression(column: Column, lower: NDArray, upper: NDArray, explained: NDArray) -> None:
    """Where small counts are hidden, the others crowd down to a threshold and stop."""
    hidden, positive = np.isnan(lower) & ~explained, lower[lower > 0]
    if hidden.sum() < 3 or not len(positive) or np.any(upper > lower) or np.any(positive % 1):
        return
    threshold = int(positive.min())
    if not 3 <= threshold <= _LARGEST_THRESHOLD:
        return
    just_above = np.count_nonzero(positive < threshold + 2)
    next_above = np.count_nonzero(positive < threshold + 4) - just_above
    has_zeros = bool(np.any(lower == 0))
    if just_above >= (3 if has_zeros else 8) and just_above >= (0.7 if has_zeros else 1.0) * next_above:
        commonest = hidden & (column.codes == np.bincount(column.codes[hidden]).argmax())
        mark = column.texts.iloc[column.codes[commonest][0]]
        column.record.warn(
            f"no count lies between 0 and {threshold}, so {column.cells_named(commonest)} may hide small counts. "
            "Without them the series is too high. If so, add "
            f'suppressed = {{ "{mark}" = [{int(has_zeros)}, {threshold - 1}] }}.'
        )
