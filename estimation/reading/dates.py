"""A column of dates or model times. Its format is decided from all its cells, and never guessed."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.date_order import settle_forms
from estimation.reading.repeated_columns import LatestReading
from estimation.reading.time_zones import local_days
from estimation.reading.times import DAY, is_dated
from estimation.reading.weeks import strftime_week_starts, week_starts
from simulators.errors import InputError
from simulators.reading.columns import Column
from simulators.reading.date_texts import PROVISIONAL, TIME_OF_DAY, Reading, date_readings
from simulators.reading.dhis2 import dhis2_spans
from simulators.reading.numbers import NUMBER, is_numeric
from simulators.reading.text_dtype import TEXT_DTYPE
from simulators.reading.texts import words

DATE_FORMATS = ("dmy", "mdy", "ymd", "excel", "excel1904", "number")

NO_DATE = np.datetime64("NaT", "D")

_MOST_NAMED_PERIODS = 20_000
_FAR_AHEAD = np.datetime64("2050-01-01")
_SERIAL_ORIGINS = {"excel": np.datetime64("1899-12-30"), "excel1904": np.datetime64("1904-01-01")}
_UNIT_WORDS = {
    "week": r"weeks?(ofyear)?|wk|(year|epi|iso)week|semana|semaine|settimana|minggu|(kalender|melde)?woche|kw|se",
    "month": r"months?|(year)month|mes|mois|mese|bulan|monat",
    "quarter": r"quarter|qtr|trimestre|quartal|triwulan",
    "year": r"years?|yr|ano|annee|anno|tahun|jahr",
}
_LATEST = LatestReading()
_NOT_A_DATE = 'Write it as year-month-day, such as 2021-08-09; or describe the column, as in date_format = "%d%m%Y".'


@dataclass(frozen=True)
class Times:
    """Dates (``datetime64[D]``) or numbers, with NaT or NaN where a cell is empty.

    Cells that name a whole period have its ``unit``, and stand at its first day. ``ends`` are the days after the
    periods, where the file gives them.
    """

    values: NDArray
    unit: str | None = None
    ends: NDArray | None = None

    def take(self, chosen: NDArray) -> Times:
        return Times(self.values[chosen], self.unit, None if self.ends is None else self.ends[chosen])


def unit_named(name: str) -> str | None:
    """Return the period that a column's name speaks of."""
    name_words = words(name)
    for unit, pattern in _UNIT_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in name_words):
            return unit
    return None


def read_times(column: Column, beside: Sequence[Column] = (), personal_clock: bool = False) -> NDArray:
    """Return the times of stays or visits. The columns ``beside`` are written in the same format."""
    return read_dates(column, beside=beside, role="personal clock" if personal_clock else "moment").values


def read_dates(
    column: Column,
    *,
    unit: str | None = None,
    year: int | None = None,
    beside: Sequence[Column] = (),
    role: str = "period",
) -> Times:
    """``unit`` is the period that the study states, and ``year`` completes cells that have none."""
    if beside or role != "period":
        return _read_dates(column, unit, year, beside, role)
    return _LATEST.of(column, (unit, year), lambda same_column: _read_dates(same_column, unit, year, (), role))


def _read_dates(column: Column, unit: str | None, year: int | None, beside: Sequence[Column], role: str) -> Times:
    if role == "period":
        column = replace(column, texts=column.texts.str.replace(PROVISIONAL, r"\1", regex=True))
    times = _as_written(column, unit, year, beside, role)
    if is_dated(times.values) and times.unit is None and times.ends is None:
        return Times(local_days(column, times.values))
    return times


def _as_written(column: Column, unit: str | None, year: int | None, beside: Sequence[Column], role: str) -> Times:
    stated = column.notation.date_format
    if periods := _dhis2_periods(column, unit):
        return periods
    if stated and re.search("%[UWV]", stated) and not re.search("%[djuwaA]", stated):
        return _weeks_by_pattern(column, stated)
    if stated and "%" in stated:
        return _by_pattern(column, stated, unit)
    present = column.texts[~column.missing_texts]
    if stated in _SERIAL_ORIGINS:
        return _with_serials(column, stated, beside)
    numeric = present.str.fullmatch(NUMBER).to_numpy(copy=True)
    odd = ~numeric & present.str.fullmatch(r"[^:/-]*").to_numpy()
    numeric[odd] = [is_numeric(text) and not re.fullmatch(r"\d\d?\.\d\d?\.\d+", text) for text in present[odd]]
    compact = present.str.fullmatch(r"(?:19|20)\d{6}(?:\.0)?|(?:0[1-9]|1[0-2])\.(?:19|20)\d\d").to_numpy()
    if stated == "number" or not len(present) or (2 * np.sum(numeric & ~compact) >= len(present)):
        return _numbered(column, unit, role)
    return _written(column, unit, year, beside)


