"""A study's ``start``, ``end`` and ``as_of``: which date t = 0 is, and how far its data are seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from estimation.observations.kinds import ObservationReader
from estimation.reading.times import Clock
from estimation.sources.moments import read_moment
from simulators.language.model import DAYS_PER_UNIT
from simulators.language.sections import Section


def read_clock(top: Section, sources: list[ObservationReader], time_unit: str, cutoff: float | None) -> Clock | None:
    """Return None after a mistake. With a ``cutoff``, nothing later than that model time is seen."""
    dates, noted = _first_dates(sources), len(top.problems)
    start, end = read_moment(top, "start"), read_moment(top, "end")
    origin = start if isinstance(start, np.datetime64) else min(dates, default=None)
    clock = Clock(origin, DAYS_PER_UNIT[time_unit], start if isinstance(start, float) else 0.0)
    if isinstance(end, np.datetime64) and origin is None:
        if not noted:
            top.complain("end", "this is a date, but nothing says which date t = 0 is.", "Add 'start', as a date.")
        return None
    for key, moment in (("start", start), ("end", end)):
        if dates and isinstance(moment, float) and abs(moment - min(dates).astype(object).year) < 100:
            remedy = f"If it is a year, write it as a date: {moment:.0f}-{'01-01' if key == 'start' else '12-31'}."
            top.complain(key, f"{moment:g} would be model time, yet it looks like a year.", remedy)
    if end is not None:
        clock = replace(clock, end=float(clock.time(end, day_share=1.0)) if isinstance(end, np.datetime64) else end)
    if clock.end <= clock.start:
        top.complain("end", f"the study ends before it starts, at {origin if start is None else start}.", "Correct it.")
    if cutoff is not None:
        clock = replace(clock, end=cutoff, strict=True)
    return clock if len(top.problems) == noted else None


def up_to_as_of(top: Section, clock: Clock | None, as_of: np.datetime64 | float | None) -> Clock | None:
    """A row with no date of report is taken to be known once its period has ended."""
    if clock is None or as_of is None:
        return clock
    if isinstance(as_of, np.datetime64) and clock.origin is None:
        if not len(top.problems):
            top.complain("as_of", "this is a date, but the data have none.", "Give a model time.")
        return None
    end = float(clock.time(as_of, day_share=1.0)) if isinstance(as_of, np.datetime64) else as_of
    if end <= clock.start:
        top.complain("as_of", f"{as_of} is before the study starts.", "Give a later one.")
        return None
    return clock if end > clock.end else replace(clock, end=end, strict=True)


def _first_dates(sources: list[ObservationReader]) -> list[np.datetime64]:
    """Return the first date of each source that has a say in which date t = 0 is."""
    dates, last_resorts = [], []
    for source in sources:
        date = source.first_date()
        if date is None:
            continue
        if source.dates_set_origin:
            dates.append(date)
        else:
            last_resorts.append(date)
    return dates or last_resorts
