"""A table's columns of numbers, each with what its name and its values show it to be."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.drafting import column_values, layouts
from estimation.drafting.column_names import ColumnName
from estimation.observations.series.rolling_sums import rolling_window
from estimation.reading.time_columns import Entries
from simulators.reading.columns import Column

_MOST_COMPARED = 25


class Form(IntEnum):
    """How a column stands to the counts themselves. The lowest is the best to fit."""

    COUNT = 0
    ROLLING_SUM = 1
    ESTIMATE = 2
    RATE = 3
    PERCENTAGE = 4


FORM_TEXTS = {
    Form.ROLLING_SUM: "a rolling sum",
    Form.ESTIMATE: "an average or an estimate",
    Form.RATE: "a rate",
    Form.PERCENTAGE: "a percentage",
}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column of numbers.

    Attributes
    ----------
    values
        One for each distinct time, in order. Rows that share a time are added up.
    objection
        What shows that it is no series, such as "a denominator".
    is_flag
        Whether every cell is 0 or 1.
    """

    name: ColumnName
    values: NDArray
    form: Form
    objection: str | None
    is_flag: bool

    @property
    def header(self) -> str:
        return self.name.text

    @cached_property
    def is_running_total(self) -> bool:
        return not self.name.says_new and column_values.is_running_total(self.values, self.name.says_total)

    @property
    def per_period(self) -> NDArray:
        return np.diff(self.values, prepend=np.nan) if self.is_running_total else self.values


@dataclass(frozen=True)
class Columns:
    """What a table offers.

    Attributes
    ----------
    unreadable
        The columns that mix numbers with many other cells.
    rows_a_time
        How many rows each distinct time has.
    """

    candidates: list[Candidate]
    unreadable: list[ColumnName]
    rows_a_time: NDArray
    is_daily: bool


def survey(entries: Entries, ignored: list[str]) -> Columns:
    """Judge each column of the rows that have a time, but for those that are ``ignored``."""
    times, time_of_row, rows_a_time = np.unique(entries.times.values, return_inverse=True, return_counts=True)
    is_daily = len(times) > 1 and bool(np.median(np.diff(times).astype(float)) == 1)
    if times.dtype.kind != "M" and ColumnName(entries.time.name).has("weeks?|months?|years?"):
        is_daily = False
    skipped = {entries.labels.headers[i] for name in ignored for i in entries.labels.positions(name)}
    columns = [column.take(entries.origins) for column in layouts.named_columns(entries.labels)]
    columns = [column for column in columns if column.name not in skipped]
    numeric = [column for column in columns if layouts.is_numbers(column)]
    others = [column for column in columns if not any(column is kept for kept in numeric)]
    groups = [column.codes for column in others if 1 < len(column.texts) <= len(column) / 5]
    candidates = [_candidate(column, times, time_of_row, groups, is_daily) for column in numeric]
    unreadable = [ColumnName(column.name) for column in others if layouts.has_numbers(column)]
    return Columns(_with_denominators(candidates), unreadable, rows_a_time, is_daily)


def _candidate(column: Column, times: NDArray, time_of_row: NDArray, groups: list[NDArray], daily: bool) -> Candidate:
    name, cells = ColumnName(column.name), column_values.rough_numbers(column)
    filled = np.bincount(time_of_row, ~np.isnan(cells), len(times))
    sums = np.where(filled > 0, np.bincount(time_of_row, np.nan_to_num(cells), len(times)), np.nan)
    objection = name.why_not_a_series()
    # A column that is called just "cases" or "deaths" is that, whatever it holds. Constant beds are a capacity.
    is_plainly_named = len(name.roles) == 1 and "beds" not in name.roles and not name.qualifiers
    if objection is None and not is_plainly_named:
        objection = _objection_to_values(column, cells, sums / np.maximum(filled, 1), times, groups)
    if objection is None and len(cells) > len(times) and column_values.counts_up(cells):
        objection = "a code or a label"  # such as a line list's case number
    is_flag = bool(np.isin(cells[~np.isnan(cells)], (0, 1)).all())
    return Candidate(name, sums, _form(name, cells, daily), objection, is_flag)


def _objection_to_values(
    column: Column, cells: NDArray, means: NDArray, times: NDArray, groups: list[NDArray]
) -> str | None:
    if column_values.is_constant(cells):
        return "constant"
    if column_values.has_leading_zeros(column):
        return "a code or a label"
    if column_values.counts_up(means) or column_values.follows_the_calendar(means, times):
        return "part of the date, or the row's number"
    distinct_by_group = (pd.Series(cells).groupby(group).nunique() for group in groups)
    if np.nanmax(cells, initial=0) > 1 and any((distinct <= 1).all() for distinct in distinct_by_group):
        return "constant in each group, as a code is"
    return None


def _form(name: ColumnName, cells: NDArray, daily: bool) -> Form:
    if name.says_percentage:
        return Form.PERCENTAGE
    has_fractions = column_values.has_fractions(cells)
    if name.says_rate or (has_fractions and name.has("incidence")):
        return Form.RATE
    if name.says_estimate or has_fractions:
        return Form.ESTIMATE
    if daily and (name.has("weekly") or rolling_window(np.empty(0), "day", name.text)):
        return Form.ROLLING_SUM
    return Form.COUNT


def _with_denominators(candidates: list[Candidate]) -> list[Candidate]:
    """Mark each column by which another is divided to give a third, whatever it is called."""
    counts = [candidate for candidate in candidates if candidate.form == Form.COUNT and not candidate.objection]
    shares = [candidate.values for candidate in candidates if candidate.form >= Form.ESTIMATE][:_MOST_COMPARED]
    denominators = set()
    for below, above in itertools.permutations(counts[:_MOST_COMPARED], 2):
        if not _may_be_denominator(below.name, above.name):
            continue
        if any(column_values.is_denominator(below.values, above.values, share) for share in shares):
            denominators.add(below.header)
    return [
        replace(candidate, objection="a denominator") if candidate.header in denominators else candidate
        for candidate in candidates
    ]


def _may_be_denominator(below: ColumnName, above: ColumnName) -> bool:
    if below.disease:
        return False
    if len(below.roles) != 1:
        return True
    if above.roles and above.roles != below.roles:
        return False  # deaths over cases is a fatality ratio, and the cases are still cases
    return bool(below.qualifiers or above.disease)
