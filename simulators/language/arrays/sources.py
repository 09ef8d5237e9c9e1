"""The keys that say which file holds an array and how it is written, and that file as a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from simulators.errors import InputError
from simulators.language.arrays.bands import bands_of
from simulators.language.sections import Section
from simulators.reading.columns import Notation
from simulators.reading.data_files import DataFile, Request
from simulators.reading.numbers import NUMBER, is_numeric
from simulators.reading.tables import Table
from simulators.reading.texts import tidy

ROW_LABELS = "the rows' labels"  # the header given to a column that has none
_MOST_BARE_ROWS = 2000
_PLAIN_NUMBER = re.compile(NUMBER)  # much quicker to tell, among a million


@dataclass(frozen=True)
class Source:
    """A file, and what a user says of it. ``strata`` gives a dimension's column, or a matrix's two."""

    entry: Section
    file: DataFile
    request: Request
    where: Mapping[str, list[str]]
    sum_over: list[str]
    strata: Mapping[str, list[str]]
    column: str | None
    levels: Mapping[str, str]

    @classmethod
    def of(cls, entry: Section, folder: Path) -> Source:
        name = entry.text("file") if entry.require("file", '"population.csv"') else None
        where, strata, levels = (entry.table(key) for key in ("where", "strata", "levels"))
        wanted = {column: _as_texts(where, column) for column in where.data}
        label_columns = {dimension: strata.texts(dimension) for dimension in strata.data}
        renamed = {label: levels.text(label) or "" for label in levels.data}
        sum_over, column = entry.texts("sum_over"), entry.text("column")
        named = [
            *wanted,
            *sum_over,
            *filter(None, [column]),
            *(name for pair in label_columns.values() for name in pair),
        ]
        request = Request(
            named,
            sheet=entry.text("sheet") if isinstance(entry.data.get("sheet"), str) else entry.count("sheet"),
            member=entry.text("member"),
            encoding=_encoding(entry),
            separator=entry.choice("separator", ",;\t|", "a separator"),
            header_row=entry.count("header_row"),
            timed=False,
            notation=Notation(
                decimal=entry.choice("decimal", ".,", "a decimal mark"),
                dash=entry.choice("dash", ("zero", "missing"), "a meaning of '-'"),
            ),
            keep_totals=True,
        )
        sha256 = entry.text("sha256")
        entry.problems.raise_if_any()
        file = DataFile.open(name or "", folder, entry.place("file"), sha256 and sha256.lower())
        return cls(entry, file, request, wanted, sum_over, label_columns, column, renamed)

    @property
    def name(self) -> str:
        return Path(self.file.label).name

    def table(self, is_matrix: bool) -> Table:
        """Return the file as a table. Rows or columns that have no labels are given their positions, as #1."""
        if not self.request.columns and self.request.header_row is None:
            grid, record = self.file.grid(self.request)
            if is_matrix:
                grid = _cut_if_whole(grid)
            rows = _rows_of_numbers(grid)
            cells = _bare_matrix(grid, rows, record.file) if is_matrix else _bare_vector(grid, rows)
            if is_matrix and cells is None:
                cells = _square_with_faults(grid)
            if cells is not None:
                return Table(cells, record, self.request.notation)
        return self.file.table(self.request)


def are_positions(labels: list[str]) -> bool:
    """Whether labels only count the rows or columns, as V1, V2, ... or 0, 1, ... do."""
    found = [re.fullmatch(r"(?:#|V|X|X\.|col(?:umn)? ?|\.\.\.|\[,?)?(\d+)(?:,?\])?", label) for label in labels]
    numbers = [int(match[1]) for match in found if match]
    return numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _as_texts(where: Section, column: str) -> list[str]:
    value = where.data[column]
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values or not all(isinstance(item, str | int | float) for item in values):
        where.complain(column, f"{value!r} is no text or number.", 'Write "home", or ["home", "work"] to add them up.')
    return [str(item) for item in values]


def _encoding(entry: Section) -> str | None:
    encoding = entry.text("encoding")
    try:
        "".encode(encoding or "utf-8")
    except LookupError, ValueError:
        entry.complain("encoding", f"{encoding!r} is not an encoding.", 'Write one such as "utf-8" or "cp1252".')
    return encoding


def _filled(grid: pd.DataFrame, row: int) -> list[str]:
    cells = grid.loc[row].fillna("").tolist()
    return [text for text in (cell if _PLAIN_NUMBER.fullmatch(cell) else tidy(cell) for cell in cells) if text]


def _is_number(text: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(text) is not None or is_numeric(text)


def _cut_if_whole(grid: pd.DataFrame) -> pd.DataFrame:
    """Cut rows that were left whole. Programs also write a matrix with spaces, or with a header one cell short."""
    if any(len(_filled(grid, row)) > 1 for row in grid.index[:20]) or len(grid) > _MOST_BARE_ROWS:
        return grid
    lines = {row: cells[0] for row in grid.index if (cells := _filled(grid, row))}
    separator = next((mark for mark in "; ," if mark in "".join(list(lines.values())[-1:]).replace(", ", ",")), ",")
    rows = [[cell.strip('" ') for cell in line.split(separator)] for line in lines.values()]
    width = max(map(len, rows), default=0)
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], index=list(lines), dtype=object)


