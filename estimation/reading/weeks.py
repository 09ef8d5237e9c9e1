"""Numbered weeks. An ISO week starts on Monday and an epidemiological one on Sunday; week 1 holds 4 January."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.reading.columns import Column
from estimation.reading.texts import words
from estimation.reading.times import DAY

_FIRST_WEEKDAY = {"iso": 0, "epi": 6}
_DESCRIPTIONS = {"iso": "ISO weeks, Monday to Sunday", "epi": "epidemiological weeks, Sunday to Saturday"}


def weekday(dates: NDArray) -> NDArray:
    """Monday is 0."""
    return (dates.astype("datetime64[D]").astype(int) + 3) % 7


def _first_days(years: NDArray, weeks: NDArray | int, system: str) -> NDArray:
    fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3 * DAY
    return fourth + (7 * (weeks - 1) - (weekday(fourth) - _FIRST_WEEKDAY[system]) % 7) * DAY


def week_starts(column: Column, years: NDArray, weeks: NDArray, system: str | None) -> NDArray:
    """Return the first day of each row's week. ``system`` is what the cells themselves show, if anything."""
    years = _years_of_weeks(column, years, weeks)
    beyond = {own: _first_days(years, weeks, own) >= _first_days(years + 1, 1, own) for own in _FIRST_WEEKDAY}
    named = {"epi", "epiweek", "mmwr", "se", "epidemiological", "epidemiologica"} & set(words(column.name))
    system = column.notation.weeks or system or ("epi" if named else "iso" if "iso" in words(column.name) else None)
    if system is None and beyond["iso"].any() != beyond["epi"].any():
        system = "epi" if beyond["iso"].any() else "iso"
    if system is None and not beyond["iso"].any():
        column.record.warn(
            'the weeks are taken as ISO weeks, Monday to Sunday. Add weeks = "epi" if they are epidemiological '
            'weeks, Sunday to Saturday; or weeks = "iso".'
        )
    system = system or "iso"
    remedy = 'Correct the year or the week, or change weeks = "iso" or "epi".'
    column.refuse(beyond[system], f"{{}} is week 53 of a year that has only 52 {_DESCRIPTIONS[system]}.", remedy)
    column.record.note(f"The weeks are {_DESCRIPTIONS[system]}.")
    return _first_days(years, weeks, system)


def _years_of_weeks(column: Column, years: NDArray, weeks: NDArray) -> NDArray:
    """A common slip gives a week at New Year the calendar year of one of its days. The rows' order then shows it."""
    opens = np.append(True, (np.diff(years) != 0) | (np.diff(weeks) != 0))
    year, week = np.pad(years[opens], 1), np.pad(weeks[opens], 1)
    before, here, after = slice(None, -2), slice(1, -1), slice(2, None)
    late = (week[here] >= 52) & (year[after] == year[here]) & (week[after] == 1)
    late &= (year[before] == year[here] - 1) & (week[before] >= 51)
    early = (week[here] == 1) & (year[before] == year[here]) & (week[before] >= 52) & ~np.append(False, late[:-1])
    early &= (year[after] == year[here] + 1) & (week[after] <= 2)
    shift = (early.astype(int) - late)[np.cumsum(opens) - 1]
    if column.notation.week_year is None:
        cause = "by its place among the rows, the week {} belongs to the neighbouring year."
        remedy = 'If the file gives the calendar year, add week_year = "calendar"; if it is right, week_year = "own".'
        column.refuse(shift != 0, cause, remedy)
    return years + shift if column.notation.week_year == "calendar" else years
