"""A table's numbers as an array under the file's own labels: rows are chosen, and parts are added up."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simulators.errors import InputError, Problem, listed, suggest
from simulators.language.arrays.bands import is_total, plain_label
from simulators.language.arrays.layouts import Layout, find_layout, holds_numbers
from simulators.language.arrays.sources import Source
from simulators.language.sections import Section
from simulators.reading.columns import Column
from simulators.reading.data_files import DataFile, Request
from simulators.reading.record import Record
from simulators.reading.tables import Table

_SEXES = ({"male", "female"}, {"males", "females"}, {"m", "f"}, {"men", "women"}, {"m", "w"}, {"mannlich", "weiblich"})
_MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class SeveralRows(Problem):
    """Each group has several rows, which differ in a ``column`` that holds these ``values``."""

    column: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class Cells:
    """``values`` has an axis for each of ``axes``, with its ``labels``. What the file does not give is NaN."""

    source: Source
    axes: tuple[str, ...]
    labels: tuple[list[str], ...]
    values: NDArray
    column: str
    record: Record

    @classmethod
    def typed(
        cls, entry: Section, name: str, by: Sequence[str], dimensions: Mapping[str, Sequence[str]], values: NDArray
    ) -> Cells:
        """Return numbers that are already by level. Messages give them this ``name``, as they would a file's."""
        source = Source(entry, DataFile(name, Path(name), b""), Request(), {}, [], {}, None, {})
        return cls(source, tuple(by), tuple(list(dimensions[dimension]) for dimension in by), values, "", Record(name))

    @property
    def pair(self) -> tuple[int, int] | None:
        """The axes of a matrix's rows and columns."""
        for first, dimension in enumerate(self.axes):
            if dimension in self.axes[first + 1 :]:
                return first, self.axes.index(dimension, first + 1)
        return None

    def transposed(self) -> Cells:
        assert self.pair is not None
        rows, columns = self.pair
        labels = list(self.labels)
        labels[rows], labels[columns] = labels[columns], labels[rows]
        return replace(self, labels=tuple(labels), values=self.values.swapaxes(rows, columns))


def read_cells(
    source: Source,
    by: Sequence[str],
    dimensions: Mapping[str, Sequence[str]],
    *,
    are_people: bool = False,
    optional: bool = False,
) -> Cells:
    """Counts of people are whole, and add up over the sexes. With ``optional``, the file may lack a dimension."""
    table = _chosen_rows(source, source.table(is_matrix=len(set(by)) < len(by)))
    layout = find_layout(source, table, by, dimensions, optional)
    table, summed = _without_other_groups(source, table, layout, are_people)
    numbers = _numbers(table, layout, are_people)
    for part_column in summed:
        kept = ~_rows_of_a_total(source, table, layout, part_column, numbers)
        table, numbers = replace(table, cells=table.cells[kept]), numbers[kept]
    labels, places = [], []
    for position in layout.label_columns:
        if position is None:
            labels.append([table.headers[i] for i in layout.value_columns])
            places.append(np.arange(numbers.shape[1])[np.newaxis, :])
        else:
            column = table.column_at(position)
            codes, texts = pd.factorize(column.cells)
            labels.append(texts.tolist())
            places.append(codes[:, np.newaxis])
    shape = tuple(map(len, labels))
    if math.prod(shape) > _MOST_CELLS:
        cause = f"the labels in {source.name} make an array of {' by '.join(map(str, shape))}, which is too large."
        raise InputError.at(source.entry.place(), cause, "Check that 'strata' names the columns of labels.")
    values, parts = np.zeros(shape), np.zeros(shape, dtype=int)
    index = tuple(np.broadcast_to(place, numbers.shape) for place in places)
    if not index:
        cause = f"the levels of {listed(by)} are not found in {source.name}."
        raise InputError.at(source.entry.place(), cause, f'Name their column: strata = {{ {by[0]} = "COLUMN" }}')
    np.add.at(values, index, numbers)
    np.add.at(parts, index, 1)
    if np.any((parts > 0) & (parts < parts.max())):
        names = listed(repr(table.headers[position]) for position in summed)
        table.record.warn(f"some groups have fewer rows than others to add up over {names}. Those absent count as 0.")
    name = table.headers[layout.value_columns[0]] if None not in layout.label_columns else ""
    if name and sum(holds_numbers(table, i) for i in range(len(table.headers)) if i not in layout.label_columns) > 1:
        table.record.note(f"The numbers are those of the column {name!r}.")
    cells = Cells(source, layout.axes, tuple(labels), np.where(parts > 0, values, np.nan), name, table.record)
    if cells.pair and None not in (pair := [layout.label_columns[axis] for axis in cells.pair]):
        rows, columns = (table.headers[position or 0] for position in pair)
        table.record.note(f"The column {rows!r} gives the file's rows, and {columns!r} its columns.")
    return cells


def _chosen_rows(source: Source, table: Table) -> Table:
    for name, values in source.where.items():
        place = source.entry.table("where").place(name)
        chosen = np.zeros(len(table), dtype=bool)
        for value in values:
            rows = table.holding(name, value, place)
            if not rows.any():
                cause = f"no row of {source.name} has {value!r} in the column {name!r}."
                raise InputError.at(place, cause, suggest(value, table.column(name, place).texts))
            chosen |= rows
        table = table.keep(chosen, "not in 'where'")
    if not len(table):
        raise InputError.at(table.file, "there are no rows below the header.", "Check that it is the right file.")
    return table


