"""A series whose file says when each count was reported, read as it was known on some date."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.late_reports.history import LONGEST_DELAY, ROUNDING, History
from estimation.reading.numbered_times import bare_numbers
from estimation.reading.periods import NAMED_PERIODS, Periods, stated_periods
from estimation.reading.time_columns import Entries
from estimation.reading.times import is_dated
from estimation.sources.files import Files, named_column
from estimation.sources.part_rows import entries_in_part
from estimation.sources.period_axis import PeriodAxis
from estimation.sources.repeated_times import guard_against_double_counting, refuse_overlaps
from estimation.sources.report_changes import (
    FEW_VALUES,
    Changes,
    Reports,
    changes_of_additions,
    changes_of_versions,
    sums_of_groups,
)
from estimation.sources.report_checks import (
    are_last_days,
    check_latest_file,
    check_line_list,
    check_parts,
    check_versions,
    is_known,
    known_by,
    last_of_each_day,
    refuse_days_as_weeks,
    without_early_reports,
)
from estimation.sources.report_dates import REPORT_DATE, TRIANGLE, VERSION, history_column, read_report_times
from estimation.sources.report_history import ReportHistory
from estimation.sources.report_present import (
    before_a_long_silence,
    last_date_of_all,
    last_report_time,
    periods_with_counts,
)
from estimation.sources.timelines import COLUMN_KEYS, SourceRows, Timeline
from estimation.sources.triangles import gains_along_rows, holds_totals, triangle_cells
from estimation.sources.value_cells import negative_codes
from simulators.errors import InputError, listed
from simulators.language.sections import Section
from simulators.reading.tables import Table

_LEAST_DATES_FOR_WEEKS = 5


class _Part(NamedTuple):
    """One file's entries, and the time at which each was reported."""

    entries: Entries
    reported: NDArray


def series_rows(section: Section, files: Files) -> SourceRows:
    """Return a series' rows, which are ``ReportedRows`` if its keys or its file show a history."""
    forms = [key for key in (REPORT_DATE, VERSION, TRIANGLE) if key in section]
    if len(forms) > 1:
        section.complain(forms[1], f"{listed(forms)} are different ways to keep reports.", "Keep one of them.")
    if forms:
        return ReportedRows(section, files, forms[0], section.text(forms[0]))
    if files.is_pattern(section):
        return ReportedRows(section, files, VERSION, None)
    rows = SourceRows(section, files)
    if (name := _undeclared_versions(rows)) is not None:
        rows = ReportedRows(section, files, VERSION, name)
        if rows.entries is not None:
            rows.entries.time.record.warn(
                f"each value of {name!r} seems to be a version of the whole series, so each period has its latest. If "
                f'so, add version = "{name}". If the rows are parts of a count, add report_date = "{name}".'
            )
    elif "max_delay" in section:
        cause = "'max_delay' needs a history of reports."
        section.complain("max_delay", cause, "Add 'report_date', 'version' or 'triangle', or remove it.")
    return rows


def _undeclared_versions(rows: SourceRows) -> str | None:
    entries = rows.entries
    if entries is None or entries.value is None or not pd.Series(entries.times.values).duplicated().any():
        return None
    found = history_column(entries)
    return found.name if found is not None and found.key == VERSION else None


