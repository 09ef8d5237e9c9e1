"""From a source's rows to one value for each period: its times, and rows that share a time."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.dates import Times
from estimation.reading.numbered_times import DAYS_IN
from estimation.reading.periods import (
    ENOUGH_ROWS,
    NAMED_PERIODS,
    Periods,
    borrowed_period,
    find_periods,
    inferred_period,
    stated_periods,
)
from estimation.reading.time_columns import Entries, long_entries, wide_entries
from estimation.sources.files import Files, named_column, refuse_empty
from estimation.sources.numbering import NUMBERING_KEYS, Numbering
from estimation.sources.part_rows import joined_columns
from estimation.sources.repeated_times import (
    differing_columns,
    guard_against_double_counting,
    refuse_overlaps,
    refuse_twins,
)
from estimation.sources.report_dates import VERSION, history_column
from estimation.sources.report_history import ReportHistory
from estimation.sources.row_periods import RowPeriods, says_days_and_weeks
from estimation.sources.value_cells import VALUE_KEYS, CellReader, Cells, negative_codes
from simulators.errors import InputError, listed
from simulators.language.sections import Section
from simulators.reading.columns import SAVE_AGAIN, Column
from simulators.reading.tables import Table, dated_headers
from simulators.reading.texts import NO_STORED_VALUE, words

COLUMN_KEYS = ("time", "value", "year", "out_of")
ROW_KEYS = ("time", "value", "year", "period", "dated", "sum", "absent", *NUMBERING_KEYS, *VALUE_KEYS)

_ENDING = re.compile(r"\b(week|month|quarter|period|year) ?end(ing|ed)?\b|\bend (of (week|month)|date)\b|^w e$")
_MEASURES = re.compile(r"metric|indicator|variable|measure|diagnosis|statistic|series")


@dataclass(frozen=True)
class Timeline:
    """The least and the most that each period's value may be, and its row, or 0 if it has no single one.

    ``absent`` marks the periods with no row, and ``empty`` those whose cells are all empty; None for a line list.
    """

    periods: Periods
    lower: NDArray
    upper: NDArray
    rows: NDArray
    absent: NDArray | None = None
    empty: NDArray | None = None


class SourceRows:
    """A source's entries, or None after a mistake. One with no values is a line list."""

    reports: ReportHistory | None = None  # where the file says when each count was reported

    def __init__(self, section: Section, files: Files, regional: bool | None = True) -> None:
        self.section, self.adds = section, bool(section.flag("sum"))
        self.absent = section.choice("absent", ("zero", "missing"), "a meaning of an absent row")
        self.cell_reader = CellReader(section)
        self.dated_last = section.choice("dated", ("first", "last"), "an end of the period") == "last"
        self.numbering = Numbering.read(section, files.model_unit)
        table = files.rows(section, COLUMN_KEYS, regional)
        self.period: str | float | None = None
        self._period_column: Column | None = None
        self._mixes_days_and_weeks = says_days_and_weeks(section)
        if not self._mixes_days_and_weeks:
            self._read_period(table)
        self.entries: Entries | None = None
        if table is not None:
            with section.problems.collecting():
                entries = self._timed(self._entries(table))
                if entries is not None:
                    self.numbering.check(entries, section)
                self.entries = entries
        self._table, self._region = table, files.region
        self.all_times = self._all_times(table) if self.entries and table is not None else None
        if self.entries and "dated" not in section and _ENDING.search(" ".join(words(self.entries.time.name))):
            time = self.entries.time
            self.dated_last = self.entries.times.ends is None
            time.record.note(
                f'By its name, {time.name!r} holds the last day of each period. If not, add dated = "first".'
            )

    def _read_period(self, table: Table | None) -> None:
        section, stated = self.section, self.section.data.get("period")
        if not isinstance(stated, str):
            self.period = section.number("period", positive=True)
        elif stated not in NAMED_PERIODS and table is not None and table.has(stated):
            self._period_column = named_column(section, "period", table)
        elif stated in NAMED_PERIODS or table is not None:  # with no table, a column's name cannot be checked
            self.period = section.choice("period", NAMED_PERIODS, "a period")
            if self.period is not None and self.numbering.unit is not None:
                self.period = DAYS_IN[self.period] / DAYS_IN[self.numbering.unit]

    @property
    def is_line_list(self) -> bool:
        return self.entries is not None and self.entries.value is None

    @property
    def has_timeline(self) -> bool:
        """A plain line list has none of its own: it is counted over the study's span."""
        return self.entries is not None and not self.is_line_list

    @property
    def has_row_periods(self) -> bool:
        """Whether ``period`` says that it differs from row to row."""
        return self._mixes_days_and_weeks or self._period_column is not None

    def spans(self) -> Times | None:
        """Return the rows' times, with the ends that the file's columns give them."""
        if self.entries is None or self._period_column is None or self.entries.times.ends is not None:
            return None if self.entries is None else self.entries.times
        return RowPeriods(self.section, self.entries, self.dated_last).from_column(self._period_column).times

    def _with_row_periods(self, entries: Entries, cells: Cells) -> tuple[Entries, Cells]:
        periods = RowPeriods(self.section, entries, self.dated_last)
        if self._period_column is not None:
            entries = periods.from_column(self._period_column)
        else:
            entries, cells = periods.from_spacing(cells, self.section.data.get("cumulative") is True)
        self.entries, self.dated_last = entries, periods.dated_last
        return entries, cells

    def _all_times(self, table: Table) -> NDArray | None:
        """Return the distinct times of every region, where a region's silence up to the file's end means zeros."""
        assert self.entries is not None
        if self.numbering.restarts:  # only one region's rows are in order of time
            return None
        if table.whole is not None and (self.absent == "zero" or self.entries.value is None):
            with suppress(InputError):  # another region's slip is its own
                if (whole := self._entries(table.whole)) and whole.times.ends is None:
                    times = np.unique(whole.times.values[~pd.isna(whole.times.values)])
                    return times if times.dtype == self.entries.times.values.dtype else None
        return None

    def _entries(self, table: Table) -> Entries | None:
        section, unit = self.section, self.period if isinstance(self.period, str) else None
        year, years, has_year_column = None, None, isinstance(section.data.get("year"), str)
        if has_year_column:
            years = named_column(section, "year", table)
        else:
            year = section.count("year", 1000)
        if "time" not in section and "value" not in section and len(dated_headers(table)) > 1:
            refuse_empty(table)
            table.record.note("The times are the columns' names.")
            return wide_entries(table, unit, years or year)
        value = named_column(section, "value", table)
        if not section.require("time", '"date"'):
            return None
        names = section.texts("time")
        if not 1 <= len(names) <= (2 if has_year_column else 3):
            remedy = 'Write "date", ["year", "week"], ["year", "month", "day"] or ["start", "end"].'
            raise InputError.at(section.place("time"), "this does not name one, two or three columns.", remedy)
        columns = self.numbering.time_columns([table.column(name, section.place("time")) for name in names])
        if years:
            columns.insert(0, years)
        refuse_empty(table)
        entries = long_entries(table, columns, value, unit, year)
        lacks_column = ("value" in section and value is None) or (has_year_column and years is None)
        return None if lacks_column else entries

    def _timed(self, entries: Entries | None) -> Entries | None:
        if entries is None:
            return None
        untimed = pd.isna(entries.times.values)
        if not untimed.any():
            return entries
        if entries.value is not None or untimed.all():
            filled = True if entries.value is None else ~entries.value.missing
            wrong = untimed & (filled | untimed.all())
            unsaved = (entries.time.cells == NO_STORED_VALUE).to_numpy()
            entries.time.refuse(wrong & unsaved, "the time is a formula with no stored value.", SAVE_AGAIN)
            entries.time.refuse(wrong, "the row has no time.", "Fill it in, or remove it.")
        else:
            entries.time.record.warn(
                f"{untimed.sum():,} of {len(untimed):,} rows have no {entries.time.name!r} and are not counted, so the "
                f"counts are that much too low: rows {listed(entries.time.rows[untimed].tolist())}."
            )
        entries.time.record.drop("no time", entries.time.rows[untimed])
        return entries.take(~untimed)

    def timeline(self, kind: str, counts: bool) -> Timeline:
        """``kind`` is that of the numbers; with ``counts`` each depends on its period's length."""
        entries = self.entries
        assert entries is not None and entries.value is not None
        cells = self.cell_reader.read(entries.value, kind)
        if self.has_row_periods and entries.times.ends is None:
            entries, cells = self._with_row_periods(entries, cells)
        times, ends = entries.times.values, entries.times.ends
        distinct, first, owner, sizes = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
        if ends is not None:
            refuse_overlaps(entries, ends)
        if sizes.max() > 1:
            remedy = self._remedy_for_repeats(entries)
            self._refuse_repeats(entries, owner, "have the same time", remedy)
            lower, upper = self._added(entries, owner, sizes, cells)
        else:
            lower, upper = cells.lower[first], cells.upper[first]
        if ends is not None:
            periods = stated_periods(distinct, ends[first])
        else:
            times = distinct if self.all_times is None else np.union1d(distinct, self.all_times)
            periods = self._periods(times, counts)
            periods = replace(periods, of_row=periods.of_row[np.searchsorted(times, distinct)])
        placed = np.full((3, len(periods.starts)), np.nan)
        placed[:, periods.of_row] = lower, upper, np.where(sizes == 1, entries.time.rows[first], 0)
        absent, empty = np.isnan(placed[2]), np.zeros(len(periods.starts), dtype=bool)
        empty[periods.of_row] = np.bincount(owner, cells.empty) == sizes
        if self.absent == "zero" and not self.section.data.get("cumulative"):  # no row adds nothing to a total
            placed[:2, absent] = 0.0
        return Timeline(periods, placed[0], placed[1], np.nan_to_num(placed[2]).astype(int), absent, empty)

    def _refuse_repeats(self, entries: Entries, owner: NDArray, how: str, remedy: str) -> None:
        """Entries with one ``owner`` are added up only if the study says so, or if they are bands of one level."""
        if self.adds:
            return
        for name in self._joined_columns(entries):
            codes = entries.labels.column(name, entries.labels.file).codes[entries.origins]
            owner = pd.factorize(owner.astype(np.int64) * (codes.max() + 1) + codes)[0]
        is_repeated = np.bincount(owner)[owner] > 1
        if is_repeated.any():
            refuse_twins(entries, owner == owner[np.argmax(is_repeated)], how, remedy)

    def _joined_columns(self, entries: Entries) -> list[str]:
        return [entries.labels.column(name, entries.labels.file).name for name in joined_columns(self.section)]

    def in_model_time(self, line: Timeline) -> Timeline:
        """A timeline has the file's own numbers, or its dates, which are left as they are."""
        return replace(line, periods=self.numbering.in_model_time(line.periods))

    def _remedy_for_repeats(self, entries: Entries) -> str:
        """Versions of a count must never be added up, so they are refused here even with ``sum``."""
        found = history_column(entries)
        if found is None:
            return 'Choose with where = { column = "value" }, or add them up with sum = true.'
        if found.key == VERSION:
            cause = f"each value of {found.name!r} seems to be a version of all the rows."
            raise InputError.at(entries.time.file, cause, f'Pick one with where = {{ "{found.name}" = "..." }}.')
        remedy = f'If {found.name!r} says when each part of a count was reported, add report_date = "{found.name}".'
        if self.adds:
            entries.time.record.note(f"{remedy} The last counts are then known to be incomplete.")
        return remedy

    def _periods(self, times: NDArray, counts: bool) -> Periods:
        assert self.entries is not None
        if (unit := self.entries.times.unit) is None:
            stated = self.period or (self._period_of_other_regions(times) if counts else None)
            return find_periods(times, stated, self.dated_last, counts, self.section.place("time"))
        name = self.period if isinstance(self.period, str) else unit
        if NAMED_PERIODS[name][1] != NAMED_PERIODS[unit][1] or NAMED_PERIODS[name][0] % NAMED_PERIODS[unit][0]:
            raise InputError.at(self.section.place("period"), f"the file's times are {unit}s.", "Remove 'period'.")
        # A file may give the first month of each quarter, so the rows' own spacing counts too.
        inferred = self.period is None and unit == "month" and len(times) > 2
        return find_periods(times, None if inferred else name, False, counts, self.section.place("time"))

    def _period_of_other_regions(self, times: NDArray) -> str | float | None:
        """Return that of the region with the most rows, if these ``times`` are too few to show that theirs differs."""
        whole = None if self._table is None else self._table.whole
        if self._region is None or whole is None or len(times) >= ENOUGH_ROWS or self.numbering.restarts:
            return None
        with suppress(InputError):  # another region's slip is its own
            entries = self._entries(whole)
            if entries is None or entries.times.ends is not None or entries.times.values.dtype != times.dtype:
                return None
            regions = whole.column(self._region[0], self.section.place()).codes[entries.origins]
            fullest = entries.times.values[regions == np.bincount(regions).argmax()]
            fullest = np.unique(fullest[~pd.isna(fullest)])
            usual = inferred_period(fullest)
            if len(fullest) > len(times) and (period := borrowed_period(times, usual)) is not None:
                find_periods(times, period, self.dated_last, True, "")  # they must lie whole periods apart
                assert self.entries is not None
                self.entries.time.record.warn(
                    f"the rows of {self._region[1]} do not show their period, so it is taken to be the other "
                    f"regions': {usual}."
                )
                return period
        return None

    def _added(self, entries: Entries, owner: NDArray, sizes: NDArray, cells: Cells) -> tuple[NDArray, NDArray]:
        """A sum that lacks a part would pass for a low count, so it is missing."""
        assert entries.value is not None
        record, tally = entries.time.record, np.bincount(sizes)
        usual = int(np.flatnonzero(tally == tally.max())[-1])  # the largest of the commonest numbers of rows
        unknown = np.isnan(cells.lower) | negative_codes(cells.lower)
        lower, upper = np.where(unknown, 0.0, cells.lower), np.where(unknown, 0.0, cells.upper)
        guard_against_double_counting(entries, owner, lower, self._joined_columns(entries))
        differing = differing_columns(entries, owner == np.argmax(sizes))[:3]
        over = f", over {'; '.join(differing)}" if differing else ""
        record.note(f"Rows of one time are added up, usually {usual}{over}.")
        for label in differing:
            if _MEASURES.match(label.lower()):
                record.warn(
                    f"the sum runs over {label}. If these overlap or count different things, pick one with 'where'."
                )
        has_value = np.bincount(owner, ~unknown) > 0
        lacks_row = self._lacks_row(sizes, usual)
        is_left_blank = unknown & has_value[owner] & (cells.empty | _written_as_empty(entries.value))
        is_bad = unknown & has_value[owner] & ~is_left_blank
        times = np.unique(entries.times.values)
        if self.absent == "zero" and self.cell_reader.blank is None:
            unknown &= ~is_left_blank
            written = is_left_blank & ~cells.empty
            if written.any():
                record.warn(
                    f'{entries.value.cells_named(written)} is added as 0, since absent = "zero". If it is unknown, add '
                    'blank = "missing".'
                )
        elif self.cell_reader.blank == "zero":
            is_bad |= is_left_blank
        elif self.absent is None and self.cell_reader.blank is None:
            lacks_row |= np.bincount(owner, is_left_blank) > 0
        if self.absent is None and lacks_row.any():
            record.warn(
                f"a part of the sum is lacking at {listed(times[lacks_row])}, so it is missing there. "
                'If it is 0, add absent = "zero".'
            )
        if is_bad.any():
            record.warn(
                f"a part of the sum is unknown at {listed(times[np.unique(owner[is_bad])])}, so it is missing there: "
                f"{entries.value.cells_named(is_bad)}."
            )
        lacks_value = np.bincount(owner, unknown) > 0
        missing = lacks_value | lacks_row | ~has_value
        least, most = np.bincount(owner, lower), np.bincount(owner, upper)
        return np.where(missing, np.nan, least), np.where(missing, np.nan, most)

    def _lacks_row(self, sizes: NDArray, usual: int) -> NDArray:
        """Mark the times at which a group has no row, unless that counts as zero."""
        assert self.entries is not None
        if self.absent == "missing":
            return sizes < sizes.max()
        if self.absent is None and np.mean(sizes == usual) >= 0.5:
            return sizes < usual
        if self.absent is None:
            self.entries.time.record.warn(
                f"from {sizes.min()} to {sizes.max()} rows are added for each time, so a group with no row counts as "
                'zero. Add absent = "zero" if that is right, or absent = "missing" to leave such times out.'
            )
        return np.zeros(len(sizes), dtype=bool)


def _written_as_empty(column: Column) -> NDArray:
    """Mark the cells that hold what R, Python or a database writes for an empty one."""
    marks = {"na", "nan", "<na>", "null", "none", "\\n"} - column.notation.missing
    return column.texts.str.lower().isin(marks).to_numpy()[column.codes]
