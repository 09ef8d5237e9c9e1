"""What calamine leaves out: errors and unsaved formulas, which it gives as empty, and some formats' merged cells."""

from __future__ import annotations

import io
import posixpath
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from simulators.reading.limits import MOST_WORKBOOK_CELLS, check_size
from simulators.reading.texts import MISSING, NO_STORED_VALUE, is_error

Position = tuple[int, int]  # a row and a column, from 0

_LONGEST_CELL = 50_000  # bytes of XML: a formula has at most 8,192 characters
_SOME_ERROR = "#ERROR!"
_BINARY_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET, _XLSB_MERGED = 0, (3, 11), 156, 176  # types of record
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_ODS_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"


@dataclass
class SheetGaps:
    """The ``texts`` to put in cells, and the first and last cell of each ``merged`` range."""

    texts: dict[Position, str] = field(default_factory=dict)
    merged: list[tuple[Position, Position]] = field(default_factory=list)


def workbook_gaps(content: bytes, label: str) -> dict[str, SheetGaps]:
    """Return them by the sheet's name, for an xlsx, xlsb, xls or ods file."""
    if not content.startswith(b"PK"):
        return _xls_gaps(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        return _ods_gaps(archive.read("content.xml"), label)
    if "xl/workbook.bin" in archive.namelist():
        return _xlsb_gaps(archive)
    return _xlsx_gaps(archive)


def column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _error_text(text: str) -> str:
    return text if is_error(text) or (text.startswith("#") and text.lower() in MISSING) else _SOME_ERROR


def _parts(archive: zipfile.ZipFile, workbook: str) -> dict[str, str]:
    """Return the name in the archive of each part that the workbook refers to."""
    names = {name.lower(): name for name in archive.namelist()}
    links = ElementTree.fromstring(archive.read(names[f"xl/_rels/{workbook}.rels"]))
    paths = {link.get("Id", ""): posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))) for link in links}
    return {key: names[path[1:].lower()] for key, path in paths.items() if path[1:].lower() in names}


def _xlsx_gaps(archive: zipfile.ZipFile) -> dict[str, SheetGaps]:
    workbook, parts = ElementTree.fromstring(archive.read("xl/workbook.xml")), _parts(archive, "workbook.xml")
    is_stale = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in workbook.iterfind("{*}calcPr"))
    gaps = {}
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if link in parts:
            gaps[sheet.get("name", "")] = SheetGaps(_xlsx_texts(archive.read(parts[link]), is_stale))
    return gaps


def _xlsx_texts(xml: bytes, is_stale: bool) -> dict[Position, str]:
    """A workbook that ``is_stale`` asks to be worked out when it is opened. Some programs then store 0 for all."""
    opening = re.search(rb"<(\w+:|)sheetData", xml)
    prefix = opening[1] if opening else b""
    value = rb"\s*<%sv>([^<]*)<" % prefix
    ends_of_formulas = [rb"</%sf>" % prefix, rb"<%sf(?: [^>]*)?/>" % prefix]
    placeholder = b""
    if is_stale:
        stored = {text for end in ends_of_formulas for text in re.findall(end + value, xml)}
        if stored <= {b"0", b""}:
            placeholder = b"0?"
    no_value = rb"\s*(?:<%sv\s*/>|<%sv>%s</%sv>)?\s*</%sc>" % (prefix, prefix, placeholder, prefix, prefix)
    # Parsing every cell would take far longer than calamine does, so the few that matter are searched for.
    patterns = [rb' t="e"', rb" t='e'", *(end + no_value for end in ends_of_formulas)]
    texts = {}
    for match in (match for pattern in patterns for match in re.finditer(pattern, xml)):
        start = xml.rfind(b"<%sc " % prefix, max(0, match.start() - _LONGEST_CELL), match.end())
        start = max(start, xml.rfind(b"<%sc>" % prefix, max(0, start, match.start() - _LONGEST_CELL), match.end()))
        if start < 0:
            continue
        tag = xml[start : xml.index(b">", start) + 1]
        if re.search(rb""" t=["']e["']""", tag):
            cell = tag if tag.endswith(b"/>") else xml[start : xml.index(b"</%sc>" % prefix, start) + 1]
            error = re.search(value, cell)
            texts[_xlsx_position(xml, start, tag, prefix)] = _error_text(error[1].decode() if error else "")
        elif match[0].startswith(b"<") and (is_stale or not re.search(rb""" t=["']str["']""", tag)):
            texts[_xlsx_position(xml, start, tag, prefix)] = NO_STORED_VALUE  # else its result is an empty text
    return texts