def _dhis2_periods(column: Column, unit: str | None) -> Times | None:
    present = np.flatnonzero(~column.missing_texts)
    if len(present) > _MOST_NAMED_PERIODS:
        return None
    spans = dhis2_spans(column.texts.iloc[present].tolist(), unit)
    if spans is None:
        return None
    edges = np.full((len(column.texts), 2), NO_DATE)
    edges[present] = [span or (None, None) for span in spans]
    starts, ends = edges[column.codes].T
    remedy = "Correct it. A year has 52 or 53 weeks, 26 or 27 fortnights, and the two-month periods 01B to 06B."
    column.refuse(np.isnat(starts) & ~column.missing, "{} is not a period of DHIS2, as the other rows are.", remedy)
    first_start, first_end = edges[present[0]]
    column.record.note(
        f"The periods are DHIS2's: {column.texts.iloc[present[0]]} is {first_start} to {first_end - DAY}."
    )
    lengths = set((edges[present, 1] - edges[present, 0]) // DAY)
    if lengths == {7, 14} and column.texts.iloc[present].str.contains("bi", case=False).all():
        column.record.note("Fortnight 27 is taken as week 53 alone, since the next year's first begins after it.")
    # Periods that overlap, such as weeks of two kinds, are found later by their ends.
    for name, days in (("week", {7}), ("fortnight", {14}), ("year", {365, 366})):
        if lengths <= days and (name == "year" or not np.any(np.diff(edges[present, 0]) // DAY % min(days))):
            return Times(starts, name)
    return Times(starts, None, ends)


def _weeks_by_pattern(column: Column, pattern: str) -> Times:
    """strptime ignores a week's number unless it is given a day. %U and %W count from the first Sunday and Monday."""
    fields = {"%Y": r"(?P<year>\d{4})", "%G": r"(?P<year>\d{4})", "%y": r"(?P<year>\d\d)"}
    fields |= dict.fromkeys(("%U", "%W", "%V"), r"(?P<week>\d\d?)")
    expression = "".join(fields.get(part, re.escape(part)) for part in re.split("(%.)", pattern))
    if expression.count("<year>") != 1 or expression.count("<week>") != 1:
        raise InputError.at(column.file, f"the pattern {pattern} has not one year and one week.", "Correct it.")
    parts = column.texts.str.extract(f"(?i)^{expression}$").astype(float).iloc[column.codes]
    is_read = (parts["week"] <= 53).to_numpy()
    column.refuse(~is_read & ~column.missing, f"{{}} is not a date in the form {pattern}.", "Correct one of them.")
    years, weeks = (parts[name].to_numpy()[is_read].astype(int) for name in ("year", "week"))
    years = np.where(years >= 100, years, years + np.where(years < 69, 2000, 1900))
    starts, weekly = np.full(len(column), NO_DATE), column.take(is_read)
    if not len(weekly):
        return Times(starts)
    if "%V" in pattern or column.notation.weeks:
        weekly.refuse(weeks == 0, "{} is week 0, and these weeks count from 1.", "Correct it, or 'date_format'.")
        starts[is_read] = week_starts(weekly, years, weeks, "iso")
    else:
        starts[is_read] = strftime_week_starts(weekly, years, weeks, from_sunday="%U" in pattern)
    return Times(starts, "week")


def _numbered(column: Column, unit: str | None, role: str) -> Times:
    values = column.numbers("Write every time in the column as a number, or every one as a date.", kind="time")
    seen = values[~np.isnan(values)]
    if column.notation.date_format == "number" or not len(seen):
        return Times(values)
    first, whole = np.arange(len(values)) == np.argmax(~np.isnan(values)), not np.any(seen % 1)
    if whole and seen.min() > 10_000:
        patterns = _compact_patterns(seen, role == "period", unit or unit_named(column.name))
        if patterns:
            remedy = (
                f'Add its form, such as date_format = "{patterns[0]}"; or date_format = "number" if it is model time.'
            )
            column.refuse(first, "{} looks like a date with nothing between its parts.", remedy)
    if role == "personal clock":
        return Times(values)
    if seen.min() > 20_000 and seen.max() < 60_000:
        remedy = 'Add date_format = "excel" if it is one, or date_format = "number" if it is model time.'
        column.refuse(first, "{} looks like a spreadsheet's serial number for a date.", remedy)
    if role == "period" and whole and seen.min() >= 1850 and seen.max() <= 2150:
        column.record.note('The times are taken as calendar years. For model time, add date_format = "number".')
        return Times(_year_starts(values, column.notation.year_starts or 1), "year")
    if role == "period" and whole and _could_be_years_with_parts(seen):
        unit = unit or unit_named(column.name)
        if (seen % 100).max() > 12:
            unit = "week"
        if not unit:
            remedy = 'Add period = "month" or period = "week"; or date_format = "number" if it is model time.'
            column.refuse(first, "{} could be a year with a month, or with a week.", remedy)
        texts = column.texts.str.replace(r"^(\d{4})(\d\d).*", r"\1-\2", regex=True)
        return _written(replace(column, texts=texts), unit, None, ())
    return Times(values)


def _could_be_years_with_parts(numbers: NDArray) -> bool:
    """Whether each is a year and then a month or a week, as 202108 is."""
    return bool(numbers.min() > 185_000 and numbers.max() < 215_100)


def _compact_patterns(numbers: NDArray, periods: bool, unit: str | None) -> list[str]:
    """Return the forms in which all these whole numbers are dates. A series' 202108 is left for its own rule."""
    if not 60_000 <= numbers.max() < 10**8:
        return []
    if periods and unit in ("week", "month") and _could_be_years_with_parts(numbers):
        return []
    long = numbers.max() >= 10**6
    texts = pd.Series(np.unique(numbers).astype(int).astype(str)).str.zfill(8 if long else 6)
    if long:
        forms = ["%d%m%Y", "%m%d%Y"]
    elif not periods:
        forms = ["%y%m%d", "%d%m%y", "%m%d%y", "%Y%m"]
    elif not texts.str.match("19|20").all():
        forms = ["%y%m%d", "%d%m%y", "%m%d%y"]
    elif (numbers % 100).max() > 12:
        forms = ["%y%m%d"]
    else:
        return []
    return [
        form for form in forms if pd.to_datetime(texts, format=form, errors="coerce").dt.year.between(1850, 2150).all()
    ]


def _year_starts(years: NDArray, month: int) -> NDArray:
    months = (np.nan_to_num(years, nan=1970).astype(int) - 1970) * 12 + month - 1
    return np.where(np.isnan(years), NO_DATE, months.astype("datetime64[M]").astype("datetime64[D]"))


def _with_serials(column: Column, system: str, beside: Sequence[Column]) -> Times:
    serial = column.texts.str.fullmatch(r"\d{1,6}(?:[.,]\d+)?").to_numpy()
    days = column.texts[serial].str.replace(r"[.,].*", "", regex=True).astype(int).to_numpy()
    texts = column.texts.copy()
    texts[serial] = (_SERIAL_ORIGINS[system] + days).astype(str)
    return _written(replace(column, texts=texts), None, None, beside)


def _by_pattern(column: Column, pattern: str, unit: str | None) -> Times:
    compact = re.fullmatch("(%[dmyY])+", pattern)

    def read(text: str) -> np.datetime64:
        if compact and text.isdecimal():  # a spreadsheet drops the first zero
            text = text.zfill(len(pattern) + 2 * pattern.count("Y"))
        for part, form in ((text, pattern), (text[:10], "%Y-%m-%d")):  # a date cell is written in the second way
            try:
                return np.datetime64(datetime.datetime.strptime(part, form).date(), "D")
            except ValueError, re.error:
                continue
        return NO_DATE

    dates = np.array([read(text) for text in column.texts], dtype="datetime64[D]")[column.codes]
    column.refuse(
        np.isnat(dates) & ~column.missing, f"{{}} is not a date in the form {pattern}.", "Correct one of them."
    )
    if re.search("%[djuwaA]", pattern):
        return Times(dates)
    if re.search("%[mbB]", pattern):
        return Times(dates, "month")
    return Times(dates, unit)


def _days_only(column: Column) -> Column:
    """Leave out the time of day, so that a million timestamps become a few hundred dates."""
    texts = column.texts.str.replace(r"^(\d{4}-\d\d-\d\d)T\d\d[\d:.]*Z?$", r"\1", regex=True)
    if texts.str.contains(":", regex=False).any():
        texts = texts.str.replace(f"(.){TIME_OF_DAY}", r"\1", regex=True)
    codes, distinct = pd.factorize(texts.str.replace(r"^(\d{8})\.0$", r"\1", regex=True))
    return replace(column, codes=codes[column.codes], texts=pd.Series(distinct, dtype=TEXT_DTYPE))


def _written(whole: Column, unit: str | None, year: int | None, beside: Sequence[Column]) -> Times:
    column = _days_only(whole)
    # DHIS2 names a week as "Week 1 2021-01-04 - 2021-01-10".
    column = replace(column, texts=column.texts.str.replace(r"^(?:Bi-)?[Ww]eek \d+ (\d{4}-.+ - )", r"\1", regex=True))
    if column.missing_texts.all():
        whole.refuse(~whole.missing, "{} is not a date that can be read.", _NOT_A_DATE)
        return Times(np.full(len(column), NO_DATE))
    if column.texts[~column.missing_texts].str.fullmatch(r"\d{4}-\d\d-\d\d ?(?:/|–|to|-) ?\d{4}-\d\d-\d\d").all():
        first, last = (
            read_dates(replace(column, texts=column.texts.str[part])) for part in (slice(10), slice(-10, None))
        )
        return Times(first.values, None, last.values + DAY)
    present, texts = np.flatnonzero(~column.missing_texts).tolist(), column.texts.tolist()
    options = {i: date_readings(texts[i], year) for i in present}
    unread = np.isin(column.codes, [i for i, readings in options.items() if not readings])
    whole.refuse(unread, "{} is not a date that can be read.", _remedy)
    others = [date_readings(text, year) for companion in beside for text in _days_only(companion).texts.tolist()]
    try:
        chosen = settle_forms(column, options, others, unit or unit_named(column.name))
    except InputError:
        if column.everywhere is None:
            raise
        others += [date_readings(text, year) for text in _days_only(column.everywhere()).texts]
        chosen = settle_forms(column, options, others, unit or unit_named(column.name))
    units = pd.Series(
        ["day" if reading.form == "weekday" else reading.unit for reading in chosen.values()], list(chosen)
    )
    usual = units.mode()[0]
    cause = f"{{}} is not a {usual}, as most of the column is."
    whole.refuse(np.isin(column.codes, units.index[units != usual]), cause, "Use one kind of period in the column.")
    return Times(_first_days(column, chosen), None if usual == "day" else usual)


def _remedy(text: str) -> str:
    if re.fullmatch(r"[2-5]\d{4}(\.\d+)?", text):
        return 'If it is a spreadsheet\'s serial number, add date_format = "excel".'
    return "Add the year: year = 2021, or the name of its column." if date_readings(text, 2000) else _NOT_A_DATE


def _first_days(column: Column, chosen: dict[int, Reading]) -> NDArray:
    dates, weeks = np.full(len(column.texts), NO_DATE), np.zeros((len(column.texts), 3), dtype=int)
    forms, month = {reading.form for reading in chosen.values()}, column.notation.year_starts
    if "financial" in forms and month is None:
        column.record.warn(
            "the financial years are taken to start on 1 April. Add year_starts = 4, or their own month."
        )
    for i, reading in chosen.items():
        if reading.unit == "week":
            weeks[i] = reading.year, reading.number, reading.day - 1
        else:
            dates[i] = _first_day(reading, month) or NO_DATE
    days = dates[column.codes]
    is_week = (weeks[:, 1] > 0)[column.codes]
    if is_week.any():
        weekly = column.take(is_week)
        years, numbers, weekdays = weeks[column.codes[is_week]].T
        if "epi" in forms:
            system = "epi"
        elif weekly.texts.str.fullmatch(r"\d{4}-?[Ww]\d\d?(?:-\d)?").all():
            system = "standard"
        else:
            system = None
        days[is_week] = week_starts(weekly, years, numbers, system) + weekdays
    column.refuse(np.isnat(days) & ~column.missing, "{} is not a date that can be read.", _NOT_A_DATE)
    distant = (days > _FAR_AHEAD) & (days < np.datetime64("9000"))
    if distant.any():
        cell = column.texts.iloc[column.codes[distant][0]]
        column.record.warn(
            f"{cell!r} is read as {days[distant][0]}. If that is wrong, write the Gregorian year in full."
        )
    return days


def _first_day(reading: Reading, year_starts: int | None) -> datetime.date | None:
    """Quarters and financial years count from the month ``year_starts``: by default January and April."""
    if reading.unit == "quarter":
        month = 3 * (reading.number - 1) + (year_starts or 1)
    elif reading.unit == "year":
        month = year_starts or 4
    else:
        return reading.date()
    later_years, months_into_year = divmod(month - 1, 12)
    return replace(reading, year=reading.year + later_years, number=months_into_year + 1).date()
