"""Which of a series' coming periods will have a row, to judge by those that have lately had one."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimation.observations.series.series import Series
from estimation.observations.series.silences import WEEK
from estimation.reading.times import Clock

_RECENT_GAPS = 8
_RECENT_DAYS, _LEAST_DAYS = 28, 12  # from one Monday to the Friday of the next week shows a weekend
_USUALLY = 0.7


def will_be_reported(series: Series, count: int, clock: Clock) -> NDArray:
    """Mark those of the next ``count`` periods: the usual weekdays of a daily series, or else one at the usual gap.

    A series with ``catch_up``, or with rows of several periods, has its own account of its gaps.
    """
    times, coming = series.observed().times, np.arange(1, count + 1)
    if len(times) < 2 or series.mix is not None or series.catch_up is not None:
        return np.ones(count, dtype=bool)
    if math.isclose(series.spacing * clock.days_per_unit, 1.0):
        days = np.round((times - times[-1]) * clock.days_per_unit).astype(int)
        recent_days = np.arange(max(days[0], 1 - _RECENT_DAYS), 1)
        weekdays = days[days >= recent_days[0]] % WEEK
        on_those_weekdays = recent_days[np.isin(recent_days % WEEK, weekdays)]
        if len(recent_days) >= _LEAST_DAYS and len(weekdays) >= _USUALLY * len(on_those_weekdays):
            return np.isin(coming % WEEK, weekdays)
    gaps = np.diff(times)[-_RECENT_GAPS:] / series.spacing
    return coming % max(round(np.quantile(gaps, 0.5, method="lower")), 1) == 0
