"""The ways in which a series gives its times: one column, several together, or the headers of a wide table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.dates import NO_DATE, Times, read_dates, unit_named
from estimation.reading.times import DAY, is_dated
from estimation.reading.years import FINANCIAL_YEAR, in_next_year
from simulators.errors import InputError
from simulators.reading.columns import Column
from simulators.reading.date_texts import month_number
from simulators.reading.numbers import is_numeric
from simulators.reading.tables import Table, dated_headers
from simulators.reading.text_dtype import TEXT_DTYPE

_YEAR = r"(?:1[89]|2[01])\d\d(?:\.0)?"
_ISO_DATE = r"\d{4}-\d\d-\d\d"
_GIVEN = "the year given"
_MARKERS = {"week": "-week-", "month": "-", "quarter": "-Q"}


@dataclass(frozen=True)
class Entries:
    """A series' cells before they have a meaning. Entry i comes from the row ``origins[i]`` of ``labels``."""

    time: Column
    times: Times
    value: Column | None
    labels: Table
    origins: NDArray

    def take(self, chosen: NDArray) -> Entries:
        value = None if self.value is None else self.value.take(chosen)
        return Entries(self.time.take(chosen), self.times.take(chosen), value, self.labels, self.origins[chosen])


def long_entries(
    table: Table, columns: Sequence[Column], value: Column | None, unit: str | None, year: int | None
) -> Entries:
    """``columns`` are one of times; a year and a week, month or quarter; year, month and day; or start and end."""
    used = {column.name for column in (*columns, *filter(None, [value]))}
    labels = replace(table, cells=table.cells.iloc[:, [name not in used for name in table.headers]])
    if len(columns) == 2 and not any(map(_holds_years, columns)):
        time, times = columns[0], _spans(*columns)
    elif len(columns) == 1 and (mixed := _days_among_weeks(columns[0])):
        time, times = columns[0], mixed
    else:
        if len(columns) == 1 and year and columns[0].texts[~columns[0].missing_texts].str.fullmatch(r"\d\d?").all():
            columns = [_constant(columns[0], year), columns[0]]
        if len(columns) == 1:
            time, times = columns[0], _within_a_year(columns[0], unit, year)
        else:
            time, unit = _joined(columns, unit)
            times = read_dates(time, unit=unit, year=year)
    return Entries(time, times, value, labels, np.arange(len(table)))


def wide_entries(table: Table, unit: str | None, year: int | Column | None) -> Entries:
    """Read a table with a column for each time. Each row may have its own ``year``."""
    dated = dated_headers(table)
    for i in sorted(set(range(dated[0], len(table.headers))) - set(dated)):
        name, column = table.headers[i], table.column_at(i)
        if any(map(is_numeric, column.texts)) and ((not name and i < dated[-1]) or any(map(str.isdigit, name))):
            if not name:
                cause = f"the column after {table.headers[i - 1]!r} has no name, as under a merged header."
                raise InputError.at(table.file, cause, "Give each group a row of its own, and each time one column.")
            table.record.warn(f"the column {name!r} is not named as a time, and is left out.")
    names, count = np.array(table.headers, dtype=object)[dated], len(table)
    headers, origins = np.tile(names, count), np.repeat(np.arange(count), len(dated))
    rows, cells = table.cells.index.to_numpy()[origins], table.cells.iloc[:, dated].to_numpy().ravel()
    value = replace(Column.of("the values", cells, rows, table.record, table.notation), headers=headers)
    value.report_errors()
    time = Column.of("the header", headers, np.full(len(rows), table.header_row), table.record, table.notation)
    years = [year.take(origins)] if isinstance(year, Column) else []
    entries = long_entries(table, [*years, time], None, unit, None if isinstance(year, Column) else year)
    year_names = {column.name for column in years}
    others = [i for i, name in enumerate(table.headers) if i not in dated and name not in year_names]
    labels = replace(table, cells=table.cells.iloc[:, others])
    return Entries(replace(entries.time, rows=rows, headers=headers), entries.times, value, labels, origins)


