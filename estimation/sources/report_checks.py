"""The rows of a history that cannot be used: those not yet known, and those whose date of report is amiss."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.late_reports.history import ROUNDING
from estimation.reading.columns import Column
from estimation.reading.tables import Table
from estimation.reading.time_columns import Entries
from estimation.reading.times import is_dated
from estimation.sources.period_axis import PeriodAxis
from estimation.sources.report_changes import Reports
from simulators.errors import InputError, listed

_MOST_EARLY = 0.25  # as a share of the rows
_STRAY_ROWS, _STRAY_DAYS, _STRAY_PERIODS = 3, 90, 26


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


def refuse_stray_date(entries: Entries, of_entries: NDArray, times: NDArray, axis: PeriodAxis) -> None:
    """A mistyped year would pass for the present, and every period before it for complete."""
    distinct = np.unique(times)
    gaps = np.flatnonzero(np.diff(distinct) > (_STRAY_DAYS if axis.name in ("day", "1") else _STRAY_PERIODS))
    for gap in gaps[-_STRAY_ROWS:]:
        stray = of_entries > distinct[gap]
        if stray.sum() <= _STRAY_ROWS and gap > 10 * _STRAY_ROWS:
            before, after = axis.moments(distinct[gap : gap + 2])
            place = f"{entries.time.file}, row {listed(entries.time.rows[stray].tolist())}"
            cause = f"this report is dated {after}, long after the others, which end on {before}."
            raise InputError.at(place, cause, "Correct the date; or if it is right, give the present date as `as_of`.")
