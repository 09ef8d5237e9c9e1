"""Workbooks, Parquet files and DataFrames as grids of texts, written so that no cell has two readings."""

from __future__ import annotations

import datetime
import decimal
import inspect
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from simulators.errors import InputError
from simulators.reading.limits import MOST_WORKBOOK_CELLS, check_size
from simulators.reading.merged_cells import Merged, fill_down
from simulators.reading.numbers import TWO_READINGS
from simulators.reading.workbook_gaps import Position, SheetGaps, column_number, workbook_gaps


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating | decimal.Decimal):
        text = "" if value != value else str(value).removesuffix(".0")
        return text + "0" if re.fullmatch(TWO_READINGS, text) else text  # 1.2340 cannot be taken for 1,234
    if isinstance(value, datetime.datetime):
        return "" if value is pd.NaT else str(value).removesuffix(" 00:00:00")
    if isinstance(value, pd.Period):
        return f"{value.start_time:%Y-%m-%d}/{value.end_time:%Y-%m-%d}"
    return "" if value is None or value is pd.NA else str(value)


def frame_texts(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the header and then the rows. An index counts as a column if it has a name or holds dates."""
    is_named = any(name is not None for name in frame.index.names)
    if is_named or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        unnamed = frame.index.nlevels == 1 and frame.index.name is None
        frame = frame.reset_index(allow_duplicates=True, names="date" if unnamed else None)
    columns = {}
    for i, (name, cells) in enumerate(frame.items()):
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError, NotImplementedError:  # cells that are lists
            codes, distinct = pd.factorize(cells.map(str))
        values = distinct.to_numpy() if distinct.dtype == np.float32 else distinct
        texts = np.array([*map(cell_text, values), cell_text(name), ""], dtype=object)
        columns[i] = pd.Series(texts[np.append(-2, codes)], dtype=object)
    return pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(frame) + 2)) if columns else pd.DataFrame()


def parquet_grid(content: bytes, label: str) -> pd.DataFrame:
    import pyarrow.parquet

    with _damage_named(label, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        check_size(label, "rows", facts.num_rows)
        check_size(label, "cells", facts.num_rows * facts.num_columns)
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        check_size(label, "bytes", size, state=" once unpacked")
        return frame_texts(file.read().to_pandas())


class Workbook:
    """An xlsx, xlsb, xls or ods file. Each sheet is read when it is first asked for."""

    whole, part = "workbook", "sheet"

    def __init__(self, content: bytes, label: str) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self.label = label
        self._grids: dict[str, pd.DataFrame] = {}
        self.merged: dict[str, list[Merged]] = {}  # of each sheet that has been read
        with _damage_named(label, "workbook"):
            _check_extent(content, label)
            # calamine does not read the merged cells of an ods file, and refuses to be asked.
            self._is_ods = (
                content.startswith(b"PK") and "content.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()
            )
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            self.sheets = [sheet.name for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.warnings: list[str] = []
        try:
            self._gaps = workbook_gaps(content, label)
        except InputError:
            raise
        except Exception:  # calamine forgives more flaws in a file than the other readers do
            self._gaps = {}
            self.warnings.append(
                "the workbook is not written in the usual way, so an error or a merged cell may be read as empty. "
                "Open it in a spreadsheet program, and save it as xlsx."
            )

    def grid(self, name: str) -> pd.DataFrame:
        if name not in self._grids:
            with _damage_named(self.label, "workbook"):
                sheet = self._sheet(name)
                rows = [[cell_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
                gaps = self._gaps.get(name, SheetGaps())
                merged = gaps.merged if self._is_ods else sheet.merged_cell_ranges or gaps.merged
            self._put_texts(rows, gaps.texts)
            self.merged[name] = [
                Merged(range(top + 1, min(bottom + 1, len(rows)) + 1), range(left, right + 1), rows[top][left])
                for (top, left), (bottom, right) in merged
                if top < len(rows) and left < len(rows[top])
            ]
            fill_down(rows, self.merged[name])
            self._grids[name] = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), dtype=object)
            self._grids[name].attrs["typed"] = True
        return self._grids[name]

    def _sheet(self, name: str) -> Any:
        """Older releases of calamine load the merged cells wherever they can, and have no argument for it."""
        get_sheet = self._book.get_sheet_by_name
        if "load_merged_cells" in inspect.signature(get_sheet).parameters:
            return get_sheet(name, load_merged_cells=not self._is_ods)
        return get_sheet(name)

    def _put_texts(self, rows: list[list[str]], texts: dict[Position, str]) -> None:
        """They may lie beyond the last cell that has a value."""
        if not texts:
            return
        height = max(len(rows), max(row for row, _ in texts) + 1)
        width = max(len(rows[0]) if rows else 0, max(column for _, column in texts) + 1)
        check_size(self.label, "cells", height * width, MOST_WORKBOOK_CELLS)
        rows += [[] for _ in range(height - len(rows))]
        for cells in rows:
            cells += [""] * (width - len(cells))
        for (row, column), text in texts.items():
            rows[row][column] = text


def _check_extent(content: bytes, label: str) -> None:
    """A sheet is held as a rectangle, so one stray cell in a far corner would take all the memory."""
    if not content.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name in archive.namelist():
        if name.startswith("xl/") and "sheet" in name and name.endswith(".xml"):
            cells = re.findall(rb'c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(name))
            letters = max({column for column, _ in cells}, key=lambda column: (len(column), column), default=b"")
            columns = column_number(letters)
            rows = max((int(row) for _, row in cells), default=0)
            check_size(label, "cells", rows * columns, MOST_WORKBOOK_CELLS, " up to a sheet's last filled one")


@contextmanager
def _damage_named(label: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError, KeyboardInterrupt, SystemExit:
        raise
    except BaseException as error:  # the readers are in Rust and C++, and a panic there is no Exception
        cause = f"this {kind} cannot be read: {str(error).splitlines()[0] if str(error) else type(error).__name__}."
        raise InputError.at(label, cause, "Save it again without a password, or as CSV.") from None
