"""Telling a data file from what a server sends in its place: nothing, a page, an error message, or a part of it."""

from __future__ import annotations

import io
import re
import zipfile

from simulators.files import marked_encoding
from simulators.reading.archives import DECOMPRESSION_ERRORS, DECOMPRESSORS, kind_of
from simulators.reading.limits import LIMITS

_HEAD_BYTES = 2**20
_LONGEST_MESSAGE_LINES = 30
_CUT_SHORT = "the file is cut short"
_SEPARATOR = re.compile(r"[,;\t|]")
# A header such as <DATE>,<CASES> or <5,5-14 is not markup.
_MARKUP = re.compile(r"(?is)<(!|\?xml|html|head>|body|meta |[a-z][\w:]*(\s[^<>]*)?(/>|>.{0,2000}?(</|<br)))")
_JSON = re.compile(r'\{\s*["}]|\[\s*([{\[\]]|"[^"\n]*"\s*[,\]])')
_NUMBER_OR_DATE = re.compile(
    r"""(?x)
    [\W_]* \d [\d\W_TWQZ]*                                  # 1250, <5, 2021-03-11T08:00Z, 2021-W03
    | ([\d\W]* [^\W\d]+)? [\W]* (19|20)\d\d [\d\W]* (AM|PM)?  # 11 March 2021, Mar 2021
    | \d+ \W? [^\W\d]{3,9} \W? \d [\d\W]* (AM|PM)?            # 11-Mar-21
    | [^\W\d]+ \W* \d+ \W+ \d [\d\W]* (AM|PM)?                # March 11 2021
    """
)


def fault_of(content: bytes, earlier: bytes | None = None, length_is_known: bool = True) -> str | None:
    """Return why ``content`` cannot be the data file, or None if it can.

    Parameters
    ----------
    earlier
        The last good copy, if there is one.
    length_is_known
        False if the server marked the end only by closing the connection, as a broken connection also does.
    """
    kind = kind_of(content)
    if kind == "text":
        return _text_fault(content) or _beside_earlier(content, earlier, length_is_known)
    if kind in DECOMPRESSORS:
        return _compressed_fault(content, kind)
    if kind == "zip":
        is_whole = zipfile.is_zipfile(io.BytesIO(content))
    elif kind == "parquet":
        is_whole = len(content) > 8 and content.endswith(b"PAR1")
    elif kind == "r":
        is_whole = _opens_as_r_file(content)
    else:
        is_whole = _opens_as_workbook(content)
    return None if is_whole else f"{_CUT_SHORT} or damaged"


def _text_fault(content: bytes) -> str | None:
    head = _text(content[:_HEAD_BYTES], content).strip()
    if not head:
        return "the server sent an empty file"
    if _MARKUP.match(head):
        return "the server sent a web page or XML, not a table"
    if _JSON.match(head):
        return f"the server sent JSON, not a table: {_quoted(head)}"
    if head.startswith("%PDF") or len(re.findall(r"[\x01-\x08\x0e-\x19]", head[:2000])) > 5:
        return "the server sent a file that is not a table"
    lines = _lines(head)
    if len(lines) <= _LONGEST_MESSAGE_LINES and not any(map(_holds_a_value, lines[1:])):
        return f"the server sent no rows of data, only {_quoted(head)}"
    return None


def _beside_earlier(content: bytes, earlier: bytes | None, length_is_known: bool) -> str | None:
    """A publisher may revise rows or withdraw the last few, so a shorter file alone is no fault."""
    tail = _text(content[-4096:], content)
    ends_within_a_line = not tail.endswith(("\n", "\r"))
    if earlier is None or kind_of(earlier) != "text":
        if ends_within_a_line and not length_is_known and _lacks_last_cells(tail):
            return _CUT_SHORT
        return None
    if earlier.startswith(content) and (lost := _text(earlier[len(content) :], earlier)).strip():
        is_within_a_row = ends_within_a_line and not lost.startswith(("\n", "\r"))
        if is_within_a_row or not length_is_known or len(content) < len(earlier) / 2:
            return f"{_CUT_SHORT}, at {len(content):,} of the {len(earlier):,} bytes that it had before"
    if ends_within_a_line and _text(earlier[-4096:], earlier).endswith(("\n", "\r")) and _lacks_last_cells(tail):
        return _CUT_SHORT
    head = _text(content[:_HEAD_BYTES], content)
    lines, earlier_lines = _lines(head), _lines(_text(earlier[:_HEAD_BYTES], earlier))
    is_short = len(lines) <= _LONGEST_MESSAGE_LINES and len(lines) < len(earlier_lines)
    if is_short and not _words(lines) & _words(earlier_lines[:_LONGEST_MESSAGE_LINES]):
        return f"the server sent something else in the table's place: {_quoted(head)}"
    return None


def _compressed_fault(content: bytes, kind: str) -> str | None:
    try:
        with DECOMPRESSORS[kind](io.BytesIO(content)) as stream:
            head = stream.read(_HEAD_BYTES)
            while stream.tell() <= LIMITS["bytes"] and stream.read(2**22):  # the checksum is at the end
                pass
    except DECOMPRESSION_ERRORS:
        return f"{_CUT_SHORT} or damaged"
    return _text_fault(head) if kind_of(head) == "text" else None


def _opens_as_r_file(content: bytes) -> bool:
    from simulators.reading.r_objects import parse

    try:
        parse(content, "")
    except Exception:  # the parser has no error of its own
        return False
    return True


def _opens_as_workbook(content: bytes) -> bool:
    from simulators.reading.typed_files import Workbook

    try:
        Workbook(content, "")
    except ValueError:
        return False
    return True


def _text(part: bytes, whole: bytes) -> str:
    """Decode well enough to see digits, separators and line ends, whatever the code page."""
    return part.decode(marked_encoding(whole[:200]) or "utf-8", "replace")


def _lines(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.strip()]


def _cells(line: str) -> list[str]:
    return [cell.strip(" \"'") for cell in _SEPARATOR.split(line)]


def _holds_a_value(line: str) -> bool:
    # A long cell is no number, and would be slow to match.
    return any(_NUMBER_OR_DATE.fullmatch(cell[:100]) for cell in _cells(line))


def _words(lines: list[str]) -> set[str]:
    return {cell.casefold() for line in lines for cell in _cells(line) if any(map(str.isalpha, cell))}


def _lacks_last_cells(tail: str) -> bool:
    """Whether the last line begins as the rows above it do, but has fewer cells. A footnote begins otherwise."""
    *above, last = [_cells(line) for line in _lines(tail)[-4:]] or [[]]
    if not above or len(last) >= min(map(len, above)):
        return False
    return re.sub(r"\d", "0", above[-1][0]).startswith(re.sub(r"\d", "0", last[0]))


def _quoted(text: str) -> str:
    words = " ".join(text[:1000].split())
    return repr(words if len(words) <= 100 else f"{words[:100]}...")
