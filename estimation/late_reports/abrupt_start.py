"""A file that holds only the reports from some day on, as an extract by report date does.

Its earlier periods lack their early reports, so their late ones would pass for most of the count.
"""

from __future__ import annotations

import math

import numpy as np

from estimation.late_reports.history import ROUNDING, History

_FIRST_DAYS, _NEXT_DAYS = 3, 7  # of those on which there were reports
_BACKLOG = 3.0  # the size of a first day that holds all the earlier reports, beside the next days' mean
_OLDER = 1.25


def periods_before_abrupt_start(history: History) -> int:
    """Return the number of periods before the first report's, if events go back further than its usual delay.

    They do not in a file that starts at some date of events, and then this is 0.
    """
    is_report = history.changes > 0
    if history.publications is not None or not is_report.any():
        return 0
    periods, sizes = history.periods[is_report], history.changes[is_report]
    days, day_of = np.unique(history.times[is_report], return_inverse=True)
    by_day = np.bincount(day_of, sizes)
    if len(days) < 2 or by_day[0] > _BACKLOG * by_day[1 : 1 + _NEXT_DAYS].mean():
        return 0
    ages, is_first = days[day_of] - periods, day_of < _FIRST_DAYS
    usual_age = np.quantile(ages[is_first], 0.5, weights=sizes[is_first], method="inverted_cdf")
    if days[0] - periods.min() <= _OLDER * usual_age + 1:
        return 0
    return math.ceil(days[0] - ROUNDING) - 1
