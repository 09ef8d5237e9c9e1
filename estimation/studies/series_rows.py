"""From a source's rows to one value for each period: its times, and rows that share a time."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.layout import TOTAL
from estimation.reading.periods import NAMED_PERIODS, Periods, find_periods, stated_periods
from estimation.reading.tables import Table
from estimation.reading.texts import unaccented, words
from estimation.reading.time_columns import Entries, dated_headers, long_entries, wide_entries
from estimation.studies.sources import Files, named_column, refuse_empty
from simulators.errors import InputError, listed
from simulators.language.sections import Section

ROW_KEYS = ("time", "value", "year", "period", "dated", "sum", "absent")

_EVERYONE = re.compile(
    r"all( (ages?|persons|people|sexes|regions|areas|causes))?|both( sexes)?|todos|todas|tous( ages)?|toutes|tutti"
    r"|tutte|alle|semua|ambos|ensemble|persons"
)
_ENDING = re.compile(r"\b(week|month|quarter|period|year) ?end(ing|ed)?\b|\bend (of (week|month)|date)\b|^w e$")
_MEASURES = re.compile(r"metric|indicator|variable|measure|diagnosis|statistic|series")
_MOST_GROUPS_COMPARED = 60


@dataclass(frozen=True)
class Timeline:
    """The least and the most that each period's value may be, and its row, or 0 if it has no single one."""

    periods: Periods
    lower: NDArray
    upper: NDArray
    rows: NDArray