def _repeats(table: Table, positions: Sequence[int]) -> NDArray:
    """Return which rows are the same as an earlier one in these columns."""
    if not positions:
        return np.arange(len(table)) > 0
    return pd.DataFrame({i: table.column_at(i).cells.to_numpy() for i in positions}).duplicated().to_numpy()


def _without_other_groups(source: Source, table: Table, layout: Layout, are_people: bool) -> tuple[Table, list[int]]:
    """Leave one row for each cell and part. Return also the columns whose parts are to be added up."""
    names = [*source.sum_over, *(name for name, values in source.where.items() if len(values) > 1)]
    for name in names:
        table.column(name, source.entry.place("sum_over"))
    summed = list(dict.fromkeys(table.positions(name)[0] for name in names))
    labels = [position for position in layout.label_columns if position is not None]
    while (repeats := _repeats(table, [*labels, *summed])).any():
        known = [*labels, *summed]
        left = {
            i: int(_repeats(table, [*known, i]).sum())
            for i, name in enumerate(table.headers)
            if name and i not in known and i not in layout.value_columns
        }
        groups = {i: table.column_at(i) for i in left if left[i] < repeats.sum()}
        with_total = [i for i, column in groups.items() if any(map(is_total, column.texts))]
        sexes = [i for i, column in groups.items() if set(map(plain_label, column.texts)) in _SEXES]
        if with_total:
            column = groups[with_total[0]]
            total = next(filter(is_total, column.texts))
            table.record.note(f"Read the rows with {total!r} in the column {column.name!r}.")
            table = table.keep((column.cells == total).to_numpy(), "a part of a total")
        elif sexes and are_people:
            summed.append(sexes[0])
        else:
            raise _repeated(source, table, groups, repeats)
    return table, summed


def _repeated(source: Source, table: Table, groups: dict[int, Column], repeats: NDArray) -> InputError:
    # A column of groups has few values, unlike one of other numbers.
    groups = {i: column for i, column in groups.items() if len(column.texts) <= len(table) / 2 or len(table) < 50}
    if not groups:
        cause = "the same group stands in an earlier row."
        return InputError.at(f"{table.file}, row {table.cells.index[repeats][0]}", cause, "Give each group one row.")

    def plainness(position: int) -> tuple[bool, int, float]:
        texts = groups[position].texts
        return not holds_numbers(table, position), len(texts), texts.str.len().mean()  # names before codes

    column = groups[max(groups, key=plainness)]
    cause = f"{source.name} has several rows for each group, which differ in {column.name!r}: {listed(column.texts)}."
    remedy = (
        f'Choose one, as in where = {{ "{column.name}" = "{column.texts.iloc[0]}" }}; '
        f'or add them up, with sum_over = "{column.name}".'
    )
    return InputError(SeveralRows(source.entry.place(), cause, remedy, column.name, tuple(column.texts)))


def _numbers(table: Table, layout: Layout, are_people: bool) -> NDArray:
    """Read all the cells as one column, so that any of them may show how decimals are written."""
    positions, count = list(layout.value_columns), len(layout.value_columns)
    texts = table.cells.iloc[:, positions].to_numpy().ravel()
    first = table.column_at(positions[0])
    column = Column.of(first.name, texts, np.repeat(table.cells.index, count), table.record, table.notation)
    headers = np.tile(np.array(table.headers, dtype=object)[positions], len(table))
    column = replace(column, headers=headers, neighbours=first.neighbours)
    return column.numbers("Correct it.", "count" if are_people else "any").reshape(len(table), count)


def _rows_of_a_total(source: Source, table: Table, layout: Layout, position: int, numbers: NDArray) -> NDArray:
    """Find, among the parts to be added up, one that already holds the others: by its name, or by its numbers."""
    column = table.column_at(position)
    parts = column.cells.to_numpy()
    totals = [part for part in column.texts if is_total(part)]
    if not totals and len(column.texts) > 2:
        totals = _sums_of_the_rest(table, layout, parts, numbers)
    if len(totals) == len(column.texts):
        totals = totals[1:]
    if totals and any(position in table.positions(name) for name in source.where):
        cause = f"{totals[0]!r} already holds the other values of {column.name!r}, which would count twice."
        raise InputError.at(source.entry.place("where"), cause, f"Choose {totals[0]!r} alone, or its parts alone.")
    added = [part for part in column.texts if part not in totals]
    note = f"Added up over {column.name!r}: {listed(added)}"
    table.record.note(f"{note}; the total {listed(map(repr, totals))} is left out." if totals else f"{note}.")
    return np.isin(parts, totals)


def _sums_of_the_rest(table: Table, layout: Layout, parts: NDArray, numbers: NDArray) -> list[str]:
    labels = [table.column_at(i).cells.to_numpy() for i in layout.label_columns if i is not None]
    frame = pd.DataFrame(numbers)
    by_part = frame.groupby(parts).sum().sum(axis=1)
    largest = str(by_part.idxmax())
    by_cell = frame.mul(np.where(parts == largest, 1, -1), axis=0).groupby(labels or np.zeros(len(parts))).sum()
    return [largest] if np.abs(by_cell.to_numpy()).sum() < 0.005 * by_part[largest] else []
