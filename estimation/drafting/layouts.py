"""How a table is laid out: where its times are, and which columns hold numbers."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from estimation.reading.dates import unit_named
from estimation.reading.numbered_times import bare_numbers, unit_counted, unit_in_cells, years_passed
from simulators.reading.columns import Column
from simulators.reading.date_texts import date_readings, looks_like_time
from simulators.reading.numbers import is_numeric, suppressed_range
from simulators.reading.tables import Table, dated_headers
from simulators.reading.texts import words

_TIME = re.compile(r"dates?|data|datum|fecha|tanggal|tgl|jour|day|dia|hari|tag|giorno|time|t|period|onset|start")
_BIRTH = re.compile(r"birth\w*|dob|born|lahir|nascimento|nacimiento|naissance|nascita|geburt\w*")
_SEASON = re.compile(r"seasons?|saison|temporada|stagione|musim")
_PUBLICATION = re.compile(r"as|asof|issue|version|vintage|published|updated?|extract\w*|stand|datenstand")
_INDICATOR = re.compile(r"target|metric|indicator|variable|measure|signal|series|outcome|data|element")
_POPULATION = re.compile(r"pop|population|popolazione|populacao|poblacion|penduduk|einwohner")


def _share(column: Column, test: Callable[[str], object]) -> float:
    texts = column.texts[~column.missing_texts][:500].tolist()
    return float(np.mean([bool(test(text)) for text in texts])) if len(texts) else 0.0


def _has(pattern: re.Pattern[str] | str, name: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def is_numbers(column: Column) -> bool:
    return _share(column, lambda text: is_numeric(text) or suppressed_range(text)) > 0.6


def holds_dates(column: Column) -> bool:
    return _share(column, date_readings) > 0.6


def has_numbers(column: Column) -> bool:
    return _share(column, is_numeric) > 0


def named_columns(table: Table) -> list[Column]:
    return [table.column_at(i) for i, name in enumerate(table.headers) if name and table.headers.count(name) == 1]


def time_columns(columns: list[Column]) -> list[str]:
    """Return the columns that give the time: dates, or else a year with its week or month, or else numbers."""
    dated = [column for column in columns if holds_dates(column)]
    are_seasons = all(names_a_season(column.name) for column in dated)  # as 2019/20, which may stand beside weeks
    counters = list(filter(_counts_periods, columns)) if are_seasons else []
    if dated and not counters:
        return [max(dated, key=merit_as_time).name]
    timelike = [column for column in columns if _share(column, looks_like_time) > 0.6]
    units = {unit_named(column.name): column.name for column in reversed(timelike)}
    days = [column.name for column in timelike if _has("day|dia|hari|tag|giorno|jour|tanggal", column.name)]
    part = next((units[unit] for unit in ("week", "month", "quarter") if unit in units), None)
    if "year" in units and part:
        if days and "month" in units:
            return [units["year"], units["month"], days[0]]
        return [units["year"], part]
    named = [column.name for column in timelike if _has(_TIME, column.name) or unit_named(column.name)]
    if counters:  # of weeks beside their months, the weeks
        return [max(counters, key=lambda column: len(column.texts)).name]
    named += [column.name for column in timelike if unit_counted(column.name)]
    named += [column.name for column in columns if unit_in_cells(column)]
    return named[:1] or [column.name for column in timelike if not is_numbers(column)][:1]


def _counts_periods(column: Column) -> bool:
    """Whether it is named for a time, and its numbers mostly go up or down by one step."""
    unit = unit_in_cells(column) or unit_counted(column.name)
    if (unit is None and not _has(_TIME, column.name)) or column.missing.all():
        return False
    texts = bare_numbers(column).texts
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)[column.codes][~column.missing]
    steps = np.diff(numbers)
    is_in_order = np.all(steps >= 0) or np.all(steps <= 0) or years_passed(numbers, unit or "") is not None
    moves = steps[steps != 0].round(6)
    return bool(is_in_order and len(moves) and np.mean(moves == np.median(moves)) > 0.5)


def names_a_season(name: str) -> bool:
    return _has(_SEASON, name)


def names_a_birth(name: str) -> bool:
    return _has(_BIRTH, name)


def merit_as_time(column: Column) -> tuple[bool, ...]:
    return (
        not names_a_birth(column.name),
        len(column.texts) > 1,
        column.missing.mean() < 0.3,
        not _has(_PUBLICATION, column.name),
        _has(_TIME, column.name),
    )


def is_wide(table: Table) -> bool:
    """Whether the times are the columns' names. Age groups such as 05-14 look like dates too, but stand beside some."""
    if len(dated_headers(table)) <= max(2, len(table.headers) / 2):
        return False
    return not any(len(column.texts) > 2 and holds_dates(column) for column in named_columns(table))


def indicator_names(table: Table) -> list[str]:
    """Return what a long table's rows are said to count, as by a column "target" that holds "wk inc flu hosp"."""
    columns = [column for column in named_columns(table) if _has(_INDICATOR, column.name)]
    return [column.texts.iloc[0] for column in columns if len(column.texts) == 1]


def population_column(columns: list[Column]) -> Column | None:
    for column in columns:
        is_about_something_else = _has(r"density|per|rate|vaccinated|aged?|cases?|deaths?", column.name)
        if _has(_POPULATION, column.name) and not is_about_something_else and is_numbers(column):
            return column
    return None
