"""A source whose rows differ in period: a column names each row's, or days and weeks show in the dates' spacing.

Both become a start and an end for each row, as if the file had those columns.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.dates import Times
from estimation.reading.days_and_weeks import WEEK, lay_out, signs_of_weeks
from estimation.reading.periods import NAMED_PERIODS
from estimation.reading.time_columns import Entries
from estimation.reading.times import DAY, is_dated
from estimation.sources.value_cells import Cells
from simulators.errors import InputError, listed
from simulators.language.sections import Section
from simulators.reading.columns import Column
from simulators.reading.texts import unaccented, words

DAYS_AND_WEEKS = ["day", "week"]

_PERIOD_WORDS = {
    "day": "d|days?|daily|dia|diari[oa]|jour|quotidien(ne)?|journalier|giorno|giornalier[oa]|tag|taglich|hari(an)?",
    "week": "w|wk|(epi|iso)? ?week(s|ly)?|semanal?|semaine|hebdo(madaire)?|settimana(le)?|woche(ntlich)?|minggu(an)?",
    "fortnight": "fortnight(ly)?",
    "month": "m|months?|monthly|mes|mensa?u?a?l|mois|mensuel(le)?|mese|mensile|monat(lich)?|bulan(an)?",
    "quarter": "q|quarter(ly)?|trimestre|trimestral|quartal|triwulan",
    "year": "y|years?|yearly|ann?ual|ano|annee|anno|jahr|jahrlich|tahun(an)?",
}
_STARTING = re.compile(r"\b(start(ing)?|begin(ning)?|commencing)\b|^w c$")


def period_named(text: str) -> tuple[int, str] | None:
    """Return the length and the unit, "D" or "M", of a period such as Weekly, 7 or "7 days"."""
    parts = re.fullmatch(r"(?:(\d{1,4})(?:\.0)?)?[ -]?([a-z ]*)", unaccented(text).replace("_", " "))
    if not text or parts is None or int(parts[1] or 1) == 0:
        return None
    for name, pattern in _PERIOD_WORDS.items():
        if re.fullmatch(pattern, parts[2] or "day"):
            length, unit = NAMED_PERIODS[name]
            return int(parts[1] or 1) * length, unit
    return None


def gains_of(totals: NDArray) -> NDArray:
    """The first total is a baseline of any size. A gain of 1 in its place is neither a zero nor like a week's."""
    return np.append(1.0, np.diff(totals))


def says_days_and_weeks(section: Section) -> bool:
    """Whether ``period`` is a list. Only the one is allowed."""
    stated = section.data.get("period")
    if not isinstance(stated, list | tuple):
        return False
    if sorted(map(str, stated)) != DAYS_AND_WEEKS:
        cause = "only days and weeks can be told apart by the spacing of their dates."
        section.complain("period", cause, 'Write ["day", "week"], or name a column that holds each row\'s period.')
    return True


