"""Columns that say when a row was reported, and how to tell versions of a count from parts of it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.dates import Times, read_dates
from estimation.reading.periods import earlier_starts
from estimation.reading.time_columns import Entries
from estimation.reading.times import DAY, is_dated
from estimation.reading.weeks import weekday
from estimation.sources.triangles import rise_as_totals
from simulators.errors import InputError
from simulators.reading.columns import Column
from simulators.reading.date_texts import looks_like_time
from simulators.reading.numbers import is_numeric, readings
from simulators.reading.record import Record
from simulators.reading.texts import words

REPORT_DATE, VERSION, TRIANGLE = "report_date", "version", "triangle"
HISTORY_KEYS = (REPORT_DATE, VERSION, TRIANGLE, "max_delay")

NAMES_A_VERSION = re.compile(
    r"\b(as ?of|issued?|version|vintage|snapshot|publi(shed|cation)|release[d]?|extract\w*|updated?|(daten)?stand)\b"
)
_LEAST_SHARE_LATER = 0.9
_NUMBERED_PERIOD = r"(?:19|20)\d\d(?:0[1-9]|[1-4]\d|5[0-3])(?:\.0)?"


class HistoryColumn(NamedTuple):
    """``key`` is the one that would name it in a study."""

    key: str
    name: str


def read_report_times(column: Column, beside: Sequence[Column] = (), period: str | float | None = None) -> NDArray:
    """What was reported in some week or month is known on its last day.

    ``beside`` is the column of the events' times, and ``period`` the one that the study states.
    """
    if holds_numbered_periods(column):
        times = _numbered_periods(column, beside, period if isinstance(period, str) else None)
    else:
        times = read_dates(column, beside=beside, role="moment")
    if times.ends is not None:
        return times.ends - DAY
    if times.unit is None:
        return times.values
    return earlier_starts(times.unit, times.values, -1) - DAY


def holds_numbered_periods(column: Column) -> bool:
    """Whether each cell is a year and then its week or month, as 202305 is."""
    texts = column.texts[~column.missing_texts]
    is_like = len(texts) > 0 and re.fullmatch(_NUMBERED_PERIOD, texts.iloc[0]) is not None
    return is_like and column.notation.date_format is None and bool(texts.str.fullmatch(_NUMBERED_PERIOD).all())


def _numbered_periods(column: Column, beside: Sequence[Column], unit: str | None) -> Times:
    """These are the same kind of period as the events', whose column is the more likely to be named for it."""
    for events in filter(holds_numbered_periods, beside):
        with suppress(InputError):  # it is complained of when it is read for itself
            times = read_dates(replace(events, record=Record(events.file)), unit=unit)
            unit = times.unit
            if unit == "week":
                system = "iso" if weekday(np.nanmin(times.values)) == 0 else "epi"
                column = replace(column, notation=replace(column.notation, weeks=system))
    return read_dates(column, unit=unit)


def history_column(entries: Entries) -> HistoryColumn | None:
    """Return the column of later dates that tells apart rows of one time, if there is one."""
    for position, name in enumerate(entries.labels.headers):
        column = entries.labels.column_at(position)
        is_named = NAMES_A_VERSION.search(" ".join(words(name))) is not None
        reported = _later_times(column, entries, is_named)
        if reported is None:
            continue
        values = 1.0 if entries.value is None else _rough_numbers(entries.value)
        rows = pd.DataFrame({"time": entries.times.values, "reported": reported, "value": values}).dropna()
        counts = rows.groupby(["time", "reported"])["value"].sum()
        if len(counts) > rows["time"].nunique():
            return HistoryColumn(VERSION if are_versions(counts, is_named) else REPORT_DATE, name)
    return None


def _rough_numbers(column: Column) -> NDArray:
    """Good enough to judge a layout by, and with no word of cells that are amiss."""
    numbers = [np.fmax(*readings(text)) if is_numeric(text) else np.nan for text in column.texts]
    return np.array(numbers)[column.codes]


def _later_times(column: Column, entries: Entries, is_named: bool) -> NDArray | None:
    """Return each entry's time in this column, if that is of the entries' kind and hardly ever before them."""
    texts, times = column.texts[~column.missing_texts][:50], entries.times.values
    if len(texts) < 2 or not all(map(looks_like_time, texts)):
        return None
    if all(is_numeric(text) and len(text) != len("yyyymmdd") for text in texts) and not is_named:
        return None
    try:
        reported = read_report_times(replace(column, record=Record(column.file)), [entries.time])[entries.origins]
    except InputError:
        return None
    if is_dated(reported) != is_dated(times) or np.mean(reported >= times) < _LEAST_SHARE_LATER:
        return None
    return reported


def are_versions(counts: pd.Series, is_named: bool) -> bool:
    """A time's last version is about its largest, and it is in each version after its first. Parts dwindle and stop.

    ``counts`` are indexed by "time" and then by the time of the report, whose column may be named as a version's.
    """
    by_time = counts.groupby("time")
    repeated = by_time.size() > 1
    last, largest = by_time.last()[repeated].sum(), by_time.max()[repeated].sum()
    if is_named:
        return bool(last >= 0.5 * largest)
    if rise_as_totals(counts.index.codes[0], counts.to_numpy(dtype=float)):
        return True
    order = pd.Series(counts.index.codes[1], counts.index).groupby("time")
    is_unbroken = (order.max() - order.min() + 1 == by_time.size())[repeated].mean() > 0.8
    steps = by_time.diff().abs().sum() / max(counts.abs().sum(), 1e-12)
    return bool(last >= 0.9 * largest and is_unbroken and (steps < 0.5 or by_time.size().max() == 2))
