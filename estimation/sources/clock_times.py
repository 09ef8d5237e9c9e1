"""The times of stays and visits, to the second where the file gives the time of day."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.dates import read_times
from estimation.reading.times import DAY, Clock, is_dated
from simulators.reading.columns import Column
from simulators.reading.date_texts import TIME_OF_DAY
from simulators.reading.text_dtype import TEXT_DTYPE

_HOUR, _MIDDAY, _WHOLE_DAY = 3600, 43_200, 86_400  # in seconds
_CLOCK = (
    r"\d(?:[Tt]|,? +|:)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"(?: ?(?P<half>[AaPp])\.? ?[Mm]\.?)?(?: ?(?P<zone>[A-Za-z]{1,4}))?"
    r"(?: ?(?P<sign>[+-])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?$"
)
_AS_A_WORKBOOK_WRITES = r"\d{4}-\d\d-\d\d(?: \d\d:\d\d:\d\d(?:\.\d+)?)?"


@dataclass(frozen=True)
class Instants:
    """``values`` are numbers, or ``datetime64[s]`` on a clock that never changes for summer.

    ``timed`` says which cells give the time of day. The others stand at midday.
    """

    values: NDArray
    timed: NDArray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray) -> Instants:
        return Instants(self.values[rows], self.timed[rows])

    def at_midday(self, chosen: NDArray) -> Instants:
        """Return these, with the ``chosen`` ones taken by their dates alone."""
        if not is_dated(self.values):
            return self
        return Instants(np.where(chosen, _midday(self.values), self.values), self.timed & ~chosen)

    def in_model_time(self, clock: Clock) -> NDArray:
        return (self.values - clock.origin) / DAY / clock.days_per_unit if is_dated(self.values) else self.values

    @property
    def days(self) -> NDArray:
        return self.values.astype("datetime64[D]") if is_dated(self.values) else self.values


def read_instants(columns: Sequence[Column], personal_clock: bool = False) -> list[Instants]:
    """Read columns that are written in one format. A change of UTC offset or of summer time adds no time."""
    clocks = [_clock_readings(column) for column in columns]
    if not any(clock["seconds"].notna().any() for clock in clocks):
        return _by_dates(columns, personal_clock)
    bare = [_without_clock(column) for column in columns]
    dates = [read_times(column, bare, personal_clock) for column in bare]
    zone = columns[0].notation.timezone
    stamps = []
    for column, days, clock in zip(columns, dates, clocks, strict=True):
        impossible = (clock["seconds"] > _WHOLE_DAY).to_numpy()[column.codes]
        column.refuse(impossible, "{} has a time of day that does not exist.", "Correct it.")
        seconds, offsets = (clock[key].to_numpy()[column.codes] for key in ("seconds", "offset"))
        stamps.append(_local_times(days, seconds, offsets, zone) if is_dated(days) else None)
    informative = [stamp is not None and _tells_the_time(*stamp) for stamp in stamps]
    if not any(informative) and not _differ_within_a_day(stamps):
        return _by_dates(columns, personal_clock)
    _warn_of_named_zones(columns[0], clocks, zone)
    reference = _first_offset([stamp for stamp in stamps if stamp is not None])
    instants = []
    for column, days, stamp in zip(columns, dates, stamps, strict=True):
        if stamp is None:
            instants.append(Instants(days, np.zeros(len(days), dtype=bool)))
            continue
        local, offsets = stamp
        timed = ~np.isnat(local)
        if timed.any() and not (local != local.astype("datetime64[D]"))[timed].any() and timed.sum() > 1:
            # Midnight in every row is how a database writes a date.
            days, timed = np.where(timed, local.astype("datetime64[D]"), days), np.zeros(len(days), dtype=bool)
        elif _drops_midnights(column, timed):
            local, timed = np.where(timed, local, days.astype("datetime64[s]")), ~np.isnat(days)
            if zone:
                _, offsets = _local_times(days, np.zeros(len(days)), offsets, zone)
        steady = local + np.nan_to_num(reference - offsets).astype("timedelta64[s]")
        instants.append(Instants(np.where(timed, steady, _midday(days)), timed))
    return instants


def _by_dates(columns: Sequence[Column], personal_clock: bool) -> list[Instants]:
    times = [read_times(column, columns, personal_clock) for column in columns]
    return [
        Instants(_midday(values) if is_dated(values) else values, np.zeros(len(values), dtype=bool)) for values in times
    ]


def _midday(dates: NDArray) -> NDArray:
    return dates.astype("datetime64[D]") + np.timedelta64(_MIDDAY, "s")


def _clock_readings(column: Column) -> pd.DataFrame:
    """Return, for each distinct text, its seconds since midnight and its offset from UTC; NaN where it has none."""
    texts, form = column.texts, column.notation.date_format or ""
    readings = pd.DataFrame({"seconds": np.nan, "offset": np.nan, "zone": ""}, index=texts.index)
    if texts.str.contains(":", regex=False).any():
        parts = texts.str.extract(_CLOCK)
        hours, minutes = parts["hour"].astype(float), parts["minute"].astype(float)
        half = parts["half"].fillna("").str.lower()
        hours = hours.where((half == "") | (hours > 12), hours % 12 + 12 * (half == "p"))
        seconds = hours * _HOUR + minutes * 60 + parts["second"].astype(float).fillna(0)
        readings["seconds"] = seconds.mask(minutes > 59, np.inf)
        offsets = parts["offset_hours"].astype(float) * _HOUR + parts["offset_minutes"].astype(float).fillna(0) * 60
        zones = parts["zone"].fillna("").str.upper()
        offsets = offsets.mask(parts["sign"] == "-", -offsets)
        readings["offset"] = offsets.mask(offsets.isna() & zones.isin(["Z", "UTC", "GMT"]), 0.0)
        readings["zone"] = zones.where(offsets.isna(), "")
    if form.startswith("excel"):
        fractions = texts.str.extract(r"^\d{1,6}[.,](\d+)$")[0]
        if fractions.notna().any():
            whole_days = texts.str.fullmatch(r"\d{1,6}")
            seconds = (("0." + fractions).astype(float) * _WHOLE_DAY).round().mask(whole_days, 0.0)
            readings["seconds"] = seconds.fillna(readings["seconds"])
    elif "%H" in form or "%I" in form:
        for i, text in texts.items():
            try:
                moment = datetime.datetime.strptime(text, form)
            except ValueError:  # empty, or a workbook's own date, or refused when the dates are read
                continue
            offset = moment.utcoffset()
            readings.loc[i, "seconds"] = moment.hour * _HOUR + moment.minute * 60 + moment.second
            readings.loc[i, "offset"] = np.nan if offset is None else offset.total_seconds()
    return readings


def _without_clock(column: Column) -> Column:
    """The date as it is written, which a time zone must not move a second time."""
    form = column.notation.date_format or ""
    column = replace(column, notation=replace(column.notation, timezone=None))
    if "%" in form:
        return column
    codes, texts = pd.factorize(column.texts.str.replace(f"(.){TIME_OF_DAY}", r"\1", regex=True))
    return replace(column, codes=codes[column.codes], texts=pd.Series(texts, dtype=TEXT_DTYPE))


def _local_times(days: NDArray, seconds: NDArray, offsets: NDArray, zone: str | None) -> tuple[NDArray, NDArray]:
    """Return what the clock showed, in ``zone`` if there is one, and its offset from UTC then."""
    local = np.where(np.isnan(seconds), np.datetime64("NaT", "s"), days + np.nan_to_num(seconds).astype("m8[s]"))
    if zone is None:
        return local, offsets
    # An hour that the clocks repeat is taken as its first passing.
    in_zone = pd.DatetimeIndex(local).tz_localize(zone, np.ones(len(local), dtype=bool), "shift_forward")
    stated = local - np.nan_to_num(offsets).astype("timedelta64[s]")
    utc = np.where(np.isnan(offsets), in_zone.tz_convert(None).to_numpy("datetime64[s]"), stated)
    local = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy("datetime64[s]")
    return local, (local - utc) / np.timedelta64(1, "s")


def _seconds_of_day(local: NDArray) -> NDArray:
    given = local[~np.isnat(local)]
    return (given - given.astype("datetime64[D]")).astype(int)


def _tells_the_time(local: NDArray, offsets: NDArray) -> bool:
    """A date is often stored with one fixed time of day, which in UTC moves by an hour in summer."""
    clocks = np.unique(_seconds_of_day(local))
    if len(clocks) == 2 and np.ptp(clocks) in (_HOUR, _WHOLE_DAY - _HOUR) and (offsets[~np.isnat(local)] == 0).all():
        given = np.unique(local[~np.isnat(local)])
        return len(np.unique(given.astype("datetime64[D]"))) < len(given)
    return len(clocks) > 1


def _differ_within_a_day(stamps: Sequence[tuple[NDArray, NDArray] | None]) -> bool:
    """Whether the columns have different fixed times, as when everyone comes at 08:00 and leaves at 14:00."""
    given = [stamp for stamp in stamps if stamp is not None]
    return bool(given) and _tells_the_time(*(np.concatenate(part) for part in zip(*given, strict=True)))


def _first_offset(stamps: Sequence[tuple[NDArray, NDArray]]) -> float:
    local, offsets = (np.concatenate(part) for part in zip(*stamps, strict=True))
    known = ~np.isnat(local) & ~np.isnan(offsets)
    return float(offsets[known][local[known].argmin()]) if known.any() else 0.0


def _drops_midnights(column: Column, timed: NDArray) -> bool:
    """A workbook's or DataFrame's midnight reaches us as a date alone, among cells that have their time."""
    present = ~column.missing
    typed = column.texts[~column.missing_texts].str.fullmatch(_AS_A_WORKBOOK_WRITES).all()
    writes_midnights = column.texts.str.endswith(" 00:00:00").any()
    return bool(typed and not writes_midnights and present.sum() / 2 < timed.sum() < present.sum())


def _warn_of_named_zones(column: Column, clocks: Sequence[pd.DataFrame], zone: str | None) -> None:
    names = sorted({name for clock in clocks for name in clock["zone"]} - {"", "Z"})
    if zone is None and len(names) > 1:
        column.record.warn(
            f"the times are in {' and '.join(names)}, which are taken as one clock, so a time that spans a change "
            'may be an hour out. Name the zone, as in timezone = "Europe/London".'
        )
