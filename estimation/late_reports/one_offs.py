"""Revisions that are no part of the usual delays: a backlog, a purge of duplicates, a new definition, a broken file.

Taken for ordinary reports, one of these would be expected of every recent period too. So the history is restated as if
the revised counts had held all along, which changes no count as it now stands.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.late_reports.history import ROUNDING, History

_USUALLY_IN = 0.9  # a period is *old* once it is past the age by which this share of a usual day's reports comes
_LEAST_DAYS, _NEARBY_DAYS, _COMPARED_DAYS = 6, 7, 60  # of those on which there were reports
_LEAST_SIZE = 0.2  # beside a usual day's reports
_LEAST_EVENTS = 20
_MOST_ALIKE, _TIMES_LARGER = 3, 5.0
_OLD_PERIODS = 5


class Restated(NamedTuple):
    """``times`` are those of the revisions that were taken out of the ``history``."""

    history: History
    times: NDArray


def without_one_offs(history: History) -> Restated:
    """A revision is a one-off if it changes old periods far more than all but a few of the other days' reports do."""
    days = np.unique(history.times if history.publications is None else history.publications)
    is_used = history.is_counted & history.is_timed & (history.changes != 0)
    day_of = np.searchsorted(days, history.times[is_used] - ROUNDING)
    if len(np.unique(day_of)) < _LEAST_DAYS:
        return Restated(history, np.empty(0))
    sizes = np.abs(history.changes[is_used])
    # Ages are taken at the report before, so that a pause makes no period old.
    ages = days[np.maximum(day_of - 1, 0)] - history.periods[is_used]
    old_age = _usual_oldest_age(day_of, ages, sizes)
    is_old = ages > old_age + ROUNDING
    of_old, of_young = (np.bincount(day_of, sizes * chosen, len(days)) for chosen in (is_old, ~is_old))
    least = 0.0 if np.any(sizes % 1) else _LEAST_EVENTS
    usual = pd.Series(of_young).rolling(2 * _NEARBY_DAYS + 1, center=True, min_periods=1).mean().to_numpy()
    relative = of_old / np.maximum(usual, max(least, ROUNDING * sizes.max()))
    # A history's first days have few old periods that they could change.
    first_day = 1 + int(np.searchsorted(days, history.periods.min() + old_age + _OLD_PERIODS))
    found = []
    for day in np.flatnonzero((relative > _LEAST_SIZE) & (of_old >= least)):
        largest = np.sort(relative[max(day - _COMPARED_DAYS, first_day) : day + _COMPARED_DAYS + 1])[::-1]
        if day < first_day or len(largest) < _LEAST_DAYS or relative[day] < _TIMES_LARGER * largest[_MOST_ALIKE]:
            continue
        is_a_week_away = np.abs(np.abs(days - days[day]) - 7) < ROUNDING
        is_weekly_batch = history.is_daily and np.any(_TIMES_LARGER * of_old[is_a_week_away] > of_old[day])
        if not is_weekly_batch or np.median(np.diff(days)) >= 7:
            found.append(int(day))
    # A broken version and the one that mends it are one revision.
    for run in np.split(found, np.flatnonzero(np.diff(found) > 1) + 1) if found else ():
        history = _restated(history, days[run[0] - 1], days[run[-1]], old_age)
    return Restated(history, days[np.array(found, dtype=int)])


def _usual_oldest_age(day_of: NDArray, ages: NDArray, sizes: NDArray) -> float:
    reports = pd.DataFrame({"day": day_of, "age": ages, "size": sizes}).sort_values(["day", "age"])
    by_day = reports.groupby("day")["size"]
    is_beyond = by_day.cumsum() >= _USUALLY_IN * by_day.transform("sum")
    return float(reports[is_beyond].groupby("day")["age"].first().median())


def _restated(history: History, before: float, after: float, old_age: float) -> History:
    """Scale what was reported up to the time ``before``, so that the revision ``after`` it need not be made.

    A young period's change is partly its usual reports, so it is scaled as the youngest of the old ones are.
    """
    periods, count = history.periods, history.period_count
    is_earlier = history.is_counted & (history.times <= before + ROUNDING)
    is_revision = history.is_counted & ~is_earlier & (history.times <= after + ROUNDING)
    was, change = (np.bincount(periods, history.changes * chosen, count) for chosen in (is_earlier, is_revision))
    became = was + change
    is_old = before - np.arange(count) > old_age + ROUNDING
    youngest = np.flatnonzero(is_old & (was > 0))[-_OLD_PERIODS:]
    ratio = became[youngest].sum() / was[youngest].sum() if len(youngest) else 1.0
    targets = np.where(is_old, became, np.minimum(ratio * was, became))
    scales = np.divide(targets, was, out=np.ones(count), where=was > 0)

    order = np.flatnonzero(is_earlier)[np.argsort(history.times[is_earlier], kind="stable")]
    so_far = pd.Series(history.changes[order] * scales[periods[order]]).groupby(periods[order]).cumsum()
    if not np.any(history.changes % 1):
        so_far = so_far.round()
    changes = history.changes.copy()
    changes[order] = so_far - so_far.groupby(periods[order]).shift(fill_value=0.0)
    left = became - np.bincount(periods, changes * is_earlier, count)
    # What is left of each period's change goes with the last of its reports in the revision.
    changes[is_revision] = 0.0
    by_time = np.flatnonzero(is_revision)[np.argsort(-history.times[is_revision], kind="stable")]
    revised, firsts = np.unique(periods[by_time], return_index=True)
    changes[by_time[firsts]] = left[revised]
    # A period that the revision did not touch has no report to hold what scaling takes from it.
    is_untouched = ~np.isin(periods, revised)
    changes[is_untouched] = history.changes[is_untouched]
    # An old period that had nothing to scale is only known from now on.
    is_new = is_old & (was <= 0) & (change != 0) & (history.watched_from < np.inf)
    watched_from = np.where(is_new, np.maximum(history.watched_from, after), history.watched_from)
    if history.stated_delay is not None:  # a report that came too late must not pass for a first sighting
        changes[~history.is_counted & is_new[periods]] = 0.0
    return replace(history, changes=changes, watched_from=watched_from)
