"""The figure that a rule looks at, in words from which it can be worked out from the series' own file."""

from __future__ import annotations

import numpy as np

from estimation.observations.series.series import Series
from estimation.reading.times import DAY, Clock


def figure_in_words(rows: Series, clock: Clock) -> str:
    """Name the total or the mean of these ``rows``. Both ends of a span are included."""
    first, last = (_row_name(rows, time, clock) for time in rows.times[[0, -1]])
    is_one_row = len(rows.times) == 1
    if rows.out_of is not None:
        statistic = "share" if is_one_row else "mean share"
    elif not rows.counts_events:
        statistic = "value" if is_one_row else "mean"
    elif rows.cumulative:
        return f"the rise from the end of {_row_name(rows, rows.starts[0], clock)} to the end of {last}"
    elif rows.rolling:  # it may be an average, and the rows between overlap
        if is_one_row:
            return f"the value for {last}"
        return f"the sum of {len(rows.times)} values, {rows.rolling} rows apart, from {first} to {last}"
    else:
        statistic = "total"
    if clock.origin is not None and rows.counts_events:
        first = str(first_day(rows.starts[0], clock))
    if first == last:
        return f"the {statistic} for {last}"
    if clock.origin is None:
        return f"the {statistic} of the rows from {first} to {last}"
    return f"the {statistic} from {first} to {last}"


def first_day(time: float, clock: Clock) -> np.datetime64:
    """Return the first whole day after this time."""
    return clock.day_ending(time) + DAY


def _row_name(rows: Series, time: float, clock: Clock) -> str:
    """Name a row by its last day, or by its number in the file."""
    numbering = rows.numbering
    if clock.origin is not None:
        return str(clock.day_ending(time))
    if numbering.unit is None or numbering.restarts:
        return f"t = {time:.6g}"
    return f"{numbering.unit} {float(numbering.in_file(time)):.6g}"
