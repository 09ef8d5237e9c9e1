"""R's vectors as columns of texts, written much as R's own write.csv writes them."""

from __future__ import annotations

import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from rdata.parser import CharFlags, RObject, RObjectType

from simulators.files import STRAY_BYTES
from simulators.reading.r_objects import attribute, classes
from simulators.reading.typed_files import cell_text

NA = "NA"  # not an empty cell, which blank = "zero" would make a zero

_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
_NA_INTEGER64 = np.iinfo(np.int64).min
_SECONDS_A_DAY = 86_400
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # of the years 1 and 9999


class ColumnWriter:
    """``encodings`` are tried in turn on a text that is not marked with its own. ``guessed`` is set if none suits."""

    def __init__(self, encodings: list[str]) -> None:
        self.encodings, self.guessed = encodings, False

    def text(self, characters: RObject) -> str:
        if characters.value is None:
            return NA
        if characters.info.gp & CharFlags.LATIN1:
            return characters.value.decode("cp1252", STRAY_BYTES)  # as R takes Latin-1
        marked = ["utf-8"] if characters.info.gp & CharFlags.UTF8 else []
        for encoding in (*marked, *self.encodings):
            with suppress(UnicodeError, LookupError):
                return characters.value.decode(encoding)
        self.guessed = True
        return characters.value.decode("cp1252", STRAY_BYTES)

    def texts(self, vector: RObject | None) -> list[str]:
        """Return names, levels or the like; none if they are absent."""
        cells = None if vector is None else self.cells(vector)
        return [] if cells is None else cells.tolist()

    def cells(self, vector: RObject) -> NDArray | None:
        """Return None for what has no single value in each row, such as a list."""
        kinds = classes(vector)
        if vector.info.type is RObjectType.STR:
            identities = np.fromiter(map(id, vector.value), dtype=np.int64, count=len(vector.value))
            _, firsts, codes = np.unique(identities, return_index=True, return_inverse=True)
            return np.array([self.text(vector.value[i]) for i in firsts], dtype=object)[codes]
        if "POSIXlt" in kinds:
            return self._clock_fields(vector)
        if vector.info.type not in _NUMBERS:
            return None
        if "integer64" in kinds:  # the bits of a double hold the integer
            integers = vector.value.view(np.int64)
            return np.where(integers == _NA_INTEGER64, NA, integers.astype(str)).astype(object)
        numbers = _numbers(vector)
        if vector.info.type is RObjectType.LGL:
            return _each(numbers, lambda truth: "TRUE" if truth else "FALSE")
        if "factor" in kinds:
            levels = dict(enumerate(self.texts(attribute(vector, "levels")), 1))
            return _each(numbers, lambda code: levels[int(code)])
        if "POSIXct" in kinds:
            return _instants(numbers, self._zone(vector))
        if "Date" in kinds:
            return _dates(numbers)
        if "yearmon" in kinds:
            return _each(np.round(numbers * 12), lambda months: f"{months // 12:.0f}-{months % 12 + 1:02.0f}")
        if "yearqtr" in kinds:
            return _each(np.round(numbers * 4), lambda quarters: f"{quarters // 4:.0f}-Q{quarters % 4 + 1:.0f}")
        return _each(numbers, cell_text)

    def lacks_time_zone(self, vector: RObject) -> bool:
        """Whether these are times that R shows in the zone of whichever computer it runs on."""
        if "POSIXct" not in classes(vector) or self._zone(vector) is not None:
            return False
        seconds = _numbers(vector)
        return bool(np.any(seconds[np.isfinite(seconds)] % _SECONDS_A_DAY))

    def _zone(self, vector: RObject) -> zoneinfo.ZoneInfo | None:
        for name in self.texts(attribute(vector, "tzone"))[:1]:
            with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
                return zoneinfo.ZoneInfo(name)
        return None

    def _clock_fields(self, vector: RObject) -> NDArray:
        """What strptime gives: a list of the seconds, minutes, hours, days, months from 0, and years from 1900."""
        second, minute, hour, day, month, year = np.broadcast_arrays(*map(_numbers, vector.value[:6]))
        seconds = _days_since_1970(year + 1900, month + 1, day) * _SECONDS_A_DAY + hour * 3600 + minute * 60 + second
        return _each(_instants(seconds, None), lambda text: text.removesuffix("+00:00"))


def _numbers(vector: RObject) -> NDArray:
    numbers = np.ma.filled(vector.value.astype(float), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN of which NumPy would warn


def _days_since_1970(years: NDArray, months: NDArray, days: NDArray) -> NDArray:
    """Give NaN where there is no such date. pandas 2 would lose the year 9999, and take 221 for 2210."""
    is_month = (years >= 1) & (years <= 9999) & (months >= 1) & (months <= 12)
    month = np.where(is_month, 12 * (years - 1970) + months - 1, 0).astype(np.int64)
    first, first_of_next = np.array([month, month + 1]).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    is_date = is_month & (days >= 1) & (days <= first_of_next - first)
    return np.where(is_date, first + days - 1, np.nan)


def _each(values: NDArray, write: Callable[[Any], str]) -> NDArray:
    codes, distinct = pd.factorize(values)
    return np.array([*map(write, distinct.tolist()), NA], dtype=object)[codes]


def _dates(days: NDArray) -> NDArray:
    """An infinite date, which is R's earliest of no dates, is missing."""
    days = np.where((days >= _FIRST_DAY) & (days <= _LAST_DAY), np.floor(days), np.nan)
    return _each(days, lambda day: str(np.datetime64(int(day), "D")))


def _instants(seconds: NDArray, zone: zoneinfo.ZoneInfo | None) -> NDArray:
    """Write times as the clocks of their zone show them, with the offset; or as dates, if all are midnights there."""
    known = (seconds > (_FIRST_DAY + 1) * _SECONDS_A_DAY) & (seconds < _LAST_DAY * _SECONDS_A_DAY)
    in_utc = np.floor(seconds[known] + 1e-4).astype(np.int64).astype("datetime64[s]")
    local = pd.DatetimeIndex(in_utc, tz="UTC").tz_convert(zone or "UTC").tz_localize(None).to_numpy()
    cells = np.full(len(seconds), NA, dtype=object)
    if np.all(local == local.astype("datetime64[D]")):
        cells[known] = _dates(local.astype("datetime64[D]").astype(float))
    else:
        offsets = _each((local - in_utc) // np.timedelta64(1, "m"), _offset_text)
        cells[known] = np.strings.replace(np.datetime_as_string(local, "s"), "T", " ").astype(object) + offsets
    return cells


def _offset_text(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