def _xlsx_position(xml: bytes, start: int, tag: bytes, prefix: bytes) -> Position:
    if address := re.search(rb""" r=["']([A-Z]+)(\d+)""", tag):
        return int(address[2]) - 1, column_number(address[1]) - 1
    # With no addresses, the cells and the rows are in order.
    row_start = xml.rindex(b"<%srow" % prefix, 0, start)
    number = re.match(rb"""[^>]* r=["'](\d+)""", xml[row_start:start])
    row = int(number[1]) - 1 if number else xml.count(b"<%srow" % prefix, 0, row_start)
    return row, len(re.findall(rb"<%sc[ />]" % prefix, xml[row_start:start]))


def _ods_gaps(xml: bytes, label: str) -> dict[str, SheetGaps]:
    gaps: dict[str, SheetGaps] = defaultdict(SheetGaps)
    if not (b":formula=" in xml or b"-spanned=" in xml or b'"error"' in xml):
        return gaps
    sheet, row = SheetGaps(), 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag == f"{_ODS_TABLE}table":
            gaps[element.get(f"{_ODS_TABLE}name", "")] = sheet
            sheet, row = SheetGaps(), 0
        elif element.tag == f"{_ODS_TABLE}table-row":
            rows, column = range(row, row + _ods_number(element, "rows-repeated")), 0
            for cell in element:
                columns = range(column, column + _ods_number(cell, "columns-repeated"))
                height, width = _ods_number(cell, "rows-spanned"), _ods_number(cell, "columns-spanned")
                if height > 1 or width > 1:
                    sheet.merged.append(((row, column), (row + height - 1, column + width - 1)))
                if text := _ods_text(cell):
                    check_size(label, "cells", rows.stop * columns.stop, MOST_WORKBOOK_CELLS)
                    sheet.texts |= {(i, j): text for i in rows for j in columns}
                column = columns.stop
            row = rows.stop
            element.clear()
    return gaps


def _ods_number(element: ElementTree.Element, name: str) -> int:
    return int(element.get(f"{_ODS_TABLE}number-{name}", "1"))


def _ods_text(cell: ElementTree.Element) -> str | None:
    """Older programs give an error the value 0, and only the text that is shown tells it from a number."""
    is_marked = any(key.endswith("}value-type") and value == "error" for key, value in cell.items())
    if not is_marked and cell.get(f"{_ODS_TABLE}formula") is None:
        return None
    paragraph = cell.find(_ODS_PARAGRAPH)
    shown = "" if paragraph is None else "".join(paragraph.itertext())
    if is_marked or (_error_text(shown) == shown and shown.strip("#")):  # ### is a number in a narrow column
        return _error_text(shown)
    return NO_STORED_VALUE if paragraph is None and cell.get(_ODS_VALUE_TYPE) is None else None


def _xls_gaps(content: bytes) -> dict[str, SheetGaps]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, ignore_workbook_corruption=True
    )
    gaps: dict[str, SheetGaps] = defaultdict(SheetGaps)
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    gaps[sheet.name].texts[row, column] = _BINARY_ERRORS.get(sheet.cell_value(row, column), _SOME_ERROR)
    return gaps


def _xlsb_gaps(archive: zipfile.ZipFile) -> dict[str, SheetGaps]:
    parts, gaps = _parts(archive, "workbook.bin"), {}
    for _, body in _xlsb_records(archive.read("xl/workbook.bin"), {_XLSB_SHEET}):
        link, rest = _xlsb_string(body[8:])
        if link in parts:
            gaps[_xlsb_string(rest)[0]] = _xlsb_sheet(archive.read(parts[link]))
    return gaps


def _xlsb_sheet(part: bytes) -> SheetGaps:
    sheet, row = SheetGaps(), 0
    for kind, body in _xlsb_records(part, {_XLSB_ROW, *_XLSB_ERRORS, _XLSB_MERGED}):
        if kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind == _XLSB_MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            sheet.merged.append(((top, left), (bottom, right)))
        else:
            column, _, code = struct.unpack_from("<IIB", body)
            sheet.texts[row, column] = _BINARY_ERRORS.get(code, _SOME_ERROR)
    return sheet


def _xlsb_records(part: bytes, wanted: set[int]) -> Iterator[tuple[int, bytes]]:
    """Each record is its type, its length and its body."""
    position = 0
    while position < len(part):
        kind, position = _xlsb_number(part, position)
        length, position = _xlsb_number(part, position)
        if kind in wanted:
            yield kind, part[position : position + length]
        position += length


def _xlsb_number(part: bytes, position: int) -> tuple[int, int]:
    """Read seven bits from each byte, for as long as its highest bit says that another follows."""
    number, shift = 0, 0
    while part[position] >= 0x80:
        number, shift, position = number | (part[position] & 0x7F) << shift, shift + 7, position + 1
    return number | part[position] << shift, position + 1


def _xlsb_string(body: bytes) -> tuple[str, bytes]:
    """Return the string at the start, and what follows it."""
    end = 4 + 2 * int.from_bytes(body[:4], "little")
    return body[4:end].decode("utf-16-le", "replace"), body[end:]