def _rows_of_numbers(grid: pd.DataFrame) -> dict[int, list[str]]:
    """Return the filled cells of the rows that end in a number and have the usual length, unlike titles and notes."""
    if len(grid) > _MOST_BARE_ROWS:
        return {}
    rows = {row: _filled(grid, row) for row in grid.index}
    rows = {row: cells for row, cells in rows.items() if cells and is_numeric(cells[-1])}
    if not rows:
        return {}
    usual = Counter(map(len, reversed(rows.values()))).most_common(1)[0][0]
    return {row: cells for row, cells in rows.items() if len(cells) == usual}


def _header_above(grid: pd.DataFrame, row: int) -> list[str]:
    above = [cells for earlier in grid.index[grid.index < row] if (cells := _filled(grid, earlier))]
    return above[-1] if above else []


def _bare_matrix(grid: pd.DataFrame, rows: dict[int, list[str]], file: str) -> pd.DataFrame | None:
    """Return a square of numbers that lacks a header or its rows' labels, with both; None for any other table."""
    if not rows:
        return None
    cells = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object)
    header = _header_above(grid, cells.index[0])
    numeric = cells.map(_is_number).to_numpy()
    if len(cells) == cells.shape[1] + 1 and numeric[1:].all() and _are_labels(cells.iloc[0].tolist()):
        header, cells, numeric = cells.iloc[0].tolist(), cells.iloc[1:], numeric[1:]
    size = len(cells)
    positions = [f"#{i + 1}" for i in range(size)]
    is_header = len(header) == size and len(set(header)) == size
    if cells.shape[1] == size and numeric.all():
        labels = header if is_header else positions
        cells.insert(0, ROW_LABELS, labels)
    elif cells.shape[1] == size + 1 and numeric[:, 1:].all() and len(header) <= size and _name_rows(cells, header):
        labels = header if is_header else cells.iloc[:, 0].tolist()
    else:
        if numeric.all() and len(header) < 2 and _square_with_faults(grid) is None:
            cause = f"its numbers are not a square: {size} full rows have {cells.shape[1]} each."
            raise InputError.at(file, cause, "Give a matrix one row and one column for each group, with no empty cell.")
        return None
    return cells.set_axis([ROW_LABELS, *labels], axis=1)


def _square_with_faults(grid: pd.DataFrame) -> pd.DataFrame | None:
    """Return a square with no labels though some cells are no numbers, so that those can be named."""
    cells = grid.head(_MOST_BARE_ROWS).fillna("").map(tidy)
    cells = cells[(cells != "").sum(axis=1) > 1]
    cells = cells.loc[:, (cells != "").any()]
    if len(cells) < 2 or len(cells) != cells.shape[1]:
        return None
    first_row = cells.iloc[0].tolist()
    if np.mean(list(map(is_numeric, first_row))) <= 0.5 or _are_labels(first_row[1:]):
        return None
    if not is_numeric(first_row[0]) and _are_same_labels(first_row[1:], cells.iloc[1:, 0].tolist()):
        return None
    positions = [f"#{i + 1}" for i in range(len(cells))]
    cells.insert(0, ROW_LABELS, positions)
    return cells.set_axis([ROW_LABELS, *positions], axis=1).astype(object)


def _are_labels(texts: list[str]) -> bool:
    starts = [band.low for band in bands_of(texts).values()]
    if all(map(is_numeric, texts)) and starts[:1] not in ([0], [1]):
        return False
    return len(starts) == len(texts) and bool(np.all(np.diff(starts) > 0))


def _are_same_labels(header: list[str], first_column: list[str]) -> bool:
    """Numbers such as postcodes are known for labels by standing on both sides."""
    return len(set(header)) == len(header) and sorted(header) == sorted(first_column)


def _name_rows(cells: pd.DataFrame, header: list[str]) -> bool:
    texts = cells.iloc[:, 0].tolist()
    if _are_same_labels(header, texts):
        return True
    return not all(map(is_numeric, texts)) or are_positions(texts) or _are_labels(texts)


def _bare_vector(grid: pd.DataFrame, rows: dict[int, list[str]]) -> pd.DataFrame | None:
    """Return two columns that have no header, with one; None for any other table."""
    if not rows or len(first := next(iter(rows.values()))) != 2 or len(_header_above(grid, min(rows))) > 1:
        return None
    if re.fullmatch(r"(19|20)\d\d", first[1]) and not bands_of(first[:1]):  # a header such as "age,2020"
        return None
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=[ROW_LABELS, "value"], dtype=object)
