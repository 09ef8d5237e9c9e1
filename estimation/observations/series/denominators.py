"""The key ``out_of``: the number that each count is out of, such as the specimens that were tested."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.series.corrections import Increments
from estimation.sources.timelines import SourceRows, Timeline
from estimation.sources.value_cells import CellReader, negative_codes
from simulators.errors import InputError, listed
from simulators.language.expressions import Formula
from simulators.language.model import Model
from simulators.language.sections import Section
from simulators.reading.columns import Column
from simulators.reading.record import Record


def check_share(section: Section, measures: Formula, model: Model) -> None:
    """Complain of the keys that make no sense for a share."""
    if section.data.get("incomplete"):
        cause = "a count with 'out_of' cannot be a lower bound, as its denominator is short too."
        section.complain("incomplete", cause, "Remove this key: a smaller denominator already counts for less.")
    counts = [sp.Symbol(name) for name in model.transitions_in(measures)]
    expr = model.expand(measures.expr)
    if "delay" in section and any(sp.diff(expr, count).has(*counts) for count in counts):
        cause = f"a delay spreads events over periods, but {measures.text} is not in proportion to them."
        section.complain("delay", cause, "Remove 'delay', and give the model a state for those who wait to be tested.")


@dataclass(frozen=True)
class Denominators:
    """``totals`` has each period's, with NaN where it is unknown. The other arrays have an item for each entry."""

    counts: Column
    column: Column
    totals: NDArray
    period_of: NDArray
    is_exceeded: NDArray

    @classmethod
    def read(cls, source: SourceRows, line: Timeline | None) -> Denominators:
        section, entries = source.section, source.entries
        assert entries is not None
        place, name = section.place("out_of"), section.data["out_of"]
        if not isinstance(name, str):
            raise InputError.at(place, f"{name!r} is not the name of a column.", 'Write out_of = "specimens".')
        if line is None or entries.value is None or entries.value.headers is not None:
            cause = "a denominator goes with a column of counts, and this series has none."
            raise InputError.at(place, cause, "Give the file a row for each period, and name its count with 'value'.")
        if name in (entries.value.name, entries.time.name):
            raise InputError.at(place, f"{name!r} holds the counts or their times.", "Name the denominator's column.")
        column = entries.labels.column(name, place).take(entries.origins)
        counts = source.cell_reader.read(replace(entries.value, record=Record(column.file)), "count")
        sizes = _sizes(column, source.cell_reader)
        period_of = line.periods.of_row[np.unique(entries.times.values, return_inverse=True)[1]]
        # In a sum, a group with neither number adds nothing. A count that lacks its denominator would raise the share.
        is_silent = np.isnan(sizes) & (counts.empty | np.isnan(counts.lower))
        totals = np.bincount(period_of, np.where(is_silent, 0.0, sizes), len(line.lower))
        totals[np.bincount(period_of, ~is_silent, len(totals)) == 0] = np.nan
        return cls(entries.value, column, totals, period_of, counts.lower > sizes)

    def of_periods(self, counts: NDArray, kept: NDArray, gains: Increments | None, grows_with_length: bool) -> NDArray:
        """Return the denominator of each of the ``counts``, with NaN for one that cannot be used.

        If they are the ``gains`` of a running total, the denominators are a running total too. A gap in it makes one
        long period, which is left out if the model's share ``grows_with_length``, as one of events may.
        """
        is_used = kept & ~np.isnan(counts)
        if (wrong := self.is_exceeded & is_used[self.period_of]).any():
            cause = f"{{}} is more than its denominator, {self.column.cells_named(wrong)}."
            self.counts.refuse(wrong, cause, "Correct it, or empty a cell to leave the row out.")
        sizes = self.totals
        if gains is not None:
            sizes = sizes - np.append(np.nan, sizes)[gains.first]
            is_used &= ~(grows_with_length & (gains.first < np.arange(len(counts))))
        lacking = is_used & ~(sizes >= counts)
        if (rows := self.column.rows[lacking[self.period_of] & ~(counts == 0)[self.period_of]]).size:
            why = "is unknown" if gains is None else "is unknown, or gained less than the count,"
            self.column.record.warn(
                f"the denominator in {self.column.name!r} {why} for {'row' if len(rows) == 1 else 'rows'} "
                f"{listed(rows.tolist())}, so the count there is left out."
            )
        is_usable = is_used & ~lacking & (sizes > 0)
        self.column.record.drop("no denominator", self.column.rows[(is_used & ~is_usable)[self.period_of]])
        if is_used.any() and not is_usable.any():
            cause = f"no count has a denominator above zero in {self.column.name!r}."
            raise InputError.at(self.column.file, cause, "Check 'out_of'.")
        return np.where(is_usable, sizes, np.nan)


def _sizes(column: Column, reader: CellReader) -> NDArray:
    """A denominator that is empty, suppressed or a code such as -99 is unknown, whatever ``blank`` says of counts."""
    cells = reader.read(replace(column, record=Record(column.file)), "count")
    column.report_errors()
    sizes = np.where(cells.empty | (cells.upper > cells.lower) | negative_codes(cells.lower), np.nan, cells.lower)
    remedy = "Correct it, or empty the cell to leave the row out."
    column.refuse((sizes < 0) | (sizes % 1 > 0), "{} is not a whole number from 0 on, as a denominator is.", remedy)
    return sizes


def filled(sizes: NDArray) -> NDArray:
    """Give each row that has no denominator one like its neighbours', so that a band can be drawn there too."""
    known = np.flatnonzero(~np.isnan(sizes))
    return np.round(np.interp(np.arange(len(sizes)), known, sizes[known]))
