"""Recognising a table that says when its counts were reported, and the keys that read it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.drafting import column_values, layouts
from estimation.drafting.candidates import Columns, survey
from estimation.drafting.column_names import ColumnName
from estimation.reading.dates import read_dates
from estimation.reading.time_columns import Entries
from estimation.reading.times import DAY, is_dated
from estimation.reading.weeks import weekday
from estimation.sources.histories import ReportedRows
from estimation.sources.report_dates import (
    NAMES_A_VERSION,
    REPORT_DATE,
    TRIANGLE,
    VERSION,
    are_versions,
    holds_numbered_periods,
    read_report_times,
)
from simulators.errors import InputError
from simulators.reading.columns import Column
from simulators.reading.record import Record
from simulators.reading.tables import Table
from simulators.reading.texts import unaccented, words

_NAMES_A_REPORT = re.compile(
    r"\b(report\w*|notif\w*|notific\w*|melde\w*|meldung\w*|entry|entered|received|receipt|regist\w*|digita\w*|"
    r"declar\w*|segnala\w*|lapor\w*|upload\w*|created|recorded)\b"
)
_NAMES_A_DELAY = r"d|delays?|lags?|late|later|verzug|atraso|retard|ritardo"
_NAMES_A_TIME = r"day|week|month|time|t|onset|issue|version|as|asof"
_NAMES_A_COUNT = r"cases?|counts?|deaths?|admissions?|per|total|n|delays?|lags?"
_WHY = {
    REPORT_DATE: "each row seems to have been reported on this date, so the delays can be estimated",
    VERSION: "each of its dates seems to be a version of the whole series, so each period has its latest",
}
_LEAST_DELAY_COLUMNS = 3
_LEAST_SHARE_IN_ORDER = 0.9


class DraftedHistory(NamedTuple):
    """The series' ``key`` has this ``value``, and its events are dated in the column ``time``, if that is known."""

    key: str
    value: str | None
    why: str
    time: str | None = None


def find_history(table: Table, keys: Mapping[str, Any], has_dated_files: bool) -> DraftedHistory | None:
    """``keys`` are those that the user gave."""
    time = keys.get("time")
    columns = layouts.named_columns(table)
    for key in (REPORT_DATE, VERSION, TRIANGLE):
        if key in keys:
            times = layouts.time_columns([column for column in columns if column.name != keys[key]])
            return DraftedHistory(key, keys[key], "as you asked", times[0] if len(times) == 1 else None)
    if pattern := _triangle(table):
        return DraftedHistory(TRIANGLE, pattern, "each such column holds what was reported at one delay")
    if found := _two_dates(columns, time):
        return found
    if has_dated_files:
        return DraftedHistory(VERSION, None, "each file is the series as published on the date in its name")
    return None


def _triangle(table: Table) -> str | None:
    """Numbered columns are delays if their name says so, or if the latest rows have the fewest filled."""
    numbered = defaultdict[str, dict[int, int]](dict)
    for position, header in enumerate(table.headers):
        if match := re.fullmatch(r"(\D*)(\d{1,3})(\D*)", header):
            numbered[f"{match[1]}{{}}{match[3]}"][int(match[2])] = position
    for pattern, positions in numbered.items():
        first = min(positions)
        if len(positions) < _LEAST_DELAY_COLUMNS or first > 1 or max(positions) - first + 1 != len(positions):
            continue
        filled = np.column_stack([~table.column_at(positions[delay]).missing for delay in sorted(positions)])
        lengths = filled.sum(axis=1)
        is_ragged = len(set(lengths)) >= _LEAST_DELAY_COLUMNS and np.mean(filled[:, :-1] >= filled[:, 1:]) > 0.99
        if is_ragged or ColumnName(pattern.replace("{}", " ")).has(_NAMES_A_DELAY):
            return pattern
    return None


