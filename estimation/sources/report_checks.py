"""The rows of a history that cannot be used: those not yet known, and those whose date of report is amiss."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.late_reports.history import ROUNDING
from estimation.reading.periods import NAMED_PERIODS
from estimation.reading.time_columns import Entries
from estimation.reading.times import DAY, is_dated
from estimation.reading.weeks import weekday
from estimation.sources.report_changes import Reports
from estimation.sources.triangles import rise_as_totals
from simulators.errors import InputError, listed
from simulators.reading.columns import Column
from simulators.reading.tables import Table

_MOST_EARLY = 0.25  # as a share of the rows
_LEAST_TO_JUDGE = 30
_LEAST_EARLY_WEEKS = 3
_LARGE_COUNT = 10
_LEAST_LEFT = 0.4  # of the periods' largest versions, in their last
_JOIN_FILES = "If each file holds only new reports, join them into one, with a column for 'report_date'."


def is_known(reported: NDArray, as_of: np.datetime64 | float | None, file: str) -> NDArray:
    """Mark the reports that were not made after ``as_of``."""
    if as_of is None:
        return np.ones(len(reported), dtype=bool)
    if is_dated(reported) != isinstance(as_of, np.datetime64):
        cause = f"the reports in {file} have {'dates' if is_dated(reported) else 'model times'}, and this is not one."
        raise InputError.at("as_of", cause, "Give it in the same way.")
    is_later = reported > as_of
    if not np.any(~is_later & ~pd.isna(reported)):
        cause = f"nothing in {file} had been reported by {as_of}; the first report is of {np.nanmin(reported)}."
        raise InputError.at("as_of", cause, "Give a later date.")
    return ~is_later


def known_by(
    table: Table, column: Column, reported: NDArray, as_of: np.datetime64 | float | None, is_required: bool
) -> tuple[Table, NDArray]:
    """Return the rows that had been reported by ``as_of``, and when. Later ones are not even counted as left out."""
    undated, known = pd.isna(reported), is_known(reported, as_of, table.file)
    if is_required or undated.all():
        column.refuse(undated, "the row has no date of publication.", "Fill it in, or remove the row.")
    if undated.any():
        table.record.warn(
            f"{undated.sum():,} rows have no {column.name!r} and are not counted, so the counts are that much too "
            f"low: rows {listed(column.rows[undated].tolist())}."
        )
        table.record.drop("no date of report", column.rows[undated])
    table.record.rows -= int(np.sum(~known))
    kept = known & ~undated
    return (table, reported) if kept.all() else (replace(table, cells=table.cells[kept]), reported[kept])


def last_of_each_day(table: Table, name: str, reported: NDArray) -> tuple[Table, NDArray]:
    """Of versions that were published at several hours of one day, keep the last."""
    column = table.column(name, table.file)
    if not is_dated(reported) or len(column.texts) == len(pd.unique(reported)):
        return table, reported
    hours = column.texts.str.extract(r"(\d\d?):(\d\d)(?::(\d\d))?").astype(float).fillna(0.0).to_numpy()
    afternoon = column.texts.str.contains(r"[pP][mM]$").to_numpy()
    twelve_hours = afternoon | column.texts.str.contains(r"[aA][mM]$").to_numpy()
    hour = np.where(twelve_hours, hours[:, 0] % 12 + 12 * afternoon, hours[:, 0])
    seconds = pd.Series((3600 * hour + 60 * hours[:, 1] + hours[:, 2])[column.codes])
    is_last = (seconds == seconds.groupby(reported).transform("max")).to_numpy()
    return table.keep(is_last, "replaced by a later version"), reported[is_last]


def without_early_reports(entries: Entries, reports: Reports) -> tuple[Entries, Reports]:
    """Leave out what is reported before its period begins. An empty row for a period to come is no mistake."""
    early = reports.times <= reports.periods + ROUNDING
    if not early.any():
        return entries, reports
    wrong = early & (np.nan_to_num(reports.upper) != 0)
    rows = list(dict.fromkeys(entries.time.rows[wrong].tolist()))
    which = f"row {rows[0]} is" if len(rows) == 1 else f"rows {listed(rows)} are"
    if wrong.mean() > _MOST_EARLY or early.all():
        remedy = "Check that 'time' names the dates of the events, and the other key those of the reports."
        raise InputError.at(entries.time.file, f"{which} reported before the event.", remedy)
    if rows:
        entries.time.record.warn(f"{which} reported before the event, and left out. Correct one of the two dates.")
    if entries.time.headers is None:
        entries.time.record.drop("reported before its event", entries.time.rows[early])
    return entries.take(~early), reports.take(~early)


def are_last_days(entries: Entries, reported: NDArray, period: str) -> bool:
    """Whether weeks have reports in the days before their dates, which must then be their last days."""
    if period not in ("week", "fortnight") or entries.times.unit is not None or entries.times.ends is not None:
        return False
    days_early = (entries.times.values - reported) // DAY
    within = (days_early > 0) & (days_early < NAMED_PERIODS[period][0])
    weeks, all_weeks = (len(pd.unique(dates)) for dates in (entries.times.values[within], entries.times.values))
    is_common = weeks >= max(min(_LEAST_EARLY_WEEKS, all_weeks), 0.2 * all_weeks) and within.mean() > 0.005
    return bool(is_common and within.sum() > 0.9 * np.sum(days_early > 0))


def check_parts(entries: Entries, parts: Reports, name: str, place: str) -> None:
    """Under 'report_date' the rows are added up, which versions must never be."""
    parts = parts.take(~np.isnan(parts.lower)).in_order()
    remedy = f'If each row is its period\'s whole count as known on that date, write version = "{name}" instead.'
    if rise_as_totals(parts.periods, parts.lower):
        cause = "each period's numbers rise and level off, as counts so far do, so they must not be added up."
        raise InputError.at(place, cause, remedy)
    is_compared = (np.diff(parts.periods) == 0) & (parts.lower[:-1] >= _LARGE_COUNT)
    if is_compared.sum() >= _LEAST_TO_JUDGE and np.mean(np.diff(parts.lower)[is_compared] == 0) > 0.5:
        entries.time.record.warn(f"most rows repeat their period's last number, yet they are added up. {remedy}")


def check_versions(entries: Entries, versions: Reports, name: str | None) -> None:
    """``name`` is that of the column of versions, or None for dated files."""
    versions, record = versions.in_order(), entries.time.record
    by_period = pd.Series(versions.lower).groupby(versions.periods)
    is_repeated = by_period.size() > 1
    if by_period.last()[is_repeated].sum() < _LEAST_LEFT * by_period.max()[is_repeated].sum():
        remedy = f'If each row is only what was added on that date, write report_date = "{name}" instead.'
        record.warn(f"most periods' last versions are far below their earlier ones. {remedy if name else _JOIN_FILES}")
    if not is_repeated.any() and len(np.unique(versions.times)) > 1:
        record.warn("no period is in two versions, so each count is taken as complete when it first comes out.")


def check_latest_file(entries: Entries, reported: NDArray, previous_date: np.datetime64) -> None:
    """With 'report_date', only the latest of the dated files is read."""
    if is_dated(reported) and reported.min() >= previous_date:
        entries.time.record.warn(
            f"only this file is read, and it has no report from before the previous file's date. {_JOIN_FILES}"
        )


def check_line_list(entries: Entries, counts: Reports) -> None:
    """Among real events, some share both their dates."""
    rows = len(counts.periods)
    if rows >= max(_LEAST_TO_JUDGE, 4 * len(np.unique(counts.periods))) and counts.lower.max() == 1:
        entries.time.record.warn(
            "with no 'value', each row counts as one event; yet no two rows have the same two dates. "
            'If a column holds the counts, name it: value = "column".'
        )


def refuse_days_as_weeks(dates: NDArray, place: str) -> None:
    if is_dated(dates) and len(set(weekday(dates))) > 2:
        remedy = "Remove 'period'. For weekly sums, give `nowcast` or `forecast` a `window` of 7."
        raise InputError.at(place, "a line list whose events are dated by the day is counted per day.", remedy)