class SourceRows:
    """A source's entries, or None after a mistake. One with no values is a line list."""

    def __init__(self, section: Section, files: Files, regional: bool | None = True) -> None:
        self.section, self.adds = section, bool(section.flag("sum"))
        self.absent = section.choice("absent", ("zero", "missing"), "a meaning of an absent row")
        self.dated_last = section.choice("dated", ("first", "last"), "an end of the period") == "last"
        if isinstance(section.data.get("period"), str):
            self.period: str | float | None = section.choice("period", NAMED_PERIODS, "a period")
        else:
            self.period = section.number("period", positive=True)
        self.entries: Entries | None = None
        if (table := files.rows(section, ("time", "value", "year"), regional)) is not None:
            with section.problems.collecting():
                self.entries = self._timed(self._entries(table))
        self.all_times = self._all_times(table) if self.entries and table is not None else None
        if self.entries and "dated" not in section and _ENDING.search(" ".join(words(name := self.entries.time.name))):
            self.dated_last = self.entries.times.ends is None
            self.entries.time.record.note(
                f'By its name, {name!r} holds the last day of each period. If not, add dated = "first".'
            )

    def _all_times(self, table: Table) -> NDArray | None:
        """Return the distinct times of every region, where a region's silence up to the file's end means zeros."""
        assert self.entries is not None
        if table.whole is not None and (self.absent == "zero" or self.entries.value is None):
            with suppress(InputError):  # another region's slip is its own
                if (whole := self._entries(table.whole)) and whole.times.ends is None:
                    times = np.unique(whole.times.values[~pd.isna(whole.times.values)])
                    return times if times.dtype == self.entries.times.values.dtype else None
        return None

    def _entries(self, table: Table) -> Entries | None:
        section, unit = self.section, self.period if isinstance(self.period, str) else None
        in_column = isinstance(section.data.get("year"), str)
        year, years = (None, named_column(section, "year", table)) if in_column else (section.count("year", 1000), None)
        if "time" not in section and "value" not in section and len(dated_headers(table)) > 1:
            refuse_empty(table)
            table.record.note("The times are the columns' names.")
            return wide_entries(table, unit, years or year)
        value = named_column(section, "value", table)
        if not section.require("time", '"date"'):
            return None
        if not 1 <= len(names := section.texts("time")) <= 3 - in_column:
            remedy = 'Write "date", ["year", "week"], ["year", "month", "day"] or ["start", "end"].'
            raise InputError.at(section.place("time"), "this does not name one, two or three columns.", remedy)
        columns = [*filter(None, [years]), *(table.column(name, section.place("time")) for name in names)]
        refuse_empty(table)
        found = long_entries(table, columns, value, unit, year)
        return None if ("value" in section and value is None) or (in_column and years is None) else found

    def _timed(self, entries: Entries | None) -> Entries | None:
        if entries is None or not (untimed := pd.isna(entries.times.values)).any():
            return entries
        if entries.value is not None or untimed.all():
            filled = True if entries.value is None else ~entries.value.missing
            entries.time.refuse(untimed & (filled | untimed.all()), "the row has no time.", "Fill it in, or remove it.")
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
        lower, upper = entries.value.ranges(kind)
        times, ends = entries.times.values, entries.times.ends
        distinct, first, owner, sizes = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
        if ends is not None:
            _refuse_overlaps(entries, ends)
        if sizes.max() > 1:
            if not self.adds:
                remedy = 'Choose with where = { column = "value" }, or add them up with sum = true.'
                _refuse_twins(entries, owner == owner[np.argmax(sizes[owner] > 1)], "have the same time", remedy)
            lower, upper = self._added(entries, owner, sizes, lower, upper)
        else:
            lower, upper = lower[first], upper[first]
        if ends is not None:
            periods = stated_periods(distinct, ends[first])
        else:
            times = distinct if self.all_times is None else np.union1d(distinct, self.all_times)
            periods = self._periods(times, counts)
            periods = replace(periods, of_row=periods.of_row[np.searchsorted(times, distinct)])
        placed = np.full((3, len(periods.starts)), np.nan)
        placed[:, periods.of_row] = lower, upper, np.where(sizes == 1, entries.time.rows[first], 0)
        if self.absent == "zero" and not self.section.data.get("cumulative"):  # no row adds nothing to a total
            placed[:2, np.isnan(placed[2])] = 0.0
        return Timeline(periods, placed[0], placed[1], np.nan_to_num(placed[2]).astype(int))

    def _periods(self, times: NDArray, counts: bool) -> Periods:
        assert self.entries is not None
        if (unit := self.entries.times.unit) is None:
            return find_periods(times, self.period, self.dated_last, counts, self.section.place("time"))
        name = self.period if isinstance(self.period, str) else unit
        if NAMED_PERIODS[name][1] != NAMED_PERIODS[unit][1] or NAMED_PERIODS[name][0] % NAMED_PERIODS[unit][0]:
            raise InputError.at(self.section.place("period"), f"the file's times are {unit}s.", "Remove 'period'.")
        # A file may give the first month of each quarter, so the rows' own spacing counts too.
        inferred = self.period is None and unit == "month" and len(times) > 2
        return find_periods(times, None if inferred else name, False, counts, self.section.place("time"))

    def _added(
        self, entries: Entries, owner: NDArray, sizes: NDArray, lower: NDArray, upper: NDArray
    ) -> tuple[NDArray, NDArray]:
        """A sum that lacks a part would pass for a low count, so it is missing."""
        record, usual = entries.time.record, len(tally := np.bincount(sizes)) - 1 - int(np.argmax(tally[::-1]))
        _guard_against_double_counting(entries, owner, lower)
        differing = _differing(entries, owner == np.argmax(sizes))[:3]
        record.note(
            f"Rows of one time are added up, usually {usual}{', over ' * bool(differing)}{'; '.join(differing)}."
        )
        for own in (own for own in differing if _MEASURES.match(own.lower())):
            record.warn(f"the sum runs over {own}. If these overlap or count different things, pick one with 'where'.")
        if self.absent == "zero":
            known = np.where(np.bincount(owner, ~np.isnan(lower)) > 0, 1.0, np.nan)  # all parts empty is no zero
            return known * np.bincount(owner, np.nan_to_num(lower)), known * np.bincount(owner, np.nan_to_num(upper))
        lower_sums, upper_sums = np.bincount(owner, lower), np.bincount(owner, upper)
        lacking = np.isnan(lower_sums) & (np.bincount(owner, ~np.isnan(lower)) > 0)
        if np.mean(sizes == usual) >= 0.5 or self.absent == "missing":
            lacking |= sizes < (sizes.max() if self.absent == "missing" else usual)
        else:
            record.warn(
                f"from {sizes.min()} to {sizes.max()} rows are added for each time, so a group with no row counts as "
                'zero. Add absent = "zero" if that is right, or absent = "missing" to leave such times out.'
            )
        if lacking.any() and self.absent is None:
            when = listed(np.unique(entries.times.values)[lacking])
            record.warn(
                f'a part of the sum is lacking at {when}, so it is missing there. If it is 0, add absent = "zero".'
            )
        return np.where(lacking, np.nan, lower_sums), np.where(lacking, np.nan, upper_sums)


