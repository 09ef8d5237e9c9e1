"""When a plan's reviews fall, where they are meant to keep step with a series' rows.

A month has 30.44 days in model time, and a week is 0.019 years only roughly. A review that came hours before a row was
complete would have to go by the row before.
"""

from __future__ import annotations

import math

import numpy as np

from estimation.observations.series.series import Series
from estimation.reading.periods import NAMED_PERIODS
from estimation.reading.times import DAY
from estimation.study.study import Study
from simulators.control.problem import ControlProblem

_DAYS_IN_A_MONTH = 365.25 / 12
_MEANT, _PERHAPS_MEANT = 0.01, 0.05  # how far the time between reviews may be from a whole number of rows
_MOST_OF_A_ROW = 0.05
_SHORTEST_PERIOD = 0.1  # of the time between reviews


def times_by_rows(period: float, study: Study, end: float) -> tuple[float, ...]:
    """Return the reviews after the plan's start and before its ``end``; or none, if even steps of ``period`` serve."""
    for series in _longest_first(study):
        length = _mean_length(series, study)
        rows = round(period / length)
        if abs(rows * length - period) > min(_MEANT * period, _MOST_OF_A_ROW * length):
            continue
        steps = np.arange(1, math.ceil((end - study.end) / (rows * length) - _SHORTEST_PERIOD))
        if months := _months_in_a_row(series, study):
            first_day = study.clock.day_ending(study.end) + DAY
            month = first_day.astype("datetime64[M]")
            days = (month + (steps * rows * months).astype("timedelta64[M]")).astype("datetime64[D]")
            times = study.clock.time(days + (first_day - month))
        elif math.isclose(rows * length, period, rel_tol=1e-9):
            return ()
        else:
            times = study.end + steps * rows * length
        return tuple(times[times < end].tolist())
    return ()


def near_miss_warnings(problem: ControlProblem, study: Study) -> list[str]:
    """Warn if the reviews nearly keep step with the longest rows, as every 30 days does with months."""
    period, series = problem.objective.hold, _longest_first(study)[0]
    assert period is not None
    length = _mean_length(series, study)
    in_step = max(round(period / length), 1) * length
    is_near = 1e-9 * period < abs(in_step - period) <= _PERHAPS_MEANT * period
    if problem.changes_at or not is_near or length < _SHORTEST_PERIOD * period:
        return []
    return [
        f"A review every {period:g} does not keep step with the rows of {series.entry!r}, so it may come just before "
        f"one is complete. To review as each comes in, give `review={in_step:.4g}`."
    ]


def _longest_first(study: Study) -> list[Series]:
    return sorted(study.series, key=lambda series: -series.latest_spacing)


def _months_in_a_row(series: Series, study: Study) -> int:
    """It is 0 unless the rows go by the calendar's months."""
    length, unit = NAMED_PERIODS.get(series.latest_period, (0, ""))
    return length if unit == "M" and study.clock.origin is not None else 0


def _mean_length(series: Series, study: Study) -> float:
    months = _months_in_a_row(series, study)
    return months * _DAYS_IN_A_MONTH / study.clock.days_per_unit if months else series.latest_spacing
