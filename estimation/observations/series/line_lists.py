"""A line list, with a row for each event, as counts per period."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.reading.periods import Periods, find_periods
from estimation.reading.times import DAY, Clock, is_dated
from estimation.sources.part_rows import entries_in_part
from estimation.sources.timelines import SourceRows, Timeline
from simulators.errors import InputError

MOST_DAYS = 100_000

_ROUNDING = 1e-9


def count_line_list(source: SourceRows, clock: Clock, warnings: list[str]) -> Timeline:
    """Count the rows in each day of the span, or in each week or month if that is how they are dated."""
    entries, section = source.entries, source.section
    assert entries is not None
    times, unit, numbering = entries.times.values, entries.times.unit, source.numbering
    counts_in_file_unit = numbering.unit not in (None, "hour")
    period_name = numbering.unit if counts_in_file_unit else unit or "day"
    period = period_name if numbering.unit is None else numbering.counting_period
    if source.period not in (None, period) or source.has_row_periods:
        cause = f"a line list is counted per {period_name}."
        raise InputError.at(section.place("period"), cause, "Remove 'period'.")
    ends = entries.times.ends
    if ends is not None and isinstance(section.data.get("time"), str) and np.any(ends - times == DAY):
        remedy = "Count the rows of each period first, and name that column with 'value'."
        entries.time.refuse(ends - times > DAY, "{} is not a day, as other rows of this line list are.", remedy)
    latest = (times if source.all_times is None else source.all_times).max()
    is_counted = entries_in_part(entries, section)
    if unit:
        distinct, owner = np.unique(times, return_inverse=True)
        sizes = np.bincount(owner, is_counted)
        periods = find_periods(np.union1d(distinct, [latest]), unit, False, True, section.place("time"))
        periods = replace(periods, of_row=periods.of_row[: len(distinct)])
        return _exact_counts(periods, np.bincount(periods.of_row, sizes, len(periods.starts)))
    if numbering.unit is not None:  # from here on, a "day" is one period of the file's numbers
        end = float(numbering.in_file(clock.end)) - numbering.origin
        clock = Clock(None, 1 / numbering.counting_period, end=end)
    days = _day_numbers(np.append(times, latest), clock, numbering.origin)
    day_count = days.max() + 1
    if clock.end < math.inf:
        day_count = math.floor(clock.end * clock.days_per_unit + _ROUNDING)
    days = days[:-1]
    within = (days >= 0) & (days < day_count)
    if not within.any() or day_count > MOST_DAYS:
        cause = f"the rows run from {times.min()} to {times.max()}, which does not suit the study's span."
        raise InputError.at(section.place(), cause, "Check 'start', 'end' and 'where'.")
    entries.time.record.drop("outside the study's span", entries.time.rows[~within])
    counts = np.bincount(days[within], is_counted[within], day_count)
    warnings += _doubts(days, np.bincount(days[within], minlength=day_count), str(period_name))
    edges = np.arange(day_count + 1) / clock.days_per_unit
    if numbering.unit is not None:
        edges += numbering.origin
        return _exact_counts(Periods(f"{period:g}", edges[:-1], edges[1:], days), counts)
    if is_dated(times):
        edges = clock.moment(edges).astype("datetime64[D]")
    return _exact_counts(Periods("day", edges[:-1], edges[1:], days), counts)


def _day_numbers(times: NDArray, clock: Clock, origin: float) -> NDArray:
    """Day 0 starts at t = 0. A numeric time at a day's end belongs to that day."""
    if is_dated(times):
        return (times - clock.origin) // DAY
    day_ends = np.ceil(np.clip((times - origin) * clock.days_per_unit, -1, 2 * MOST_DAYS)).astype(int)
    return np.where((times == 0) & (origin == 0), 0, day_ends - 1)


def _exact_counts(periods: Periods, counts: NDArray) -> Timeline:
    return Timeline(periods, counts, counts.copy(), np.zeros(len(counts), dtype=int))


def _doubts(days: NDArray, counts: NDArray, period: str) -> list[str]:
    doubts, filled = [], np.flatnonzero(counts)
    if len(filled) >= 8 and np.ptp(counts[filled]) == 0 and np.ptp(np.diff(filled)) == 0:
        doubts.append(
            "it has no 'value', so each row counts as one event; yet they are evenly spaced. "
            'If a column holds the counts, name it: value = "column".'
        )
    for side, empty, near in (("before", days.min(), filled[0]), ("after", len(counts) - 1 - days.max(), filled[-1])):
        # Only an abrupt edge is suspect: an epidemic that starts or fades out has few rows next to it.
        if empty >= 3 and counts[max(0, near - 3) : near + 4].sum() >= 12:
            doubts.append(
                f"the {empty} {period}s {side} the file's rows count as zeros. "
                "If the file does not cover them, move 'start' or 'end'."
            )
    return doubts