def is_total(label: str) -> bool:
    return bool(TOTAL.fullmatch(plain := unaccented(label)) or _EVERYONE.fullmatch(plain))


def _differing(entries: Entries, chosen: NDArray) -> list[str]:
    """Return the columns that tell these rows apart: those of labels, which repeat, before those of numbers."""
    labels, found = entries.labels, {}
    for i, name in enumerate(labels.headers):
        column = labels.column_at(i)
        if name and len(values := set(column.cells.to_numpy()[entries.origins[chosen]])) > 1:
            shown = listed(sorted(map(repr, values))[:4]) + ", ..." * (len(values) > 4)
            numeric = column.texts[~column.missing_texts].str.fullmatch(r"[-\d.,]+").all()
            found[f"{name} ({shown})"] = (len(column.texts) > 2 * len(values) and numeric, numeric, -len(values))
    ranked = sorted(found, key=found.__getitem__)
    return [name for name in ranked if found[name][0] == found[ranked[0]][0]]


def _refuse_twins(entries: Entries, twins: NDArray, how: str, remedy: str) -> None:
    differing, time = _differing(entries, twins), entries.time
    raise InputError.at(
        f"{time.file}, rows {listed(dict.fromkeys(time.rows[twins].tolist()))}",
        f"these rows {how}, {time.cells[twins].iloc[0]}.",
        f"They differ in: {'; '.join(differing[:6])}. {remedy}"
        if differing
        else "Correct a time, or drop a row with skip_rows = [...]. If they are parts of one count, add sum = true.",
    )


def _refuse_overlaps(entries: Entries, ends: NDArray) -> None:
    starts = entries.times.values
    order = np.lexsort((ends, starts))
    before, after = order[:-1], order[1:]
    overlap = (starts[after] < ends[before]) & ((starts[after] != starts[before]) | (ends[after] != ends[before]))
    for i in np.flatnonzero(overlap)[:1]:
        twins = np.isin(np.arange(len(starts)), [before[i], after[i]])
        _refuse_twins(entries, twins, "cover periods that overlap", 'Choose with where = { column = "value" }.')


def _guard_against_double_counting(entries: Entries, owner: NDArray, values: NDArray) -> None:
    labels, record, values = entries.labels, entries.time.record, np.nan_to_num(values)
    whole = np.bincount(owner, values)
    for i, name in enumerate(labels.headers):
        column = labels.column_at(i).take(entries.origins)
        for code, text in enumerate(column.texts if len(column.texts) > 1 else ()):
            if not (is_total(text) or 2 < len(column.texts) <= _MOST_GROUPS_COMPARED):
                continue
            own = np.bincount(owner, values * (column.codes == code))
            half = np.sum(whole > 0) >= 3 and np.abs(2 * own - whole).sum() <= 0.02 * whole.sum()
            remedy = f'Pick it with where = {{ "{name}" = "{text}" }}, or list the others there.'
            if is_total(text) and (half or len(set(owner[column.codes == code])) > len(whole) / 4):
                place = column.place(column.rows[np.argmax(column.codes == code)])
                raise InputError.at(
                    place, f"{text!r} is a total beside its parts, so the sum would count twice.", remedy
                )
            if half:
                record.warn(f"{name} = {text} is as large as the others together, so the sum may count twice. {remedy}")
    whole_rows = pd.DataFrame(labels.cells.to_numpy()[entries.origins], dtype=object).assign(time=owner, value=values)
    if labels.headers and (copies := whole_rows.duplicated().to_numpy() & (values != 0)).any():
        rows = listed(entries.time.rows[copies].tolist())
        record.warn(
            f"rows {rows} repeat earlier rows in every column, and are added too. If they are copies, remove them."
        )
