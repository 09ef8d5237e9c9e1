"""Whether a table holds stays or visits, and which columns say what. A table that may be of counts is neither."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimation.drafting import layouts
from estimation.drafting.records import vocabulary
from estimation.drafting.records.vocabulary import is_named, says
from estimation.reading.times import DAY
from estimation.sources.clock_times import read_instants
from simulators.errors import InputError
from simulators.reading.columns import Column
from simulators.reading.tables import Table

STAY_KEYS, VISIT_KEYS = ("enter", "leave", "duration", "outcome"), ("id", "state")

_MOST_VALUES = 10
_LEAST_SPREAD = 0.15  # the sd of lengths over their mean. Weeks and months have less


@dataclass(frozen=True)
class RecordColumns:
    """``by_key`` has the column for each key of a study's [stays] or [visits]."""

    kind: str
    by_key: Mapping[str, Column]
    others: list[Column]


def record_columns(table: Table, keys: Mapping[str, Any]) -> RecordColumns | None:
    """``keys`` may name columns. Any that only stays or visits have settles which of them the table holds."""
    finder = _Finder(table, keys)
    if any(key in keys for key in VISIT_KEYS):
        kind, found = "visits", finder.visits()
    elif any(key in keys for key in STAY_KEYS):
        kind, found = "stays", finder.stays()
    else:
        return finder.guess()
    if missing := [key for key, column in found.items() if column is None]:
        remedy = f'Name it, as in `keys={{"{missing[0]}": "COLUMN"}}`.'
        raise InputError.at(table.file, f"no column was found for the {missing[0]!r} of these {kind}.", remedy)
    return finder.settled(kind, found)


def labels_in(column: Column) -> pd.Series:
    """Return each row's value, spelled as its first row has it, or "" if it has none."""
    labels = column.cells.where(~column.missing, "")
    return labels.groupby(labels.str.casefold().str.removesuffix(".0").to_numpy()).transform("first")


class _Finder:
    def __init__(self, table: Table, keys: Mapping[str, Any]) -> None:
        self._table, self._keys = table, keys
        self._columns = [column for column in layouts.named_columns(table) if not column.missing.all()]

    def guess(self) -> RecordColumns | None:
        if any(is_named(vocabulary.OF_AN_OUTBREAK, column.name) for column in self._columns):
            return None
        visits = self.visits()
        if visits["id"] and visits["time"] and visits["state"] and _changes_within(visits["state"], visits["id"]):
            return self.settled("visits", visits)
        stays = self.stays()
        return self.settled("stays", stays) if all(stays.values()) and _has_lengths(stays) else None

    def settled(self, kind: str, found: Mapping[str, Column | None]) -> RecordColumns:
        by_key = {key: column for key, column in found.items() if column}
        used = {column.name for column in by_key.values()}
        return RecordColumns(kind, by_key, [column for column in self._columns if column.name not in used])

    def visits(self) -> dict[str, Column | None]:
        person = self._column("id", vocabulary.PERSON, lambda column: 1 < len(column.texts) < len(column))
        state = self._column("state", vocabulary.STATE, _has_few_values) or self._with_known_values()
        time = self._column("time", vocabulary.VISIT_TIME, _holds_times)
        return {"id": person, "time": time, "state": state}

    def stays(self) -> dict[str, Column | None]:
        outcome = self._column("outcome", vocabulary.OUTCOME, _has_few_values) or self._with_known_values()
        enter = self._column("enter", vocabulary.BEGINNING, layouts.holds_dates)
        leave = self._column("leave", vocabulary.ENDING, layouts.holds_dates)
        if "duration" not in self._keys and ((enter and leave) or "leave" in self._keys):
            return {"enter": enter, "leave": leave, "outcome": outcome}
        duration = self._column(
            "duration", vocabulary.LENGTH, lambda column: _holds_times(column) and layouts.is_numbers(column)
        )
        return {"duration": duration, "outcome": outcome} | ({"enter": enter} if enter else {})

    def _column(self, key: str, pattern: str, suits: Callable[[Column], bool]) -> Column | None:
        """Of several, one whose name gives a unit of time is taken; and then one that is named just so."""
        if key in self._keys:
            return self._table.column(str(self._keys[key]), f"init ({key})")
        found = [column for column in self._columns if is_named(pattern, column.name) and suits(column)]
        return max(
            found,
            key=lambda column: (vocabulary.unit_in(column.name) is not None, column.name.casefold() == key),
            default=None,
        )

    def _with_known_values(self) -> Column | None:
        known = f"{vocabulary.DEATH}|{vocabulary.GOING_HOME}"
        few = filter(_has_few_values, self._columns)
        return next((column for column in few if any(says(known, text) for text in column.texts)), None)


def _has_few_values(column: Column) -> bool:
    return len(column.texts) <= 3 * _MOST_VALUES and labels_in(column).nunique() <= _MOST_VALUES


def _holds_times(column: Column) -> bool:
    is_time = layouts.is_numbers(column) or layouts.holds_dates(column)
    return is_time and not is_named(vocabulary.OF_AGE, column.name)


def _changes_within(state: Column, person: Column) -> bool:
    return bool(labels_in(state).groupby(person.codes).nunique().max() > 1)


def _has_lengths(stays: Mapping[str, Any]) -> bool:
    """A series' periods are all about as long, and its times are evenly spaced with as many rows at each."""
    if "duration" in stays:
        lengths, counts = np.unique(stays["duration"].numbers(kind="time"), return_counts=True)
        return bool(len(lengths) > 2 and not (np.ptp(counts) == 0 and np.ptp(np.diff(lengths)) < 1e-6 * lengths[-1]))
    entered, left = (times.values for times in read_instants([stays["enter"], stays["leave"]]))
    lengths = (left - entered) / DAY
    return bool(np.sum(lengths >= 0) > 2 and np.nanstd(lengths) > _LEAST_SPREAD * abs(np.nanmean(lengths)))