class ReportedRows(SourceRows):
    """``name`` is that of the column of reports' dates, or the pattern of a triangle's; None for dated files.

    After :meth:`timeline`, ``reports`` is the history, and ``entries`` are those that make up the present counts.
    """

    def __init__(self, section: Section, files: Files, form: str, name: str | None) -> None:
        self.files, self.form, self.name = files, form, name
        self.max_delay = section.count("max_delay", 0)
        if (self.max_delay or 0) > LONGEST_DELAY:
            section.complain("max_delay", f"{self.max_delay:,} is over {LONGEST_DELAY} periods.", "Give a shorter one.")
        self.period_count = 0  # with those that have had no report yet
        self._reported = np.empty(0)  # for each row of the table that was last read
        self._latest_anywhere: np.datetime64 | float | None = None
        self._has_dated_files = form == VERSION and files.is_pattern(section)
        super().__init__(section, files)
        if self.numbering.restarts and form != TRIANGLE:
            cause = "reports are not in order of time, so their years are unclear."
            section.complain("restarts", cause, "Number the periods on through the years, or give dates.")
        if form == TRIANGLE and "value" in section:
            section.complain("value", "a triangle's values are its columns of delays.", "Remove 'value'.")
        self.is_running_total = section.data.get("cumulative") is True
        if self.is_running_total and self.max_delay is not None:
            cause = "running totals that are cut off at different dates cannot be subtracted."
            section.complain("max_delay", cause, "Remove 'max_delay'.")
        if self.is_running_total and form != VERSION:
            cause = f"with {form!r}, each number is a part of one period's count, and no running total."
            section.complain("cumulative", cause, "Remove 'cumulative'.")

    @property
    def has_timeline(self) -> bool:
        return self.entries is not None

    @property
    def is_line_list(self) -> bool:
        return self.form != TRIANGLE and super().is_line_list

    @property
    def _as_of(self) -> np.datetime64 | float | None:
        """In the file's own numbers, if it is no date."""
        as_of = self.files.as_of
        return float(self.numbering.in_file(as_of)) if isinstance(as_of, float) else as_of

    @property
    def report_times(self) -> NDArray | None:
        """When each of the entries that were first read was reported, if a column says so."""
        return self._reported[self.entries.origins] if self.entries is not None and len(self._reported) else None

    def _entries(self, table: Table) -> Entries | None:
        if self.entries is None and self.name is not None and table.has(self.name):
            # The latest of the files may itself hold all the versions.
            self._has_dated_files &= len(table.column(self.name, table.file).texts) == 1
        if self.form == TRIANGLE or self._has_dated_files:
            return super()._entries(table)
        if self.name is None:
            return None
        column = table.column(self.name, self.section.place(self.form))
        times = [position for name in self.section.texts("time") for position in table.positions(name)]
        if column.name in (table.headers[position] for position in times):
            cause = f"{self.name!r} holds the times of the events."
            raise InputError.at(self.section.place(self.form), cause, "Name the column that dates each report.")
        column = column if self.numbering.unit is None else bare_numbers(column)
        reported = read_report_times(column, [table.column_at(position) for position in times[:1]], self.period)
        table, self._reported = known_by(table, column, reported, self._as_of, self.form == VERSION)
        if self.form == VERSION:
            table, self._reported = last_of_each_day(table, column.name, self._reported)
        # The dates of reports are no labels of groups.
        others = [header != column.name for header in table.headers]
        return super()._entries(replace(table, cells=table.cells.iloc[:, others]))

    def _all_times(self, table: Table) -> None:
        """A region with no recent report is still known up to the file's last."""
        if table.whole is not None and self.form == REPORT_DATE and self.files.as_of is None:
            with suppress(InputError):  # another region's slip is its own
                column = named_column(self.section, REPORT_DATE, table.whole)
                if column is not None:
                    self._latest_anywhere = last_date_of_all(read_report_times(column, period=self.period))

    def timeline(self, kind: str, counts: bool) -> Timeline:
        parts = self._parts(counts)
        periods, period_of = self._periods_of([part.entries for part in parts], counts)
        if "dated" not in self.section and not self.dated_last and are_last_days(*parts[-1], periods.name):
            self.dated_last = True
            periods, period_of = self._periods_of([part.entries for part in parts], counts)
            parts[-1].entries.time.record.note("Periods have reports before their dates, so those are their last days.")
        latest = max(part.reported.max() for part in parts)
        given = self._as_of
        axis = PeriodAxis.reaching(periods, max(x for x in (latest, given, self._latest_anywhere) if x is not None))
        read = [self._reports(part, rows, axis, kind) for part, rows in zip(parts, period_of, strict=True)]
        entries, of_entries = read[-1][0], read[-1][1]
        reports = Reports.joined([summed for _, _, summed in read])
        now = float(axis.positions(given)) if given is not None else self._latest(reports, entries, of_entries, axis)
        # Last periods whose cells are all empty are as if they had no rows yet.
        has_count = ~np.isnan(reports.lower) & (reports.times <= now + ROUNDING)
        last_period = reports.periods[has_count].max() if has_count.any() else reports.periods.max()
        period_count = min(int(last_period) + 1, math.ceil(now - ROUNDING))
        reports = reports.take((reports.times <= now + ROUNDING) & (reports.periods < period_count))
        self._check_form(entries, reports)
        changes = self._changes(reports, period_count)
        model_axis = axis.in_model_time(self.numbering)
        history = History(
            periods=changes.reports.periods,
            times=changes.reports.times,
            changes=changes.reports.lower,
            now=now,
            watched_from=changes.watched_from,
            is_daily=self.numbering.calendar_name(model_axis.name) in ("day", "1"),
            publications=np.unique(reports.times) if self.form == VERSION else None,
            stated_delay=self.max_delay,
        )
        history = before_a_long_silence(history, model_axis, entries.time.record)
        self.period_count = periods_with_counts(history, given is not None or self._latest_anywhere is not None)
        spreads = changes.reports.upper - changes.reports.lower
        self.reports = ReportHistory(self.form, history, spreads, model_axis, self.is_running_total)
        return self._present_counts(entries, of_entries, axis.first_periods(self.period_count, periods))

    def _parts(self, counts: bool) -> list[_Part]:
        entries = self.entries
        assert entries is not None
        if self.has_row_periods:
            raise self._uneven()
        if self.form == TRIANGLE:
            return [self._triangle(entries, counts)]
        if not self._has_dated_files:
            reported = self._reported[entries.origins]
            if is_dated(reported) != is_dated(entries.times.values):
                cause = f"only one of {self.name!r} and {entries.time.name!r} holds dates."
                raise InputError.at(self.section.place(self.form), cause, "Give both as dates, or both as numbers.")
            return [_Part(entries, reported)]
        if not is_dated(entries.times.values):
            cause = f"the files' names hold dates, but {entries.time.name!r} holds numbers."
            raise InputError.at(self.section.place("time"), cause, "Give the rows dates.")
        *earlier, (last_date, _) = self.files.dated_files(self.section)
        parts = []
        for date, file in earlier:
            rows = self._timed(self._entries(self.files.rows_of(file, self.section, COLUMN_KEYS)))
            if rows is None:
                self.section.problems.raise_if_any()
            else:
                parts.append(_Part(rows, np.full(len(rows.origins), date)))
        return [*parts, _Part(entries, np.full(len(entries.origins), last_date))]

    def _triangle(self, rows: Entries, counts: bool) -> _Part:
        periods, (period_of,) = self._periods_of([rows], counts)
        if rows.times.unit is None and is_dated(periods.starts):
            self.period = periods.name  # the rows that are left may be too few to show it
        entries, delays = triangle_cells(rows, self.name or "", self.section.place(TRIANGLE))
        axis = PeriodAxis.reaching(periods, periods.ends[-1], int(delays.max()))
        reported = axis.moments(np.repeat(period_of, len(delays) // len(period_of)) + 1 + delays)
        known = is_known(reported, self._as_of, entries.time.file)
        entries = entries.take(known)
        entries.time.record.rows -= len(rows.origins) - len(np.unique(entries.origins))
        assert entries.value is not None
        entries.value.report_errors()
        return _Part(entries, reported[known])

    def _periods_of(self, parts: list[Entries], counts: bool) -> tuple[Periods, list[NDArray]]:
        """Return the periods, and for each part that of each entry."""
        times = np.concatenate([entries.times.values for entries in parts])
        if self.is_line_list and not is_dated(times):
            self.period = length = self.period if isinstance(self.period, float) else self.numbering.counting_period
            origin = self.numbering.origin
            times = origin + np.maximum(np.ceil((times - origin) / length - ROUNDING), 1) * length
        codes, distinct = pd.factorize(
            times.view(np.int64) if is_dated(times) else times, sort=True, size_hint=FEW_VALUES
        )
        distinct = distinct.view(times.dtype)
        if parts[-1].times.ends is not None:
            ends = np.concatenate([entries.times.ends for entries in parts if entries.times.ends is not None])
            refuse_overlaps(parts[-1], parts[-1].times.ends)
            periods = stated_periods(distinct, ends[np.unique(codes, return_index=True)[1]])
        else:
            if self.is_line_list and self.period is None and len(distinct) < _LEAST_DATES_FOR_WEEKS:
                self.period = parts[-1].times.unit or "day"
            elif self.is_line_list and self.period in ("week", "fortnight") and parts[-1].times.unit is None:
                refuse_days_as_weeks(distinct, self.section.place("period"))
            # Parts that are zero have no rows, so gaps say nothing against a period.
            periods = self._periods(distinct, counts and self.form != REPORT_DATE and not self.is_line_list)
        if periods.name not in NAMED_PERIODS and (is_dated(times) or periods.name == "uneven"):
            raise self._uneven()
        return periods, np.split(periods.of_row[codes], np.cumsum([len(entries.origins) for entries in parts])[:-1])

    def _uneven(self) -> InputError:
        cause = "delays are counted in periods, and these are not all of one length."
        return InputError.at(self.section.place("time"), cause, "Keep the rows of one kind of period, with 'where'.")

    def _reports(self, part: _Part, periods: NDArray, axis: PeriodAxis, kind: str) -> tuple[Entries, Reports, Reports]:
        """Return the entries that are kept, a report for each, and their sums for each period and time."""
        entries = part.entries
        lower = upper = np.ones(len(periods))
        if entries.value is not None:
            cells = self.cell_reader.read(entries.value, kind)
            is_code = negative_codes(cells.lower)
            lower, upper = np.where(is_code, np.nan, cells.lower), np.where(is_code, np.nan, cells.upper)
        is_counted = entries_in_part(entries, self.section)
        lower, upper = np.where(is_counted, lower, 0.0), np.where(is_counted, upper, 0.0)
        if self.form == TRIANGLE and holds_totals(entries.origins, lower):
            lower, upper = (gains_along_rows(entries.origins, bound) for bound in (lower, upper))
            entries.time.record.warn(
                "the numbers in each row rise and level off, so each is taken as the count so far, and not as an "
                "addition. If they are additions, give the reports in a long table, with 'report_date'."
            )
        each = Reports(periods, axis.positions(part.reported), lower, upper)
        entries, each = without_early_reports(entries, each)
        groups = each.groups()
        sizes = np.bincount(groups)
        if sizes.max() > 1 and entries.value is not None:
            remedy = 'Choose with where = { column = "value" }, or add the groups up with sum = true.'
            self._refuse_repeats(entries, groups, "have one date of report and the same time", remedy)
            guard_against_double_counting(entries, groups, each.lower, self._joined_columns(entries))
            return (
                entries,
                each,
                sums_of_groups(each, groups, self.form == VERSION and self.absent != "zero", entries.time.record),
            )
        return entries, each, each.summed(groups)

    def _latest(self, reports: Reports, entries: Entries, each: Reports, axis: PeriodAxis) -> float:
        """Return the time of the last report. A triangle may have zeros in the cells that are yet to come."""
        filled = reports.take(~np.isnan(reports.lower))
        if not len(filled.times):
            raise InputError.at(self.section.place(), "every count is missing.", "Check 'where' and 'value'.")
        if self.form == TRIANGLE:
            return float(max(filled.times[filled.upper != 0].max(initial=1.0), filled.periods.max(initial=0) + 1))
        latest = float(filled.times.max())
        if (
            not self._has_dated_files
            and (usual := last_report_time(entries, each, axis.in_model_time(self.numbering))) < latest
        ):
            return usual
        return latest if self._latest_anywhere is None else max(latest, float(axis.positions(self._latest_anywhere)))

    def _check_form(self, entries: Entries, reports: Reports) -> None:
        if self.is_line_list:
            check_line_list(entries, reports)
        elif self.form == REPORT_DATE:
            check_parts(entries, reports, self.name or "", self.section.place(REPORT_DATE))
        if self.form == VERSION:
            check_versions(entries, reports, None if self._has_dated_files else self.name)
        elif self.form == REPORT_DATE and self.files.is_pattern(self.section):
            for previous_date, _ in self.files.dated_files(self.section)[-2:-1]:
                check_latest_file(entries, self._reported, previous_date)

    def _changes(self, reports: Reports, period_count: int) -> Changes:
        if self.form == VERSION:
            absent_is_zero = self.is_line_list or (self.absent == "zero" and not self.is_running_total)
            return changes_of_versions(reports, period_count, absent_is_zero, self.max_delay)
        absent_is_zero = self.absent == "zero" or (self.form == REPORT_DATE and self.absent is None)
        return changes_of_additions(reports, period_count, absent_is_zero)

    def _present_counts(self, entries: Entries, each: Reports, periods: Periods) -> Timeline:
        assert self.reports is not None
        history, record = self.reports.history, entries.time.record
        is_current = (each.times <= history.now + ROUNDING) & (each.periods < history.period_count)
        if self.max_delay is not None:
            is_late = is_current & (each.times - each.periods - 1 >= self.max_delay + 1 - ROUNDING)
            is_late &= each.times > history.watched_from[np.minimum(each.periods, history.period_count - 1)] + ROUNDING
            if entries.time.headers is None:
                record.drop("reported after 'max_delay'", entries.time.rows[is_late])
            is_current &= ~is_late
            if not is_current.any():
                cause = f"every report comes after a delay of more than {self.max_delay}."
                raise InputError.at(self.section.place("max_delay"), cause, "Give a longer one, or remove it.")
        rows = np.zeros(len(periods.starts), dtype=int)
        if self.form == VERSION:
            latest, is_filled = np.full(len(rows) + 1, -np.inf), is_current & ~np.isnan(each.lower)
            np.maximum.at(latest, each.periods[is_filled], each.times[is_filled])
            is_replaced = is_current & (each.times < latest[np.minimum(each.periods, len(rows))])
            if entries.time.headers is None:
                record.drop("replaced by a later version", entries.time.rows[is_replaced])
            is_current &= ~is_replaced
            is_alone = is_current & (np.bincount(each.periods, is_current)[each.periods] == 1)
            rows[each.periods[is_alone]] = entries.time.rows[is_alone]
        self.entries, of_entry = entries, each.periods
        if not is_current.all():
            self.entries, of_entry = entries.take(is_current), each.periods[is_current]
        lower, spread = np.zeros((2, len(rows)))
        lower[: history.period_count] = history.totals()
        spread[: history.period_count] = history.totals(self.reports.spreads)
        of_times = pd.Series(of_entry).groupby(self.entries.times.values).first().to_numpy()
        return Timeline(replace(periods, of_row=of_times), lower, lower + spread, rows)
