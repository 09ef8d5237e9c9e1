"""Numbered weeks. An ISO week starts on Monday and an epidemiological one on Sunday; week 1 holds 4 January."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.reading.times import DAY
from simulators.reading.columns import Column
from simulators.reading.texts import words

_FIRST_WEEKDAY = {"iso": 0, "epi": 6}
_EPI_NAMES = {"epi", "epiweek", "mmwr", "mmwrweek", "se", "epidemiological", "epidemiologica"}
_DESCRIPTIONS = {"iso": "ISO weeks, Monday to Sunday", "epi": "epidemiological weeks, Sunday to Saturday"}


def weekday(dates: NDArray) -> NDArray:
    """Monday is 0."""
    return (dates.astype("datetime64[D]").astype(int) + 3) % 7


def _first_days(years: NDArray, weeks: NDArray | int, system: str) -> NDArray:
    fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3 * DAY
    return fourth + (7 * (weeks - 1) - (weekday(fourth) - _FIRST_WEEKDAY[system]) % 7) * DAY


def week_starts(column: Column, years: NDArray, weeks: NDArray, shown: str | None) -> NDArray:
    """Return the first day of each row's week.

    ``shown`` is the system that the cells themselves name, if any; or "standard" for 2021-W05, which is ISO's way of
    writing a week, but is borrowed for the other kind too.
    """
    years = _years_of_weeks(column, years, weeks)
    beyond = {name: _first_days(years, weeks, name) >= _first_days(years + 1, 1, name) for name in _FIRST_WEEKDAY}
    system = column.notation.weeks or (shown if shown in _FIRST_WEEKDAY else _likely_system(column, beyond, shown))
    remedy = 'Correct the year or the week, or change weeks = "iso" or "epi".'
    column.refuse(beyond[system], f"{{}} is week 53 of a year that has only 52 {_DESCRIPTIONS[system]}.", remedy)
    column.record.note(f"The weeks are {_DESCRIPTIONS[system]}.")
    return _first_days(years, weeks, system)


def _likely_system(column: Column, beyond: dict[str, NDArray], shown: str | None) -> str:
    """A week 53 that only one system has settles it. Next comes the column's name, and then the way of writing."""
    name = set(words(column.name))
    if name & _EPI_NAMES:
        named = "epi"
    elif name & {"iso", "isoweek"}:
        named = "iso"
    else:
        named = None
    written = "iso" if shown == "standard" else None
    possible = [system for system in _FIRST_WEEKDAY if not beyond[system].any()]
    if len(possible) == 1 and named != "iso":
        system, is_sure = possible[0], (named or written) in (None, possible[0])
    else:
        system = named or written or "iso"
        is_sure = {named, written} - {None} == {system}
    if not is_sure and system == "iso":
        column.record.warn(
            'the weeks are taken as ISO weeks, Monday to Sunday. Add weeks = "epi" if they are epidemiological '
            'weeks, Sunday to Saturday; or weeks = "iso".'
        )
    elif not is_sure:
        column.record.warn(
            'the weeks are taken as epidemiological weeks, Sunday to Saturday. Add weeks = "iso" if they are ISO '
            'weeks, Monday to Sunday; or weeks = "epi".'
        )
    return system


def strftime_week_starts(column: Column, years: NDArray, weeks: NDArray, from_sunday: bool) -> NDArray:
    """As %U and %W number them: week 1 starts on the year's first Sunday or Monday, and week 0 is the one before."""
    new_year = (years - 1970).astype("datetime64[Y]")
    first_weekday = 6 if from_sunday else 0
    starts = new_year + ((first_weekday - weekday(new_year)) % 7 + 7 * (weeks - 1)) * DAY
    remedy = 'If week 1 is the one that holds 4 January, add weeks = "epi" for weeks from Sunday, or "iso" from Monday.'
    column.refuse(starts.astype("datetime64[Y]") > new_year, "by the pattern, the year of {} has no week 53.", remedy)
    day = "Sunday" if from_sunday else "Monday"
    column.record.note(f"By the pattern, week 1 starts on the year's first {day}. {remedy}")
    return starts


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
