"""A table of texts whose rows keep their numbers, so that a mistake can be shown where it is."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simulators.errors import InputError, listed, suggest
from simulators.reading.columns import Column, Notation
from simulators.reading.date_texts import PROVISIONAL, looks_like_time
from simulators.reading.layout import cell_array
from simulators.reading.numbers import NUMBER
from simulators.reading.record import Record
from simulators.reading.texts import folded, folded_name, tidy


@dataclass(frozen=True)
class Table:
    """``cells`` are untidied texts, indexed by row. The header stands in the row ``header_row``.

    One region's table has every region's rows as its ``whole``: how a file is written, and when it ends, are its own.
    """

    cells: pd.DataFrame
    record: Record
    notation: Notation = field(default_factory=Notation)
    header_row: int = 1
    whole: Table | None = None

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def file(self) -> str:
        return self.record.file

    @property
    def headers(self) -> list[str]:
        return self.cells.columns.tolist()

    def positions(self, name: str) -> list[int]:
        return positions_of(name, self.headers)

    def has(self, name: str) -> bool:
        return bool(self.positions(name))

    def column(self, name: str, named_at: str) -> Column:
        if not (positions := self.positions(name)):
            cause = f"{self.file} has no column {name!r} in its header, row {self.header_row}."
            raise InputError.at(named_at, cause, suggest(name, filter(None, self.headers)))
        if len(positions) > 1:
            raise InputError.at(named_at, f"{self.file} has several columns {name!r}.", "Give each its own name.")
        column = self.column_at(positions[0])
        column.report_errors()
        return column

    def column_at(self, position: int) -> Column:
        cells = cell_array(self.cells, position)
        column = Column.of(self.headers[position], cells, self.cells.index, self.record, self.notation)
        whole = self.whole
        everywhere = None if whole is None else functools.cache(lambda: whole.column(column.name, self.file))
        return replace(column, neighbours=self._some_texts, everywhere=everywhere)

    def keep(self, chosen: NDArray, reason: str) -> Table:
        self.record.drop(reason, self.cells.index[~chosen])
        return self if chosen.all() else replace(self, cells=self.cells[chosen])

    def holding(self, name: str, value: object, named_at: str, exactly: bool = False) -> NDArray:
        """Return which rows hold this text or number in a column, whatever the letter case unless ``exactly``."""
        column, wanted = self.column(name, named_at), tidy(str(value))
        if exactly:
            return (column.texts == wanted).to_numpy()[column.codes]
        matches = np.array([text.casefold() == wanted.casefold() for text in column.texts], dtype=bool)
        # A spreadsheet turns the code 01 into 1, perhaps in some rows only. But 1.1 and 1.10 may be two codes.
        if re.fullmatch(NUMBER, wanted) and (wanted.isdigit() or not (isinstance(value, str) and matches.any())):
            matches |= (pd.to_numeric(column.texts, errors="coerce") == float(wanted)).to_numpy()
        if len(spellings := set(column.texts[matches])) > 1:
            self.record.note(f"In column {column.name!r}, these are taken as one: {listed(sorted(spellings))}.")
        return matches[column.codes]

    def _some_texts(self) -> Iterator[str]:
        return map(folded, pd.unique(self.cells.head(2000).to_numpy().ravel()))


def dated_headers(table: Table) -> list[int]:
    return [i for i, name in enumerate(table.headers) if looks_like_time(re.sub(PROVISIONAL, r"\1", name))]


def positions_of(name: str, headers: list[str]) -> list[int]:
    """Find a column by its name as written; failing that, whatever its letter case and spacing."""
    exact = [i for i, header in enumerate(headers) if header == tidy(name)]
    return exact or [i for i, header in enumerate(headers) if folded_name(header) == folded_name(name)]
