"""The one reader: a file, a web address or a DataFrame becomes tables."""

from __future__ import annotations

import copy
import hashlib
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simulators.errors import InputError, listed, suggest
from simulators.files import read_bytes
from simulators.reading.archives import HEAD_BYTES, kind_of, unpack
from simulators.reading.columns import Notation
from simulators.reading.downloads import check_digest, fetch, file_name, is_address
from simulators.reading.encodings import choose_encoding
from simulators.reading.layout import HEAD_ROWS, body_rows, find_header
from simulators.reading.limits import LIMITS, check_size
from simulators.reading.merged_cells import Merged, with_counts_once
from simulators.reading.record import Record
from simulators.reading.tables import Table, dated_headers, positions_of
from simulators.reading.text_files import plain_grid, text_grids
from simulators.reading.texts import folded, folded_name, tidy
from simulators.reading.typed_files import Workbook, frame_texts, parquet_grid

if TYPE_CHECKING:
    from simulators.reading.r_files import RFile

_MOST_CELLS_KEPT = 5_000_000
_ROWS_A_PART = 250_000
_STREAMED_FROM = 20_000_000  # bytes


@dataclass(frozen=True)
class Request:
    """What a source wants of a file. ``columns`` find the header; the first, its times, tells data from notes.

    ``counts`` are those of the columns whose numbers are amounts, not labels.
    """

    columns: Sequence[str] = ()
    values: Sequence[str] = ()
    sheet: str | int | None = None
    member: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[int] = ()
    timed: bool = True
    notation: Notation = field(default_factory=Notation)
    counts: Sequence[str] = ()
    keep_totals: bool = False