def _two_dates(columns: list[Column], time: Any) -> DraftedHistory | None:
    """Of the pairs of an event's date and a later one, take that which is best named, and then the fullest."""
    dates, beginnings, numbered = {}, {}, list(filter(holds_numbered_periods, columns))
    for column in _time_columns(columns):
        try:
            unrecorded = replace(column, record=Record(column.file))
            dates[column.name] = read_report_times(unrecorded, numbered if holds_numbered_periods(column) else ())
            beginnings[column.name] = _beginnings(unrecorded)
        except InputError:
            continue  # if the column is needed, the study's reader will say what is wrong
    by_name, found = {column.name: column for column in columns}, []
    counts = next((column for column in columns if column.name not in dates and _may_be_counts(column)), None)
    for report in dates:
        report_words = " ".join(words(unaccented(report)))
        says_version, says_report = (bool(name.search(report_words)) for name in (NAMES_A_VERSION, _NAMES_A_REPORT))
        for event in beginnings:
            if event == report or time not in (None, event) or dates[event].dtype != dates[report].dtype:
                continue
            rows = pd.DataFrame({"time": beginnings[event], "reported": dates[report]})
            rows["value"] = 1.0 if counts is None else column_values.rough_numbers(counts)
            is_full, rows = rows[["time", "reported"]].notna().all(axis=1).mean(), rows.dropna()
            pairs = rows.groupby(["time", "reported"])["value"].sum()
            is_in_order = len(rows) and (rows["reported"] >= rows["time"]).mean() >= _LEAST_SHARE_IN_ORDER
            if not is_in_order or len(pairs) <= rows["time"].nunique() or layouts.names_a_birth(event):
                continue
            is_table_of_counts = counts is not None and len(rows) % len(pairs) == 0 and is_dated(dates[report])
            if not (says_version or says_report or is_table_of_counts):
                continue  # a later date may as well be that of a discharge or a death
            key = VERSION if (counts is not None or says_version) and are_versions(pairs, says_version) else REPORT_DATE
            shared_words = len(set(words(event)) & set(words(report)) - {"date", "data"})
            merit = (says_version or says_report, is_full > 0.9, shared_words, layouts.merit_as_time(by_name[event]))
            found.append((merit, DraftedHistory(key, report, _WHY[key], event)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _time_columns(columns: list[Column]) -> list[Column]:
    """Plain numbers are times only if nothing is dated, and their name says so."""
    dated = [column for column in columns if layouts.holds_dates(column) or holds_numbered_periods(column)]
    named = [column for column in columns if ColumnName(column.name).has(_NAMES_A_TIME) and layouts.is_numbers(column)]
    return dated or [column for column in named if not ColumnName(column.name).has(_NAMES_A_COUNT)]


def _beginnings(column: Column) -> NDArray:
    """Return the earliest at which each row's event could be reported. A week's date may be its last day."""
    times = read_dates(column, role="period" if holds_numbered_periods(column) else "moment")
    if times.unit is not None or not is_dated(times.values):
        return times.values
    distinct = np.unique(times.values[~np.isnat(times.values)])
    if len(distinct) > 2 and len(set(weekday(distinct))) == 1:
        return times.values - 6 * DAY
    return times.values


def _may_be_counts(column: Column) -> bool:
    name = ColumnName(column.name)
    if name.why_not_a_series() or name.has(_NAMES_A_DELAY) or not layouts.is_numbers(column):
        return False
    return len(column.texts) > 1 and not column_values.has_leading_zeros(column)


def survey_of_history(rows: ReportedRows, ignored: list[str]) -> Columns:
    """Judge the columns by each period's count as it now stands."""
    entries, reported = rows.entries, rows.report_times
    assert entries is not None
    delays = [name for name in entries.labels.headers if name and ColumnName(name).has(_NAMES_A_DELAY)]
    if rows.form == VERSION and reported is not None:
        latest = pd.Series(reported).groupby(entries.times.values).transform("max").to_numpy()
        entries = entries.take(reported == latest)
    columns = survey(entries, [*ignored, *delays])
    if rows.form == REPORT_DATE and reported is not None and _has_a_row_for_each_pair(entries, reported):
        usable = [candidate for candidate in columns.candidates if candidate.objection is None]
        if usable:  # these are counts by both dates, and no line list
            return replace(columns, rows_a_time=np.ones_like(columns.rows_a_time))
    return columns


def _has_a_row_for_each_pair(entries: Entries, reported: NDArray) -> bool:
    return not pd.DataFrame({"time": entries.times.values, "reported": reported}).duplicated().any()