class RowPeriods:
    """``dated_last`` is settled by the study's key, by the name of the time column, or else by the rows."""

    def __init__(self, section: Section, entries: Entries, dated_last: bool) -> None:
        self.section, self.entries, self.dated_last = section, entries, dated_last
        self.record = entries.time.record
        says_first = _STARTING.search(" ".join(words(entries.time.name))) is not None
        self.is_dating_known = "dated" in section or dated_last or says_first
        if entries.times.unit is not None:
            cause = f"the file's times are {entries.times.unit}s."
            raise InputError.at(section.place("period"), cause, "Remove 'period'.")

    def from_column(self, column: Column) -> Entries:
        column, times = column.take(self.entries.origins), self.entries.times.values
        column.refuse(column.missing, "the row has no period.", "Fill it in.")
        if not is_dated(times):  # as elsewhere, a numeric time is its period's end
            lengths = column.numbers(kind="any")
            column.refuse(~(lengths > 0), "{} is not the length of a period.", "Give a number above 0.")
            return replace(self.entries, times=Times(np.round(times - lengths, 9), None, times))
        periods = [period_named(text) for text in column.texts]
        remedy = f"Write one of {listed(NAMED_PERIODS)}, or a number of days."
        column.refuse(np.array([period is None for period in periods])[column.codes], "{} is not a period.", remedy)
        lengths = np.array([period[0] if period else 0 for period in periods])[column.codes]
        in_months = np.array([bool(period and period[1] == "M") for period in periods])[column.codes]
        spans = {last: _spans(times, lengths, in_months, last) for last in (False, True)}
        breaks = {last: _breaks(times) for last, times in spans.items()}
        if breaks[not self.dated_last] < breaks[self.dated_last]:
            end = "first" if self.dated_last else "last"
            if self.is_dating_known:
                self.record.warn(
                    f"the periods would follow each other more closely if each date were its period's {end} day. "
                    f'If it is, put dated = "{end}".'
                )
            else:
                self.dated_last = True
                self.record.note("Each date is taken for its period's last day, since the periods then join up.")
        return replace(self.entries, times=spans[self.dated_last])

    def from_spacing(self, cells: Cells, cumulative: bool) -> tuple[Entries, Cells]:
        """Rows that only fill the days of a week are dropped. One whose period is unclear becomes missing."""
        times, rows = self.entries.times.values, self.entries.time.rows
        if not is_dated(times):
            cause = "days and weeks need dates, but these times are numbers."
            raise InputError.at(self.section.place("period"), cause, "Name a column that holds each row's length.")
        known = ~np.isnan(cells.upper)
        if not known.any():
            return self.entries, cells
        days, day_of_row = np.unique(times[known].astype(int), return_inverse=True)
        amounts = np.bincount(day_of_row, cells.upper[known])
        if cumulative:
            amounts = gains_of(amounts)
        if "out_of" in self.section:  # none out of many is a result, and fills no day of a week
            amounts = np.maximum(amounts, 1.0)
        signs, layout = signs_of_weeks(days, amounts), lay_out(days, amounts, self.dated_last)
        self._check_dating(signs.dated)
        if (small := layout.is_week & signs.like_a_day).any():
            self.record.warn(
                f"the count at {listed(days[small].astype('datetime64[D]'))} is taken for a week's, but is no larger "
                "than a day's. If it is one, give start and end columns."
            )
        row_days = times.astype(int)
        place = np.minimum(np.searchsorted(days, row_days), len(days) - 1)
        has_value = days[place] == row_days
        lengths = np.where(has_value, layout.lengths[place], 0)
        # An empty cell outside every period is a missing value, which absent = "zero" must not fill in.
        stands_alone = ~has_value & (row_days < days[-1])
        stands_alone &= ~_within(row_days, days, layout.lengths, self.dated_last)
        lengths[stands_alone] = np.where(_are_a_week_from_others(row_days), WEEK, 1)[stands_alone]
        unclear, kept = has_value & layout.unclear[place], lengths > 0
        self.record.drop("no count of its own, among weekly rows", np.unique(rows[~kept]))
        self.record.note(
            f"By the spacing of their dates, {layout.is_day.sum():,} rows are days and {layout.is_week.sum():,} weeks."
        )
        if unclear.any():
            self.record.warn(
                "the spacing of the dates does not show how many days are counted at "
                f"{listed(np.unique(times[unclear]))}, so those counts are left out. To use them, give start and end "
                "columns."
            )
        lower, upper = (np.where(unclear, np.nan, bound)[kept] for bound in (cells.lower, cells.upper))
        spans = _spans(times[kept], lengths[kept], np.zeros(kept.sum(), dtype=bool), self.dated_last)
        return replace(self.entries.take(kept), times=spans), Cells(lower, upper, cells.empty[kept])

    def _check_dating(self, likely: str | None) -> None:
        """The dates alone never show it: where the spacing changes, one row could be a day's count or a week's."""
        if not self.is_dating_known:
            hint = f' The counts where the spacing changes point to "{likely}".' if likely else ""
            cause = f"a weekly row's date may be its week's first day or its last.{hint}"
            raise InputError.at(self.section.place("period"), cause, 'Add dated = "first" or dated = "last".')
        if likely is not None and (likely == "last") != self.dated_last:
            self.record.warn(
                f"where the rows change between days and weeks, the counts suggest that a date is its week's {likely} "
                f'day. If it is, put dated = "{likely}".'
            )


def _spans(dates: NDArray, lengths: NDArray, in_months: NDArray, dated_last: bool) -> Times:
    """A date in a period of months stands for its calendar month."""
    starts = dates - (lengths - 1) * DAY if dated_last else dates
    months = dates.astype("datetime64[M]")
    ends_a_month = (dates + DAY).astype("datetime64[M]") > months
    first_months = months - np.where(dated_last | ends_a_month, lengths - 1, 0).astype("timedelta64[M]")
    later_months = first_months + lengths.astype("timedelta64[M]")
    return Times(
        np.where(in_months, first_months.astype("datetime64[D]"), starts),
        None,
        np.where(in_months, later_months.astype("datetime64[D]"), starts + lengths * DAY),
    )


def _breaks(spans: Times) -> tuple[int, int]:
    """Count the periods that overlap the one before, and then those that leave a gap after it."""
    assert spans.ends is not None
    distinct = pd.DataFrame({"start": spans.values, "end": spans.ends}).drop_duplicates().sort_values(["start", "end"])
    starts, ends = distinct["start"].to_numpy()[1:], distinct["end"].to_numpy()[:-1]
    return int(np.sum(starts < ends)), int(np.sum(starts > ends))


def _are_a_week_from_others(days: NDArray) -> NDArray:
    return ~np.any([np.isin(days + step, days) for step in range(1 - WEEK, WEEK) if step], axis=0)


def _within(asked: NDArray, days: NDArray, lengths: NDArray, dated_last: bool) -> NDArray:
    """Mark the days that a row of ``days`` covers."""
    direction = -1 if dated_last else 1
    return np.isin(asked, np.concatenate([days[lengths > step] + direction * step for step in range(WEEK)]))
