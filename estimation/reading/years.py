"""Times written without their year, in a file that may run over New Year."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.dates import unit_named
from simulators.reading.columns import Column
from simulators.reading.date_texts import date_readings

FINANCIAL_YEAR = r"(?:[Ff][Yy] ?)?((?:1[89]|2[01])\d\d) ?[/–-] ?(?:\d\d)?\d\d"

_ANY_YEAR = 2020  # it has a 29 February and a week 53


def in_next_year(part: Column, unit: str | None, starts: int | None, one_year: bool) -> NDArray:
    """Mark the cells before the month in which the file's year ``starts``.

    Without that month, refuse a file of ``one_year`` whose rows run in order over New Year.
    """
    unit = unit or unit_named(part.name)
    if not unit:
        numbers = part.texts.str.extract(r"^(\d\d?)(?:\.0)?$")[0].astype(float)
        unit = "week" if numbers.max() > 12 else "month"
    days = np.array([_day_of(text, unit, part.notation.date_format) for text in part.texts], dtype=float)[part.codes]
    if starts is not None:
        return days < datetime.date(_ANY_YEAR, starts, 1).toordinal()
    if one_year:
        _refuse_rows_over_new_year(part, days)
    return np.zeros(len(part), dtype=bool)


def _refuse_rows_over_new_year(part: Column, days: NDArray) -> None:
    """The sign is one long step against the rows' order, whether they run forward or back."""
    order = pd.unique(days[~np.isnan(days)])
    if len(order) < 3:
        return
    steps = np.diff(order)
    for direction in (1, -1):
        against = np.flatnonzero(direction * steps < 0)
        if len(against) == 1 and abs(steps[against[0]]) > 240 and direction * (order[0] - order[-1]) > 0:
            month = datetime.date.fromordinal(int(order[0 if direction > 0 else -1])).month
            remedy = (
                f"Add year_starts = {month} if 'year' is that of the earliest rows, or year_starts = 1 if all lie in "
                "one calendar year."
            )
            first = np.arange(len(part)) == np.argmax(days == order[against[0] + 1])
            part.refuse(first, "at {} the rows seem to run over New Year, yet they are given one year.", remedy)


def _day_of(text: str, unit: str, order: str | None) -> int | None:
    """Return a day within the period in some year; None if the cell has its own year, or is a quarter."""
    if re.search(r"\d{4}", text) or len(re.findall(r"\d+", text)) > 2:
        return None
    if bare := re.fullmatch(r"(\d\d?)(?:\.0)?", text):
        if unit == "week":
            text = f"{_ANY_YEAR}-W{bare[1]}"
        elif unit == "month":
            text = f"{_ANY_YEAR}-{bare[1]}"
        else:
            return None
    readings = date_readings(text, _ANY_YEAR)
    if not readings:
        return None
    likeliest = min(readings, key=lambda reading: (reading.unit == "year", not reading.form.startswith(order or "dmy")))
    if likeliest.unit == "week":
        return datetime.date.fromisocalendar(_ANY_YEAR, likeliest.number, 4).toordinal()
    date = likeliest.date()
    if likeliest.unit == "quarter" or date is None:
        return None
    return date.toordinal()