class DataFile:
    """A file as it was read. ``content`` is None for a long text file, which is read from ``path`` a part at a time."""

    def __init__(self, label: str, path: Path, content: bytes | None, arrival: Record | None = None) -> None:
        self.label, self.path, self.content = label, path, content
        self._arrival = arrival or Record(label)
        self._digest: str | None = None
        self._grids: dict[tuple, tuple[pd.DataFrame, list[Merged], Record]] = {}
        self._r_files: dict[tuple, tuple[RFile, Record]] = {}
        self._latest: tuple[Request, Table] | None = None

    def __getstate__(self) -> dict:
        return {**vars(self), "_grids": {}, "_r_files": {}, "_latest": None}

    def sha256(self) -> str:
        if self._digest is None:
            with self.path.open("rb") if self.content is None else io.BytesIO(self.content) as stream:
                self._digest = hashlib.file_digest(stream, "sha256").hexdigest()
        return self._digest

    def without_content(self) -> DataFile:
        """Return a stand-in that has the name and the digest alone."""
        empty = DataFile(self.label, self.path, b"")
        empty._digest = self.sha256()
        return empty

    @classmethod
    def open(
        cls, name: str, folder: Path, named_at: str, sha256: str | None = None, streamed: bool = False
    ) -> DataFile:
        if is_address(name):
            arrival = Record(file_name(name))
            return cls(arrival.file, Path(arrival.file), fetch(name, sha256, named_at, arrival), arrival)
        path = folder / name
        head = read_bytes(path, named_at, most=HEAD_BYTES)
        if streamed and kind_of(head) == "text" and path.stat().st_size > _STREAMED_FROM:
            long_file = cls(str(path), path, None)
            if sha256 is None or long_file.sha256() == sha256:  # one that differs is refused below
                return long_file
        check_size(str(path), "bytes", path.stat().st_size)
        content = read_bytes(path, named_at)
        check_digest(content, sha256, str(path), named_at)
        return cls(str(path), path, content)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, name: str) -> DataFile:
        """As CSV, it can be kept in a results folder and read again in the very same way."""
        check_size(name, "rows", len(frame))
        return cls(name, Path(name), frame_texts(frame).to_csv(header=False, index=False, quoting=1).encode())

    def table(self, request: Request) -> Table:
        """The last one is kept, since each group of a file asks for the same table."""
        latest = self._latest
        if latest is None or not self._serves(*latest, request):
            latest = request, self._new_table(request)
            self._latest = latest if latest[1].cells.size <= _MOST_CELLS_KEPT else None
        return replace(latest[1], cells=latest[1].cells.copy(deep=False), record=copy.deepcopy(latest[1].record))

    def _serves(self, earlier: Request, table: Table, request: Request) -> bool:
        """Whether the ``table`` that was read for an ``earlier`` request is also this one's."""
        if earlier == request:
            return True
        is_plain = not (self._r_files or any(merged for _, merged, _ in self._grids.values()))
        if not (is_plain and earlier.columns and table.header_row == 1):
            return False
        other_values = replace(earlier, columns=(earlier.columns[0], *request.columns[1:]), counts=request.counts)
        return other_values == request and all(map(table.has, (*earlier.columns, *request.columns)))

    def _new_table(self, request: Request) -> Table:
        record = self._new_record()
        key: tuple = (request.sheet, request.member, request.encoding, request.separator)
        if self._r_files:  # what is said of an R table depends on the columns that are read
            key += (tuple(request.columns), request.notation.timezone)
        if key not in self._grids:
            self._grids[key] = self._whole_grid(request)
        grid, merged, opening = self._grids[key]
        header = _header_of(grid, request)[1]
        if not all(positions_of(name, header) for name in request.columns):
            grid, merged, opening = self._whole_grid(request)  # another sheet, or another code page
        record.notes += opening.notes
        record.warnings += opening.warnings
        record.sheet = opening.sheet
        table = next(_tables([grid], request, record))
        if not merged:
            return table
        counts = [position for name in request.counts for position in table.positions(name)]
        if not (request.timed or request.counts):
            counts = dated_headers(table)
        return replace(table, cells=with_counts_once(table.cells, merged, counts, record))

    def grid(self, request: Request) -> tuple[pd.DataFrame, Record]:
        """Return every cell, for a file that may have no header, and what there is to say of how it was opened."""
        key = (request.sheet, request.member, request.encoding, request.separator)
        if key not in self._grids:
            self._grids[key] = self._whole_grid(request)
        grid, _, opening = self._grids[key]
        record = self._new_record()
        record.notes += opening.notes
        record.warnings += opening.warnings
        return grid, record

    def parts(self, request: Request) -> Iterator[Table]:
        """Like :meth:`table`, for a file that may be too long to hold as text."""
        if self.content is not None:
            yield self.table(request)
            return
        record, head = self._new_record(), read_bytes(self.path, most=2**22).rpartition(b"\n")[0]
        encoding = request.encoding or choose_encoding(head, (*request.columns, *request.values), record)
        with self.path.open("rb") as stream:
            grids = text_grids(stream, encoding, self.label, request.columns, _ROWS_A_PART, request.separator)
            yield from _tables(grids, request, record)

    def _new_record(self) -> Record:
        return Record(self.label, notes=list(self._arrival.notes), warnings=list(self._arrival.warnings))

    def _whole_grid(self, request: Request) -> tuple[pd.DataFrame, list[Merged], Record]:
        """Return the cells, a workbook's merged ranges, and what there is to say of how the file was opened."""
        record, r_key = Record(self.label), (request.member, request.encoding)
        if r_key in self._r_files:
            return self._r_grid(*self._r_files[r_key], request)
        kind, content = unpack(self.content or b"", request.member, record)
        if kind == "r":
            from simulators.reading.r_files import RFile  # rdata is slow to import

            self._r_files[r_key] = RFile(content, self.label, request.encoding), record
            return self._r_grid(*self._r_files[r_key], request)
        if kind == "workbook":
            book = Workbook(content, self.label)
            for warning in book.warnings:
                record.warn(warning)
            if (sheet := _chosen_sheet(book, request, record)) is None:
                return pd.DataFrame(), [], record
            return book.grid(sheet), book.merged[sheet], record
        if request.sheet is not None:
            raise InputError.at(self.label, "'sheet' is given, but this is not a workbook.", "Remove 'sheet'.")
        grid = parquet_grid(content, self.label) if kind == "parquet" else self._text_grid(content, request, record)
        return grid, [], record

    def _r_grid(self, file: RFile, unpacking: Record, request: Request) -> tuple[pd.DataFrame, list[Merged], Record]:
        record = Record(self.label, notes=list(unpacking.notes))
        if request.sheet is None and kind_of(self.content or b"") != "zip":
            request = replace(request, sheet=request.member)
        name = _chosen_sheet(file, request, record)
        assert name is not None
        grid = file.grid(name)
        file.remark_on(name, request.columns, request.notation.timezone is not None, record)
        return grid, [], record

    def _text_grid(self, content: bytes, request: Request, record: Record) -> pd.DataFrame:
        lines = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))  # quicker than bytes.count
        check_size(self.label, "rows", max(lines, content.count(b"\r") if b"\r" in content else 0) - HEAD_ROWS)
        encoding = request.encoding or choose_encoding(content, (*request.columns, *request.values), record)
        plain = plain_grid(content, self.label, request.columns, request.separator) if encoding == "utf-8" else None
        if plain is not None:
            check_size(self.label, "cells", plain.size, LIMITS["cells"])
            return plain
        grids, cells = [], 0
        for grid in text_grids(io.BytesIO(content), encoding, self.label, request.columns, 2**20, request.separator):
            cells += grid.size
            check_size(self.label, "cells", cells, LIMITS["cells"])
            grids.append(grid)
        if not content.endswith(b"\n"):
            lines += 1
        if lines > sum(map(len, grids)) and b'"' in content:
            _warn_of_swallowed_rows(grids, record)
        if len({grid.shape[1] for grid in grids}) > 1:
            grids = [grid.reindex(columns=grids[-1].columns, fill_value="").astype(object) for grid in grids]
        return pd.concat(grids) if len(grids) != 1 else grids[0]


