"""The tables in an .rds, .rda or .RData file, as grids of texts. They are chosen as a workbook's sheets are."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from rdata.parser import RObject, RObjectType

from simulators.errors import InputError, listed
from simulators.reading.limits import check_size
from simulators.reading.r_columns import ColumnWriter
from simulators.reading.r_objects import attribute, classes, pairs, parse
from simulators.reading.record import Record
from simulators.reading.tables import positions_of

_ROW_NAMES = "row"
_SAVE_ALONE = 'save the table alone: saveRDS(as.data.frame(x), "data.rds").'
_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_DESCRIPTIONS = {RObjectType.VEC: "a list", RObjectType.CLO: "a function", RObjectType.NILVALUE: "NULL"}
_DEEPEST = 4  # lists within lists


@dataclass
class _Columns:
    """``nested`` names those that are left out, as a cell holds more than a value. ``zoneless`` are times."""

    names: list[str] = field(default_factory=list)
    cells: list[NDArray] = field(default_factory=list)
    nested: list[str] = field(default_factory=list)
    zoneless: list[str] = field(default_factory=list)

    def add(self, name: str, cells: NDArray | list[str]) -> None:
        self.names.append(name)
        self.cells.append(np.asarray(cells, dtype=object))


class RFile:
    """``sheets`` are its tables' names. One in a list is named as in R, such as ``outbreak$cases``."""

    whole, part = "file", "table"

    def __init__(self, content: bytes, label: str, encoding: str | None = None) -> None:
        self.label = label
        self._tables: dict[str, RObject] = {}
        self._columns: dict[str, _Columns] = {}
        with _damage_named(label):
            parsed = parse(content, label)
            self._writer = ColumnWriter([name for name in (encoding, parsed.extra.encoding, "utf-8") if name])
            objects = {"": parsed.object}
            if content.startswith(b"RD"):
                objects = {self._writer.text(name): value for name, value in pairs(parsed.object)}
            for name, value in objects.items():
                self._find_tables(name, value, _DEEPEST)
            if not self._tables:
                held = [
                    f"{name} ({_described(value)})" if name else _described(value) for name, value in objects.items()
                ]
                cause = f"this R file holds no data frame or matrix, but {listed(held) or 'nothing'}."
                raise InputError.at(label, cause, f"In R, {_SAVE_ALONE}")
        self.sheets = list(self._tables)

    def grid(self, name: str) -> pd.DataFrame:
        """Return the header and then the rows."""
        with _damage_named(self.label):
            columns = self._columns_of(name)
            texts = [
                np.concatenate([[header], cells]) for header, cells in zip(columns.names, columns.cells, strict=True)
            ]
            grid = pd.DataFrame(dict(enumerate(texts)), dtype=object)
        return grid.set_axis(pd.RangeIndex(1, len(grid) + 1))

    def remark_on(self, name: str, wanted: Sequence[str], has_time_zone: bool, record: Record) -> None:
        """Say what there is to say of a table, of which a source reads the ``wanted`` columns."""
        columns = self._columns_of(name)
        for column in wanted:
            if positions_of(column, columns.nested):
                cause = f"column {column!r} holds lists or tables, not one value in each row."
                raise InputError.at(self.label, cause, "In R, make plain columns of it, as with tidyr::unnest().")
            if positions_of(column, columns.zoneless) and not has_time_zone:
                record.warn(
                    f"the times in column {column!r} were saved with no time zone that is known here, and are read in "
                    'UTC, so some may fall on another day than in R. Name the zone, as in timezone = "Asia/Jakarta".'
                )
        if columns.nested:
            record.note(f"Left out, as they hold lists or tables: {listed(map(repr, columns.nested))}.")
        if self._writer.guessed:
            record.note("Some text is not UTF-8, and was read as cp1252. If names look wrong, set 'encoding'.")

    def _find_tables(self, name: str, value: RObject, depth: int) -> None:
        if _is_frame(value) or _is_matrix(value):
            name = name or "1"
            while name in self._tables:
                name += "_2"
            self._tables[name] = value
        elif value.info.type is RObjectType.VEC and depth and set(classes(value)) <= {"list", "by", "AsIs"}:
            # A list with a class of its own, such as a fitted model, holds tables that are not the data.
            names = self._writer.texts(attribute(value, "names"))
            for i, item in enumerate(value.value):
                label = names[i] if names and names[i] else str(i + 1)
                self._find_tables(f"{name}${label}" if name else label, item, depth - 1)

    def _columns_of(self, name: str) -> _Columns:
        if name not in self._columns:
            table = self._tables[name]
            self._columns[name] = self._of_frame(table) if _is_frame(table) else self._of_matrix(table)
        return self._columns[name]

    def _of_frame(self, frame: RObject) -> _Columns:
        columns, row_names = _Columns(), attribute(frame, "row.names")
        rows = max((len(vector.value) for vector in frame.value if _is_column(vector)), default=0)
        self._check_size(rows, len(frame.value))
        names = self._writer.texts(attribute(frame, "names"))
        # Rows that are merely numbered are stored as NA and their count.
        if row_names is not None and len(row_names.value) == rows and not np.ma.is_masked(row_names.value):
            labels = self._writer.texts(row_names)
            if _carry_meaning(labels):
                columns.add(_unused(_ROW_NAMES, names), labels)
        for name, vector in zip(names, frame.value, strict=True):
            cells = self._writer.cells(vector) if _is_column(vector) or "POSIXlt" in classes(vector) else None
            if cells is None:
                columns.nested.append(name)
                continue
            columns.add(name, cells)
            if self._writer.lacks_time_zone(vector):
                columns.zoneless.append(name)
        return columns

    def _of_matrix(self, matrix: RObject) -> _Columns:
        """What R's table() makes of one vector has one dimension, and gives the columns of its data frame."""
        shape = _shape(matrix)
        rows, width = shape[0], shape[1] if len(shape) == 2 else 1
        self._check_size(rows, width)
        labels: list[list[str]] = [[], []]
        titles: list[str] = []
        if (dimnames := attribute(matrix, "dimnames")) is not None:
            labels[: len(shape)] = map(self._writer.texts, dimnames.value)
            titles = self._writer.texts(attribute(dimnames, "names"))
        names = labels[1] or (["Freq"] if len(shape) == 1 else [f"V{i + 1}" for i in range(width)])
        columns, cells = _Columns(), self._writer.cells(matrix)
        assert cells is not None
        if labels[0]:
            columns.add(_unused(titles[0] if titles and titles[0] else _ROW_NAMES, names), labels[0])
        for name, column in zip(names, cells.reshape(width, rows), strict=True):
            columns.add(name, column)
        return columns

    def _check_size(self, rows: int, columns: int) -> None:
        for unit, size in (("rows", rows), ("columns", columns), ("cells", rows * columns)):
            check_size(self.label, unit, size)


