"""Delimited text as a grid of cells, whose rows have the numbers that a spreadsheet would give them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import IO, Any

import pandas as pd
import pyarrow
import pyarrow.csv

from simulators.errors import InputError
from simulators.files import STRAY_BYTES
from simulators.reading.layout import HEAD_ROWS, find_header
from simulators.reading.limits import check_size
from simulators.reading.text_dtype import TEXT_DTYPE
from simulators.reading.texts import folded_name

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}

PLAIN_FROM = 2_000_000  # bytes

_MOST_PLAIN_COLUMNS = 100
_HEAD_CHARACTERS = 2_000_000
_SPARE_COLUMNS = 2  # beyond the header's, to catch a row with too many cells


def text_grids(
    stream: IO[bytes], encoding: str, label: str, names: Collection[str], rows: int, separator: str | None = None
) -> Iterator[pd.DataFrame]:
    """Yield the file ``rows`` at a time. ``names`` are columns that it should have, and show its separator."""
    text = io.TextIOWrapper(stream, encoding, STRAY_BYTES)
    try:
        head = text.read(_HEAD_CHARACTERS)
    except UnicodeError:
        raise InputError.at(
            label, f"this is not text in the encoding {encoding}.", "Correct or remove 'encoding'."
        ) from None
    _refuse_other_things(head, label)
    if stated := re.match(r'"?sep=([^\n"])"?[,;\t]*\n', head):
        separator = separator or stated[1]
    separator = separator or _likeliest_separator(head, names)
    width = max(map(len, _rows(head, separator)), default=1) + _SPARE_COLUMNS
    check_size(label, "columns", width - _SPARE_COLUMNS)
    options: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False, "skip_blank_lines": False}
    done = 0
    while True:
        text.seek(0)
        # pandas takes the width from the first row, so it is given one.
        padded = _Prefixed(separator * (width - 1) + "\n", text)
        try:
            for grid in pd.read_csv(padded, sep=separator, skipinitialspace=True, chunksize=rows, **options):
                unread = grid.loc[done + 1 :]
                if len(unread):
                    done = unread.index[-1]
                    yield unread
            return
        except pd.errors.ParserError as error:
            wider = re.search(r"saw (\d+)", str(error))
            if not wider or int(wider[1]) <= width:
                raise _not_a_table(label, str(error)) from None
            check_size(label, "columns", int(wider[1]))
            width = max(int(wider[1]) + _SPARE_COLUMNS, width + width // 2)


def plain_grid(content: bytes, label: str, names: Collection[str], separator: str | None = None) -> pd.DataFrame | None:
    """Return a long UTF-8 file whose rows are all alike and have no quotes, several times as fast; else None.

    Its cells stay in Arrow's arrays, and do not become Python's strings.
    """
    if len(content) < PLAIN_FROM or b'"' in content or b"\0" in content:
        return None
    head = content[: _HEAD_CHARACTERS // 10].decode("utf-8", "ignore").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_other_things(head, label)
    separator = separator or _likeliest_separator(head, names)
    width = head.partition("\n")[0].count(separator) + 1
    if not 1 < width <= _MOST_PLAIN_COLUMNS or separator == " ":
        return None
    columns = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(content),
            pyarrow.csv.ReadOptions(column_names=columns),
            pyarrow.csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(columns, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:  # a ragged row or a stray byte, which the other reader takes or names
        return None
    cells = {place: pd.array(column, dtype=TEXT_DTYPE) for place, column in enumerate(table.columns)}
    return pd.DataFrame(cells, index=pd.RangeIndex(1, len(table) + 1), copy=False)


def _likeliest_separator(head: str, names: Collection[str]) -> str:
    return max(SEPARATORS, key=lambda candidate: _suitability(_rows(head, candidate), names))


class _Prefixed(io.TextIOBase):
    """A line and then a stream, without the zero bytes at which pandas would cut a cell short."""

    def __init__(self, line: str, stream: IO[str]) -> None:
        self.line, self.stream = line, stream

    def read(self, size: int | None = -1) -> str:
        line, self.line = self.line, ""
        text = self.stream.read(-1 if size is None else size)
        if "\0" in text:
            text = text.replace("\0", "") or " "  # an empty text would end the reading
        return line + text


def _rows(head: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):  # an unclosed quote, which the full reading will name
        rows += itertools.islice(csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True), HEAD_ROWS)
    return rows


def _suitability(rows: list[list[str]], names: Collection[str]) -> tuple[int, float]:
    """A separator is right if it yields the wanted names, and as many cells in each row as in the header."""
    if not any(map(any, rows)):
        return 0, 0.0
    header = find_header(rows, names)
    width, below = len(rows[header]), [row for row in rows[header:] if row]
    even = sum(len(row) == width for row in below) / len(rows)
    return len(set(map(folded_name, names)) & set(map(folded_name, rows[header]))), even * (1.0 if width > 1 else 0.3)


def _refuse_other_things(head: str, label: str) -> None:
    start = head[:2000].lstrip()
    if not head.strip():
        raise InputError.at(label, "the file is empty.", "Export it again, with its column names and its rows.")
    if re.match(r"(?i)<(!doctype|html|\?xml|table|head)", start):
        remedy = "Give the address of the file itself, not of a page about it; or open it and save it as CSV or xlsx."
        raise InputError.at(label, "this is a web page or XML, not a table.", remedy)
    if re.match(r'%PDF|\{\s*"|\[\s*[{\[]', start) or len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > 5:
        raise InputError.at(
            label, "this is not a table that can be read.", "Save it as CSV, xlsx, ods, Parquet or rds."
        )


def _not_a_table(label: str, message: str) -> InputError:
    if opened := re.search(r"inside string starting at row (\d+)", message):
        cause = "a quotation mark opens a cell here, and none closes it."
        return InputError.at(f"{label}, row {opened[1]}", cause, "Close the quotation, or remove the mark.")
    cause = f"this is not a table: {message.rpartition('error: ')[2].strip()}."
    return InputError.at(label, cause, "Save it again as CSV, with quotes around cells that hold the separator.")
