"""Times written without their year, in a file that may run over New Year."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.columns import Column
from estimation.reading.date_texts import date_readings
from estimation.reading.dates import unit_named

FINANCIAL_YEAR = r"(?:[Ff][Yy] ?)?((?:1[89]|2[01])\d\d) ?[/–-] ?(?:\d\d)?\d\d"

_ANY_YEAR = 2020  # it has a 29 February and a week 53


def in_next_year(part: Column, unit: str | None, starts: int | None, one_year: bool) -> NDArray:
    """Mark the cells before the month in which the file's year ``starts``.

    Without that month, refuse a file of ``one_year`` whose rows run in order over New Year.
    """
    numbers = part.texts.str.extract(r"^(\d\d?)(?:\.0)?$")[0].astype(float)
    unit = unit or unit_named(part.name) or ("week" if numbers.max() > 12 else "month")
    days = np.array([_day_of(text, unit, part.notation.date_format) for text in part.texts], dtype=float)[part.codes]
    if starts is not None:
        return days < datetime.date(_ANY_YEAR, starts, 1).toordinal()
    steps = np.diff(order := pd.unique(days[~np.isnan(days)])) if one_year else np.empty(0)
    for direction in (1, -1) if len(steps) > 1 else ():
        against = np.flatnonzero(direction * steps < 0)
        if len(against) == 1 and abs(steps[against[0]]) > 240 and direction * (order[0] - order[-1]) > 0:
            month = datetime.date.fromordinal(int(order[0 if direction > 0 else -1])).month
            remedy = (
                f"Add year_starts = {month} if 'year' is that of the earliest rows, or year_starts = 1 if all lie in "
                "one calendar year."
            )
            first = np.arange(len(part)) == np.argmax(days == order[against[0] + 1])
            part.refuse(first, "at {} the rows seem to run over New Year, yet they are given one year.", remedy)
    return np.zeros(len(part), dtype=bool)


def _day_of(text: str, unit: str, order: str | None) -> int | None:
    """Return a day within the period in some year; None if the cell has its own year, or is a quarter."""
    if re.search(r"\d{4}", text) or len(re.findall(r"\d+", text)) > 2:
        return None
    if bare := re.fullmatch(r"(\d\d?)(?:\.0)?", text):
        text = f"{_ANY_YEAR}-W{bare[1]}" if unit == "week" else f"{_ANY_YEAR}-{bare[1]}" if unit == "month" else ""
    readings = date_readings(text, _ANY_YEAR)
    for own in sorted(readings, key=lambda own: (own.unit == "year", not own.form.startswith(order or "dmy")))[:1]:
        if own.unit == "week":
            return datetime.date.fromisocalendar(_ANY_YEAR, own.number, 4).toordinal()
        return date.toordinal() if own.unit != "quarter" and (date := own.date()) else None
    return None