def _shape(value: RObject) -> list[int]:
    dimensions = attribute(value, "dim")
    return [] if dimensions is None else [int(size) for size in dimensions.value]


def _is_frame(value: RObject) -> bool:
    return value.info.type is RObjectType.VEC and "data.frame" in classes(value)


def _is_matrix(value: RObject) -> bool:
    return value.info.type in _VECTORS and len(_shape(value)) in (1, 2)


def _is_column(vector: RObject) -> bool:
    """A matrix of one column, as scale() and tapply() give, is one too."""
    return vector.info.type in _VECTORS and all(size == 1 for size in _shape(vector)[1:])


def _carry_meaning(row_names: list[str]) -> bool:
    """Numbers are what is left of the rows' places in a larger table, unless they are years or dates."""
    if not all(re.fullmatch(r"\d+(\.\d+)?", name) for name in row_names):
        return True
    return bool(row_names) and all(re.fullmatch(r"(19|20)\d\d(\d{4})?", name) for name in row_names)


def _unused(name: str, taken: list[str]) -> str:
    while positions_of(name, taken):
        name += "_2"
    return name


def _described(value: RObject) -> str:
    if kinds := classes(value):
        return f"an object of class {kinds[0]}"
    if value.info.type in _VECTORS:
        return f"an array of {len(_shape(value))} dimensions" if _shape(value) else "a vector"
    return _DESCRIPTIONS.get(value.info.type, "another kind of object")


@contextmanager
def _damage_named(label: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # the parser has no error of its own, and its words would tell a user nothing
        cause = "this R file is cut short or damaged, or holds a kind of object that cannot be read."
        raise InputError.at(label, cause, f"Fetch it again; or in R, {_SAVE_ALONE}") from None
