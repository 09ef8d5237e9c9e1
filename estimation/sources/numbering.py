"""How a source's numbered times, such as weeks 1, 2 and 3, become model times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimation.reading.numbered_times import (
    DAYS_IN,
    IN_A_YEAR,
    bare_numbers,
    counted_on,
    seems_to_restart,
    unit_counted,
    years_passed,
)
from estimation.reading.periods import UNEVEN, Periods
from estimation.reading.time_columns import Entries
from estimation.reading.times import is_dated
from simulators.errors import InputError
from simulators.language.sections import Section
from simulators.reading.columns import Column
from simulators.reading.typed_files import cell_text

NUMBERING_KEYS = ("time_unit", "time_origin", "restarts")


@dataclass(frozen=True)
class Numbering:
    """The file counts in ``unit``, and its number ``origin`` is t = 0. With no unit, its numbers are the model's."""

    unit: str | None = None
    model_unit: str | None = None
    origin: float = 0.0
    restarts: bool = False

    @classmethod
    def read(cls, section: Section, model_unit: str | None) -> Numbering:
        unit = section.choice("time_unit", sorted(DAYS_IN, key=DAYS_IN.__getitem__), "a time unit")
        origin, restarts = section.number("time_origin") or 0.0, bool(section.flag("restarts"))
        if "time_origin" in section:
            section.require("time_unit", '"week"')
        if restarts and unit not in IN_A_YEAR:
            cause = "only weeks, fortnights, months and quarters start again each year."
            section.complain("restarts", cause, "Give one of those as 'time_unit', or remove this key.")
        return cls(unit, model_unit, origin, restarts and unit in IN_A_YEAR)

    @property
    def scale(self) -> float:
        """The model time that one of the file's units lasts."""
        return DAYS_IN[self.unit] / DAYS_IN[self.model_unit] if self.unit and self.model_unit else 1.0

    @property
    def counting_period(self) -> float:
        """A line list is counted in its own unit, but in nothing shorter than a day."""
        return 24.0 if self.unit == "hour" else 1.0

    def model_time[Times](self, numbers: Times) -> Times:
        if self.unit is None:
            return numbers
        return (numbers - self.origin) * self.scale  # type: ignore[operator, return-value]

    def in_file(self, times: NDArray | float) -> NDArray:
        """The inverse of :meth:`model_time`."""
        return np.asarray(times) if self.unit is None else np.round(np.asarray(times) / self.scale + self.origin, 9)

    def period_in_model_time(self, name: str) -> str:
        return name if self.unit is None or name == UNEVEN else f"{float(name) * self.scale:.6g}"

    def in_model_time(self, periods: Periods) -> Periods:
        name = self.period_in_model_time(periods.name)
        return Periods(name, self.model_time(periods.starts), self.model_time(periods.ends), periods.of_row)

    def calendar_name(self, period: str) -> str:
        """Return "week" for a period of model time that is named "7", if the file's unit shows that it is one."""
        if self.unit is None or not period[0].isdigit():
            return period
        days = float(period) / self.scale * DAYS_IN[self.unit]
        return next((name for name, length in DAYS_IN.items() if abs(days / length - 1) < 1e-4), period)

    def time_columns(self, columns: list[Column]) -> list[Column]:
        """Return a column of times, or those of starts and ends, as plain numbers that go on counting."""
        if self.unit is None:
            return columns
        columns = [bare_numbers(column) for column in columns]
        if self.restarts:
            columns = [self._counted_on(column) for column in columns]
        return _with_first_period_included(*columns) if len(columns) == 2 else columns

    def _counted_on(self, column: Column) -> Column:
        assert self.unit is not None
        numbers = column.numbers("With 'restarts', write every time as a number.", kind="time")
        is_timed = ~np.isnan(numbers)
        years = years_passed(numbers[is_timed], self.unit)
        if years is None:
            cause = f"{column.name!r} does not run in order through the {self.unit}s of each year."
            raise InputError.at(column.file, cause, "Sort the rows by time, or add a column of years.")
        numbers = numbers.copy()
        numbers[is_timed] = counted_on(numbers[is_timed], years, self.unit)
        return _column_of(numbers, column)

    def check(self, entries: Entries, section: Section) -> None:
        """Say how the numbers were read, and warn if the file speaks against it."""
        time, numbers = entries.time, entries.times.values
        if is_dated(numbers):
            if self.unit is not None:
                cause = f"'time_unit' is for numbered times, but {time.name!r} is read as dates."
                raise InputError.at(section.place("time_unit"), cause, "Remove it.")
            return
        if self.unit is not None and self.model_unit is not None:
            last = np.max(numbers if entries.times.ends is None else entries.times.ends)
            time.record.note(
                f"The times are numbered {self.unit}s, and results are in {self.model_unit}s: {self.unit} {last:g} "
                f"ends at t = {self.model_time(last):g}."
            )
        named = self.unit or unit_counted(time.name)
        is_settled = self.unit is not None or time.notation.date_format is not None
        if not is_settled and self.model_unit is not None and named not in (None, self.model_unit):
            time.record.warn(
                f"the numbers in {time.name!r} are taken as model time, in {self.model_unit}s. If they are {named}s, "
                f'add time_unit = "{named}"; if not, time_unit = "{self.model_unit}".'
            )
        if self.unit and "restarts" not in section and entries.value and seems_to_restart(numbers, self.unit):
            time.record.warn(
                f"the numbers in {time.name!r} start again, yet all are taken for {self.unit}s of one year. If a new "
                "year begins there, add restarts = true; if not, restarts = false."
            )


def _column_of(numbers: NDArray, like: Column) -> Column:
    cells = [cell_text(number) for number in numbers.tolist()]
    return replace(Column.of(like.name, cells, like.rows, like.record, like.notation), headers=like.headers)


def _with_first_period_included(start: Column, end: Column) -> list[Column]:
    """Weeks 1 to 4 and 5 to 8 are the spans from 0 to 4 and from 4 to 8."""
    if start.notation.date_format is not None or not all(column.texts.str.isdigit().all() for column in (start, end)):
        return [start, end]
    first, last = start.numbers(kind="time"), end.numbers(kind="time")
    if np.any(first == last) or np.isin(last + 1, first).sum() > np.isin(last, first).sum():
        start.record.note(f"Each period includes both its {start.name!r} and its {end.name!r}.")
        return [_column_of(first - 1, start), end]
    return [start, end]
