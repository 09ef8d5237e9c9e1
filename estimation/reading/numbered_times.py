"""Columns that number their periods, as 1, 2, 3 or "Week 1" do, and the unit that they speak of."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simulators.language.model import DAYS_PER_UNIT
from simulators.reading.columns import Column
from simulators.reading.texts import unaccented, words

DAYS_IN = {"hour": 1 / 24, "fortnight": 14.0, "quarter": DAYS_PER_UNIT["year"] / 4} | DAYS_PER_UNIT
IN_A_YEAR = {"week": 52, "fortnight": 26, "month": 12, "quarter": 4}

# The shortest comes first, since "week of year" counts weeks.
_UNIT_WORDS = {
    "hour": "hours?|hrs?|horas?|heures?|or[ae]|stunden?|jam|uur",
    "day": "days?|dias?|jours?|giorn[oi]|tage?|hari|dag|doy",
    "fortnight": "fortnights?|biweeks?|quincenas?|quinzenas?|quinzaines?",
    "week": "(?:year|epi|iso|mmwr)?weeks?|wks?|semanas?|sem|semaines?|settiman[ae]|minggu|pekan|"
    "(?:kalender|melde)?wochen?|kw|se",
    "month": "months?|mes|meses|mois|mes[ei]|bulan|monate?|maand",
    "quarter": "quarters?|qtr|trimestr(?:es?|i)|quartale?|triwulan|kwartaal",
    "year": "years?|yrs?|anos?|annees?|ann[oi]|tahun|jahre?|jaar",
}
_INITIALS = {"h": "hour", "d": "day", "w": "week", "s": "week", "ew": "week", "m": "month", "q": "quarter", "y": "year"}
_LABEL = r"(\D*?)[ .#_-]*(\d{1,3})(?:st|nd|rd|th|[.ºª°])? ?(\D*)"


def unit_counted(name: str) -> str | None:
    """Return the unit of time that a name speaks of."""
    joined = re.sub(r"\bbi week", "biweek", " ".join(words(name)))
    for unit, pattern in _UNIT_WORDS.items():
        if re.search(rf"\b(?:{pattern})(?:no|nr|num|number|ofyear)?\b", joined):
            return unit
    return None


def unit_in_cells(column: Column) -> str | None:
    """Return the unit of a column whose cells are like "Week 1" or "W01"."""
    texts = column.texts[~column.missing_texts]
    if not len(texts) or not re.fullmatch(_LABEL, texts.iloc[0]):
        return None
    parts = texts.str.extract(f"^{_LABEL}$")
    labels = set((parts[0] + " " + parts[2]).fillna("").str.strip().map(unaccented))
    units = {unit_counted(label) or _INITIALS.get(label) for label in labels}
    return units.pop() if len(units) == 1 else None


def bare_numbers(column: Column) -> Column:
    """Return the column with "Week 1" as 1."""
    if unit_in_cells(column) is None:
        return column
    numbers = column.texts.str.extract(f"^{_LABEL}$")[1]
    return replace(column, texts=numbers.where(~column.missing_texts, column.texts))


def years_passed(numbers: NDArray, unit: str) -> NDArray | None:
    """Count, for each row, how often the numbers have started again; None if the rows' order does not show it."""
    if unit not in IN_A_YEAR or not np.all((numbers >= 1) & (numbers <= IN_A_YEAR[unit] + 1)):
        return None
    for direction in (1, -1):  # the latest row may come first
        steps = np.diff(numbers[::direction])
        is_new_year = steps < -IN_A_YEAR[unit] / 2
        if np.all(is_new_year | (steps >= 0)) and is_new_year.sum() <= np.sum(steps > 0):
            return np.append(0, np.cumsum(is_new_year))[::direction]
    return None


def counted_on(numbers: NDArray, years: NDArray, unit: str) -> NDArray:
    """Week 1 follows week 52 as 53, or follows week 53 as 54."""
    lengths = np.maximum(pd.Series(numbers).groupby(years).max().to_numpy(), IN_A_YEAR[unit])
    return numbers + (np.cumsum(lengths) - lengths)[years]


def seems_to_restart(numbers: NDArray, unit: str) -> bool:
    years = years_passed(numbers, unit)
    return years is not None and bool(years.any())
