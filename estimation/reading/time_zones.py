"""Timestamps that state their offset from UTC, and the local day that each belongs to."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
from numpy.typing import ArrayLike, NDArray

from estimation.reading.times import DAY
from simulators.reading.columns import Column
from simulators.reading.remembering import remembered_by_texts
from simulators.reading.text_dtype import TEXT_DTYPE

_STAMP = (
    r"(?i)(?:T|\s|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap])?(?:\.? ?m\.?)? ?"
    r"(?:(?:Z|UTC|GMT)|(?:UTC|GMT)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)$"
)
_HOUR = 3600
_FIRST_LOOK = 200  # texts


def local_days(column: Column, written_days: NDArray) -> NDArray:
    """Return each row's day in the source's ``timezone``. A cell with no offset is local already."""
    if (zone := column.notation.timezone) is None:
        return _without_a_zone(column, written_days)
    stamped, seconds, offsets = (part[column.codes] for part in _clock_times(column.texts))
    stamped = stamped & ~np.isnat(written_days)
    if not stamped.any():
        column.record.note(f"No time in column {column.name!r} has an offset from UTC, so each is local as it stands.")
        return written_days
    instants = written_days[stamped] + (seconds - offsets)[stamped].astype("timedelta64[s]")
    days = written_days.copy()
    days[stamped] = pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    column.record.note(f"The times in column {column.name!r} are moved to the time zone {zone}.")
    return days


def _without_a_zone(column: Column, written_days: NDArray) -> NDArray:
    """A database often keeps a date as the instant of its local midnight, which east of London is the day before."""
    texts = column.texts[~column.missing_texts]
    if not texts.str.contains(":", regex=False).all():
        return written_days
    for part in (texts[:_FIRST_LOOK], texts):
        stamped, seconds, offsets = _clock_times(part)
        hours = set(np.unique(seconds) / _HOUR)
        if not (len(part) and stamped.all() and np.ptp(offsets) == 0 and max(hours) - min(hours) in (0, 1, 23)):
            return written_days
    if hours == {0, 23}:
        column.record.warn(
            f"the times in column {column.name!r} are all 00:00 or 23:00, as local midnights are when the clocks "
            'change. Each 23:00 is taken for the next day. Name the time zone, as in timezone = "Europe/London".'
        )
        is_late = np.zeros(len(column.texts), dtype=int)
        is_late[~column.missing_texts] = seconds > 0
        return written_days + is_late[column.codes] * DAY
    # New Zealand's midnights are 11:00 and 12:00. A plain 12:00 is more often a way to write a date with no time.
    could_be_midnights = min(hours) >= 11 and hours != {12}
    if not offsets[0] and could_be_midnights and len(texts) > 1 and all(hour % 0.25 == 0 for hour in hours):
        column.record.warn(
            f"the times in column {column.name!r} are in UTC, and like {texts.iloc[0]} they may be local midnights in "
            'another time zone. Each is then read a day early. Name that zone, as in timezone = "Asia/Jakarta"; or '
            'add timezone = "UTC" if the dates are right.'
        )
    return written_days


@remembered_by_texts
def _clock_times(texts: ArrayLike) -> tuple[NDArray, NDArray, NDArray]:
    """Return which texts end in a time and an offset; and both of those in seconds, or 0 where there are none."""
    parts = pyarrow.compute.extract_regex(pyarrow.array(texts, pyarrow.large_string()), _STAMP)

    def field(name: str) -> pd.Series:
        return pd.Series(pyarrow.compute.struct_field(parts, name).fill_null(""), dtype=TEXT_DTYPE)

    def number(name: str) -> NDArray:
        return field(name).replace("", "0").astype("int64[pyarrow]").to_numpy(dtype=int)

    half, hour = field("half").str.lower(), number("hour")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p").to_numpy())
    offsets = np.where(field("sign") == "-", -1, 1) * (number("hours") * _HOUR + number("minutes") * 60)
    return np.asarray(parts.is_valid()), hour * _HOUR + number("minute") * 60 + number("second"), offsets
