"""The keys that say what a table's times mean: the unit of numbered rows, and the day that dates a week."""

from __future__ import annotations

import calendar
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.drafting import layouts
from estimation.reading.dates import read_dates
from estimation.reading.numbered_times import (
    DAYS_IN,
    bare_numbers,
    counted_on,
    unit_counted,
    unit_in_cells,
    years_passed,
)
from estimation.reading.times import DAY, is_dated
from estimation.reading.weeks import weekday
from estimation.sources.histories import ReportedRows
from estimation.sources.numbering import Numbering
from estimation.sources.report_checks import are_last_days
from estimation.sources.timelines import SourceRows
from simulators.errors import InputError
from simulators.language.sections import is_number
from simulators.reading.columns import Column
from simulators.reading.record import Record
from simulators.reading.tables import Table
from simulators.reading.texts import words

_FIRST_DAY = re.compile(
    r"\b((week)?(start|begin|commenc)\w*|from|first|inicio|desde|debut|inizio|\w*(anfang|beginn)|mulai|awal)\b|^w c$"
)
_LAST_DAY = re.compile(
    r"\b((week)?end(s|ed|ing|date)?|until|through|thru|fim|fin|fine|hasta|termin[oa]|(wochen)?ende|bis|(ber)?akhir)\b"
    r"|^w ?e$"
)
_MOST_PERIODS_BEFORE = 2


@dataclass
class TimeKeys:
    """``keys`` are for each series, and ``span`` for the study. ``comments`` explain either, by the key's name."""

    keys: dict[str, Any] = field(default_factory=dict)
    span: dict[str, float] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def add(self, key: str, value: Any, why: str) -> None:
        self.keys[key], self.comments[key] = value, why


def numbered_keys(table: Table, given: Mapping[str, Any], span: Mapping[str, Any], model_unit: str) -> TimeKeys:
    """``given`` are the series' keys so far. The numbers in ``span``, such as ``start``, are in the file's own unit."""
    found, names = TimeKeys(), given.get("time")
    if not isinstance(names, str) or "year" in given or not table.has(names):
        return found
    column = replace(table.column(names, table.file), record=Record(table.file))
    if (written := _numbers(column, given)) is None:
        return found
    in_cells = unit_in_cells(column)
    unit = given.get("time_unit") or in_cells or unit_counted(column.name)
    if unit is None:
        found.doubts.append(
            f"Nothing says what the numbers in {column.name!r} count, so they are taken for {model_unit}s. If they are "
            f"not, every estimate is wrong: draft again with their unit, as in "
            f"`keys={{'time_unit': '{'day' if model_unit == 'week' else 'week'}'}}`."
        )
    if not isinstance(unit, str) or unit not in DAYS_IN:  # the study's reader refuses a wrong one
        return found
    numbers, years = written, years_passed(written, unit)
    if years is not None and years.any() and given.get("restarts", not _has_groups_in_turn(table, column, years)):
        numbers = counted_on(written, years, unit)
    if unit == model_unit and "time_unit" not in given and in_cells is None and numbers is written:
        return found
    found.add("time_unit", unit, f"the rows are numbered in {unit}s. Results are in the model's {model_unit}s")
    if numbers is not written:
        found.add("restarts", True, f"the {unit}s start again each year, and are counted on in the rows' order")

    asked = {key: _place(span[key], key, written, numbers) for key in span if is_number(span[key])}
    origin = given.get("time_origin", _origin(np.unique(numbers), asked.get("start")))
    if not is_number(origin):
        return found
    if origin:
        found.add("time_origin", _plain(origin), f"t = 0 is the end of {unit} {origin:g}, where the first row begins")
    numbering = Numbering(unit, model_unit, origin)
    for key, number in asked.items():
        found.span[key] = _plain(numbering.model_time(number))
        found.comments[key] = f"{unit} {span[key]:g} of the file, in the model's {model_unit}s"
    return found


def _numbers(column: Column, given: Mapping[str, Any]) -> NDArray | None:
    """Return the rows' numbers, or None if they are dates."""
    period = given.get("period")
    try:
        times = read_dates(bare_numbers(column), unit=period if isinstance(period, str) else None).values
    except InputError:
        return None
    return None if is_dated(times) or np.isnan(times).all() else times[~np.isnan(times)]


def _has_groups_in_turn(table: Table, time: Column, years: NDArray) -> bool:
    """The numbers also start again where one place or age group follows another."""
    for column in layouts.named_columns(table):
        if column.name != time.name and not layouts.names_a_season(column.name) and len(column.texts) > 1:
            changes = np.diff(column.codes[~time.missing]) != 0
            if changes.sum() <= years.max() and unit_counted(column.name) != "year":
                return True
    return False


def _place(number: float, key: str, written: NDArray, numbers: NDArray) -> float:
    """Of weeks that have one number, a start is the first, and an end the last."""
    matching = numbers[written == number]
    if not len(matching):
        return float(number)
    return float(matching.min() if key == "start" else matching.max())


def _origin(numbers: NDArray, start: float | None) -> float:
    """The model starts where the first row that is fitted begins, unless that is about 0 anyway."""
    spacing = float(np.quantile(np.diff(numbers), 0.25, method="lower")) if len(numbers) > 1 else 1.0
    fitted = numbers if start is None else numbers[numbers >= start]
    if not len(fitted) or np.any(numbers % 1):
        return 0.0
    begins = float(fitted[0]) - spacing
    if start is not None:
        return min(begins, start)
    return 0.0 if 0 <= begins <= _MOST_PERIODS_BEFORE * spacing else begins


def _plain(number: float) -> float:
    return int(number) if number == int(number) else number


def weekly_keys(source: SourceRows) -> TimeKeys:
    """Choose the day that dates a week: by the column's name, or else by its weekday."""
    found, entries = TimeKeys(), source.entries
    assert entries is not None
    times = entries.times
    if not is_dated(times.values) or times.unit is not None or times.ends is not None:
        return found
    dates = np.unique(times.values)
    gaps = np.diff(dates) // DAY
    if not len(gaps) or np.any(gaps % 7) or gaps.min() > 14:
        return found
    name, day = " ".join(words(entries.time.name)), int(weekday(dates[0]))
    day_name, reported = calendar.day_name[day], source.report_times if isinstance(source, ReportedRows) else None
    says_first, says_last = bool(_FIRST_DAY.search(name)), bool(_LAST_DAY.search(name))
    if says_last and not says_first:
        found.add("dated", "last", f"by its name, {entries.time.name!r} holds each week's last day")
    elif says_first and not says_last:
        return found
    elif reported is not None and is_dated(reported) and are_last_days(entries, reported, "week"):
        found.add("dated", "last", "weeks have reports before their dates, so those are their last days")
    elif day in (calendar.FRIDAY, calendar.SATURDAY):
        why = f'each date is a {day_name}, on which weeks end. If yours start on it, write "first"'
        found.add("dated", "last", why)
    elif day != calendar.MONDAY:
        found.comments["time"] = f'each {day_name} is taken to start its week. If it ends it, add dated = "last"'
        found.doubts.append(
            f"Each date is a {day_name}, which may start its week or end it. It is taken to start it. If it ends it, "
            "the results' dates are six days late: draft again with `keys={'dated': 'last'}`."
        )
    return found
