"""The present of a history: the time up to which its reports are known, and the periods that have a count by then."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.late_reports.history import ROUNDING, History
from estimation.late_reports.triangle import Triangle
from estimation.reading.time_columns import Entries
from estimation.reading.times import DAY, is_dated
from estimation.sources.period_axis import PeriodAxis
from estimation.sources.report_changes import Reports
from simulators.errors import listed
from simulators.reading.record import Record

_STRAY_ROWS, _STRAY_DAYS, _STRAY_PERIODS = 3, 90, 26
_RECENT_PERIODS, _TOO_MANY_TO_MISS = 14, 20
_NEARLY_ALL, _SMALL_PART = 0.9, 0.2
_LONGEST_SILENCE_IN_DAYS, _LONGEST_SILENCE_IN_PERIODS = 14, 3
_LONGEST_RUN_OF_ZEROS = 60


def last_report_time(entries: Entries, reports: Reports, axis: PeriodAxis) -> float:
    """Return the time of the last of the entries' ``reports``, unless that is a few rows dated well after the rest.

    A mistyped date would pass for the present, and the periods that are still coming in for complete.
    """
    is_filled = ~np.isnan(reports.lower)
    reports = reports.take(is_filled)
    for before, after in _last_gaps(reports.times):
        if _is_stray(reports, before, after, axis.name in ("day", "1")):
            rows = entries.time.rows[is_filled][reports.times > before]
            which = f"row {rows[0]} is" if len(rows) == 1 else f"rows {listed(rows.tolist())} are"
            entries.time.record.warn(
                f"{which} dated long after the others, which end on {axis.moments([before])[0]}, and left out. "
                "Correct the date of report; or if it is right, give the present date as `as_of`."
            )
            entries.time.record.drop("reported long after the others", rows)
            return before
    return float(reports.times.max())


def last_date_of_all(reported: NDArray) -> np.datetime64 | float:
    """Return the last date in a file of many regions, but for any that is mistyped, which its region is told of."""
    reported = reported[~np.isnan(reported)]
    days = (reported - reported.min()) / DAY if is_dated(reported) else reported
    ends = [before for before, after in _last_gaps(days) if _is_a_trickle_after_silence(days, before, after)]
    return reported[days <= min(ends, default=np.inf)].max()


def _last_gaps(times: NDArray) -> list[tuple[float, float]]:
    """Return the silences that only a few reports follow, if they are longer than any in the months before."""
    count = min(_STRAY_ROWS + 1, len(times))
    gaps = []
    for before, after in itertools.pairwise(np.sort(np.partition(times, -count)[-count:]).tolist()):
        if after - before > 1 + ROUNDING:
            earlier = np.unique(times[(times <= before) & (times > before - _STRAY_DAYS)])
            if after - before > np.diff(earlier).max(initial=0.0) + ROUNDING:
                gaps.append((before, after))
    return gaps


def _is_a_trickle_after_silence(times: NDArray, before: float, after: float) -> bool:
    recent = times[(times <= before) & (times > before - _RECENT_PERIODS)]
    missed = len(recent) / _RECENT_PERIODS * (after - before - 1)
    usual = np.median(np.unique(recent, return_counts=True)[1])
    return bool(missed >= _TOO_MANY_TO_MISS and np.sum(times > before) <= _SMALL_PART * usual)


def _is_stray(reports: Reports, before: float, after: float, is_daily: bool) -> bool:
    """Whether the reports from ``after`` on follow a silence that cannot be chance, and would make a difference."""
    is_later = reports.times > before
    delays, last_period = (reports.times - reports.periods)[~is_later], reports.periods[~is_later].max()
    if before - last_period >= np.quantile(delays, _NEARLY_ALL) + 1:
        return False  # the events had long ended, so their counts are complete whichever day is the present
    if not reports.upper[is_later].any():
        return False  # a report of nothing is made to show the present
    if _is_a_trickle_after_silence(reports.times, before, after):
        return True
    # Where a day has few reports anyway, new events may be the first of the next outbreak.
    is_long = after - before > (_STRAY_DAYS if is_daily else _STRAY_PERIODS)
    return bool(is_long and reports.periods[is_later].max() < before and len(delays) >= _TOO_MANY_TO_MISS)


def before_a_long_silence(history: History, axis: PeriodAxis, record: Record) -> History:
    """If a busy series has had no report for long, its present is its last report."""
    triangle = Triangle.of(history)
    silence = len(triangle.published) - 1 - triangle.last_round
    if silence <= (_LONGEST_SILENCE_IN_DAYS if history.is_daily else _LONGEST_SILENCE_IN_PERIODS):
        return history
    last_report = (history.times if history.publications is None else history.publications).max(initial=1.0)
    record.warn(f"nothing is reported after {axis.moments([last_report])[0]}, so the counts are as they stood then.")
    return replace(history, now=float(last_report))


def periods_with_counts(history: History, is_present_given: bool) -> int:
    """Return how many periods have a count. Where rows are additions, those with no report yet have one of zero."""
    if history.publications is not None:
        return history.period_count
    triangle, ended = Triangle.of(history), math.floor(history.now + ROUNDING)
    if not triangle.is_known[-1]:
        return history.period_count
    if not is_present_given and ended - history.period_count > _LONGEST_RUN_OF_ZEROS:
        return history.period_count  # a last straggler says nothing of the time since the events
    if triangle.first_age >= triangle.last_age:  # all comes at one delay, so there is no share to fit until then
        ended -= triangle.first_age
    return max(history.period_count, ended)