def _days_among_weeks(column: Column) -> Times | None:
    """Read a column in which a day is written as its date, and a week as 2021-W32 or as a range of dates."""
    is_day = column.texts.str.fullmatch(_ISO_DATE).to_numpy()
    is_longer = column.texts.str.fullmatch(rf"\d{{4}}-?W\d\d?|{_ISO_DATE} ?(?:/|–|to|-) ?{_ISO_DATE}").to_numpy()
    if is_day.sum() < 3 or not is_longer.any() or not np.all(is_day | is_longer | column.missing_texts):
        return None
    day_rows, longer_rows = is_day[column.codes], is_longer[column.codes]
    days, longer = read_dates(column.take(day_rows)).values, read_dates(column.take(longer_rows))
    if np.median(np.diff(np.unique(days)) // DAY) > 1:  # those dates stand for weeks too
        return None
    starts, ends = np.full((2, len(column)), NO_DATE)
    starts[day_rows], ends[day_rows] = days, days + DAY
    starts[longer_rows] = longer.values
    ends[longer_rows] = longer.values + 7 * DAY if longer.ends is None else longer.ends
    return Times(starts, None, ends)


def _within_a_year(column: Column, unit: str | None, year: int | None) -> Times:
    if not year:
        return read_dates(column, unit=unit, year=year)
    later = in_next_year(column, unit, column.notation.year_starts, one_year=True)
    if not later.any():
        return read_dates(column, unit=unit, year=year)
    values = np.full(len(column), NO_DATE)
    for rows, calendar_year in ((~later, year), (later, year + 1)):
        if rows.any():
            times = read_dates(column.take(rows), unit=unit, year=calendar_year)
            values[rows] = times.values
    return Times(values, times.unit)


def _holds_years(column: Column) -> bool:
    texts = column.texts[~column.missing_texts]
    return bool((texts.str.fullmatch(_YEAR) | _financial(texts)).mean() > 0.5)


def _financial(texts: pd.Series) -> pd.Series:
    """2020-21 is a financial year, and 2020-11 a month."""
    first = texts.str.extract(f"^{FINANCIAL_YEAR}$")[0].astype(float)
    return (first + 1) % 100 == pd.to_numeric(texts.str[-2:], errors="coerce")


def _calendar_years(year: Column, part: Column, unit: str | None) -> Column:
    """A year that starts in April has its January in the next calendar year."""
    starts, financial = year.notation.year_starts, _financial(year.texts)
    if starts is None and financial.any():
        remedy = "Add its first month, as in year_starts = 4."
        year.refuse(
            year.first_of_each(financial.to_numpy()[year.codes]),
            "{} is a year that starts in another month than January.",
            remedy,
        )
    later = in_next_year(part, unit, starts, one_year=year.name == _GIVEN)
    if not (later.any() or financial.any()):
        return year
    numbers = year.texts.str.extract(r"(\d{4})")[0].astype(float).to_numpy()[year.codes] + later
    cells = np.where(np.isnan(numbers), year.cells.to_numpy(), np.nan_to_num(numbers).astype(int).astype(str))
    return Column.of(year.name, cells, year.rows, year.record, year.notation)


def _constant(like: Column, year: int) -> Column:
    return replace(
        like, name=_GIVEN, codes=np.zeros(len(like), dtype=int), texts=pd.Series([str(year)], dtype=TEXT_DTYPE)
    )


def _spans(start: Column, end: Column) -> Times:
    first, last = read_dates(start, beside=[end]).values, read_dates(end, beside=[start]).values
    end.refuse(pd.isna(last) & ~pd.isna(first), "the period has no end.", "Fill it in.")
    if not (is_dated(first) and is_dated(last)):
        end.refuse(np.full(len(end), is_dated(first) != is_dated(last)), "{} is not of the start's kind.", "Use dates.")
        end.refuse(last <= first, "the period ends at {}, no later than it starts.", "Correct it.")
        return Times(first, None, last)
    end.refuse(last < first, "the period ends on {}, before it starts.", "Correct a date.")
    # Where each period ends on the day that the next starts, that day belongs to the next.
    shared = np.isin(last, first).mean() > 0.5 and not (last == first).any()
    if shared:
        end.record.note("Each period ends as the next begins, so its end date is not counted in it.")
    return Times(first, None, last if shared else last + DAY)


def _joined(columns: Sequence[Column], unit: str | None) -> tuple[Column, str | None]:
    year = next((column for column in columns if _holds_years(column)), columns[0])
    parts = [column for column in columns if column is not year]
    if (
        len(parts) == 2
        and unit_named(parts[0].name) != "month"
        and (unit_named(parts[1].name) == "month" or year is columns[2])
    ):
        parts.reverse()
    year = _calendar_years(year, parts[0], "month" if len(parts) == 2 else unit)
    texts = [column.cells.str.replace(r"\.0$", "", regex=True).to_numpy(dtype=object) for column in (year, *parts)]
    marker, given = " ", parts[0].texts[~parts[0].missing_texts]
    if len(parts) == 2:
        marker, unit = "-", None
    elif given.str.fullmatch(r"\d+(?:\.0)?").all():
        unit = unit or unit_named(parts[0].name)
        if not unit and given.astype(float).max() > 12:
            unit = "week"
        if unit not in _MARKERS:
            first = np.arange(len(year)) == 0
            parts[0].refuse(first, "{} could be a month or a week.", 'Add period = "month" or period = "week".')
        marker = _MARKERS[str(unit)]
    elif all(month_number(text) for text in given):
        unit = "month"
    cells = texts[0]
    for part in texts[1:]:
        cells = cells + marker + part
    cells[np.any([column.missing for column in columns], axis=0)] = ""
    name = " and ".join(column.name for column in (year, *parts))
    return Column.of(name, cells, parts[0].rows, year.record, year.notation), unit
