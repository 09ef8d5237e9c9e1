"""Numbers with decimal points or commas and any grouping of thousands, decided from the whole column."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
TWO_READINGS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
MARKS = (".", ",")


def _pattern(mark: str, grouping_mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{grouping_mark} '’])\d{{3}}(?:(?P=by)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    plain = rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:(?:{grouped}{lakhs})(?:[{mark}]\d+)?|{plain})")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_LONGEST = 400


def readings(text: str) -> tuple[float, float]:
    """Return the number with a decimal point and with a decimal comma; NaN where it cannot be read that way."""
    if text.isascii() and text.isdigit() and len(text) <= _LONGEST:
        return float(text), float(text)
    text = text.replace("−", "-").removeprefix("'")

    def read(mark: str) -> float:
        if len(text) > _LONGEST or not _PATTERNS[mark].fullmatch(text):
            return math.nan
        return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))

    return read("."), read(",")


def is_numeric(text: str) -> bool:
    return not all(map(math.isnan, readings(text)))


def marks_shown(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells prove, by having no other reading."""
    shown = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark, value in zip(MARKS, readings(text), strict=True) if not math.isnan(value)]
            if len(possible) == 1:
                shown.add(possible[0])
    return shown


def suppressed_range(text: str) -> tuple[str, str, bool] | None:
    """For ``<5``, ``<=4`` or ``1-4``, return the texts of the two ends, and whether the upper one is excluded."""
    if below := re.fullmatch(r"(<=|≤|<) ?(.+)", text):
        return ("0", below[2], below[1] == "<") if is_numeric(below[2]) else None
    # Only ranges that start at 0 or 1, as offices write them: 3-10 could be a date that a spreadsheet made.
    span = re.fullmatch(r"([01]) ?(?:-|–|to) ?([1-9]\d?)", text)
    return (span[1], span[2], False) if span else None
