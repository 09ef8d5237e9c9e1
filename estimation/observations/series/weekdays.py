"""A series' key ``weekday``."""

from __future__ import annotations

import numpy as np

from estimation.reading.periods import UNEVEN, Periods, period_names
from estimation.reading.times import Clock
from estimation.reading.weeks import weekday
from estimation.sources.timelines import SourceRows
from simulators.errors import InputError


def first_weekday(source: SourceRows, clock: Clock, dated: bool, period: str, periods: Periods) -> int | None:
    """Return the day of the week that starts at t = 0, with Monday as 0; or None if there are no weekday effects."""
    if not source.section.flag("weekday"):
        return None
    names = set(period_names(periods.starts, periods.ends)) if period == UNEVEN else {period}
    names |= set(map(source.numbering.calendar_name, names))
    has_numbered_days = not dated and "1" in names and clock.days_per_unit == 1
    if "day" not in names and not has_numbered_days:
        cause = f"weekday effects need daily rows, and the period here is {period}."
        raise InputError.at(source.section.place("weekday"), cause, "Remove 'weekday'.")
    return 0 if clock.origin is None else int(weekday(np.array(clock.origin)))