def _chosen_sheet(book: Workbook | RFile, request: Request, record: Record) -> str | None:
    if request.sheet is not None:
        names = [name for name in book.sheets if name == str(request.sheet)]
        names = names or [name for name in book.sheets if folded(name) == folded(str(request.sheet))]
        if not names and isinstance(request.sheet, int) and 1 <= request.sheet <= len(book.sheets):
            names = [book.sheets[request.sheet - 1]]
        if not names:
            cause = f"the {book.whole} has no {book.part} {request.sheet!r}."
            raise InputError.at(book.label, cause, suggest(str(request.sheet), book.sheets))
    elif len(book.sheets) == 1:
        names = book.sheets
    else:
        wanted, merits = set(map(folded_name, request.columns)), {}
        for name in book.sheets:
            grid = book.grid(name)
            row, header = _header_of(grid, request)
            is_table = len(grid) > row + 1 and sum(map(bool, header)) > 1 and _holds_numbers(grid.iloc[row + 1 :])
            merits[name] = (len(wanted & set(map(folded_name, header))), is_table, grid.size > 0)
        names = [name for name, merit in merits.items() if merit == max(merits.values())]
        if len(names) > 1 and merits[names[0]][2]:
            cause = f"several {book.part}s could hold the data: {listed(map(repr, names))}."
            raise InputError.at(book.label, cause, f'Name one: sheet = "{names[0]}"')
    if len(book.sheets) > 1:
        record.note(f"Read the {book.part} {names[0]!r}.")
    record.sheet = names[0] if names else ""
    return names[0] if names else None


def _warn_of_swallowed_rows(grids: list[pd.DataFrame], record: Record) -> None:
    """A stray quotation mark makes one cell of everything up to the next."""
    for grid in grids:
        for _, cells in grid.items():
            inside = [
                text for text in pd.unique(cells) if "\n" in text and re.search(r"\n[^,;\t\n]*\d[,;\t][^\n]*\d", text)
            ]
            if inside:
                rows = listed(grid.index[cells.isin(inside)].tolist())
                record.warn(
                    f'a quoted cell in row {rows} seems to hold further rows, which are not read. Look for a stray ".'
                )


def _holds_numbers(cells: pd.DataFrame) -> bool:
    return sum(text[:1].isdigit() for text in cells.head(20).to_numpy().ravel()) > 1


def _header_of(grid: pd.DataFrame, request: Request) -> tuple[int, list[str]]:
    """Return the header's position, and its names up to the last."""
    if grid.empty:
        return 0, []
    if request.header_row is not None:
        position = min(request.header_row, len(grid)) - 1
    else:
        position = find_header(grid.head(HEAD_ROWS).to_numpy().tolist(), request.columns)
    header = [tidy(name) for name in grid.iloc[position]]
    return position, header[: max((i + 1 for i, name in enumerate(header) if name), default=0)]


def _tables(grids: Iterable[pd.DataFrame], request: Request, record: Record) -> Iterator[Table]:
    header: list[str] = []
    for index, (grid, following) in enumerate(itertools.pairwise(itertools.chain(grids, [None]))):
        assert grid is not None
        if index == 0:
            position, header = _header_of(grid, request)
            if not header:
                raise InputError.at(record.file, "the file is empty.", "Export it again, with its column names.")
            if position:
                record.note(f"The header is row {position + 1}; the rows above it are left out.")
                record.titles = [text for text in grid.iloc[:position].to_numpy().ravel() if text]
            anchor = None
            if request.timed and request.columns:
                anchor = next(iter(positions_of(request.columns[0], header)), None)
            header_row, grid = position + 1, grid.iloc[position + 1 :]
            header = _with_unnamed(header, grid)
        if request.skip_rows:
            skipped = grid.index.isin(request.skip_rows)
            record.rows += int(skipped.sum())
            record.drop("in 'skip_rows'", grid.index[skipped])
            grid = grid[~skipped]
        cells = body_rows(grid, header, anchor, record, index == 0, following is None, request.keep_totals)
        yield Table(cells, record, request.notation, header_row)


def _with_unnamed(header: list[str], grid: pd.DataFrame) -> list[str]:
    """In a workbook a cell cannot be cut in two, so remarks right of the table are columns without a name."""
    return header + [""] * (grid.shape[1] - len(header)) if grid.attrs.get("typed") else header


def read_table(path: Path, named_at: str, columns: Sequence[str] = ()) -> Table:
    """Read a file that no study describes."""
    return DataFile.open(str(path), Path(), named_at).table(Request(columns))
