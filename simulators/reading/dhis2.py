"""The periods of DHIS2 that no other system writes, such as 2021SunW1, 2021BiW1, 202101B and 2021AprilS1."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# The months from January of the year named to the start of its financial year. That from November is named by its end.
_FINANCIAL_STARTS = {"": 0, "april": 3, "july": 6, "oct": 9, "nov": -2}

_YEAR = r"((?:19|20)\d\d)"
_WEEK = re.compile(rf"{_YEAR}({'|'.join(_WEEKDAYS)}|bi)w(\d\d?)")
_TWO_MONTHS = re.compile(rf"{_YEAR}(\d\d)b")
_PART_OF_YEAR = re.compile(rf"{_YEAR}(april|july|oct|nov)([sq])(\d)")
_HALF_YEAR = re.compile(rf"{_YEAR}[- ]?[sh]([12])")
_FINANCIAL_YEAR = re.compile(rf"{_YEAR}(april|july|oct|nov)")

Span = tuple[datetime.date, datetime.date]  # a period's first day, and the day after its last


def is_dhis2_period(text: str) -> bool:
    """Whether the cell has a form that nothing else has."""
    return any(pattern.fullmatch(text.lower()) for pattern in (_WEEK, _TWO_MONTHS, _PART_OF_YEAR))


def dhis2_spans(texts: Sequence[str], unit: str | None) -> list[Span | None] | None:
    """Return the span of each distinct text, or None if it has none; None for all if this is another kind of column.

    2021S1 is also a French week, and 2021April a month. Only a whole column tells those apart, or the stated ``unit``.
    """
    plain = [text.lower() for text in texts]
    if 2 * sum(map(is_dhis2_period, plain[:200])) > len(plain[:200]):
        return [_span(text) for text in plain]
    if len(plain) > 1 and unit != "week" and all(map(_HALF_YEAR.fullmatch, plain)):
        return [_months(int(text[:4]), 6 * (int(text[-1]) - 1), 6) for text in plain]
    is_financial = len(plain) > 1 and unit != "month" and all(map(_FINANCIAL_YEAR.fullmatch, plain))
    if is_financial and len({text[4:] for text in plain}) == 1:
        return [_months(int(text[:4]), _FINANCIAL_STARTS[text[4:]], 12) for text in plain]
    return None


def first_day(text: str) -> datetime.date | None:
    span = _span(text.lower())
    return span[0] if span else None


def _span(text: str) -> Span | None:
    if week := _WEEK.fullmatch(text):
        year, number = int(week[1]), int(week[3])
        weekday, days = (0, 14) if week[2] == "bi" else (_WEEKDAYS.index(week[2]), 7)
        start = _first_week(year, weekday) + datetime.timedelta(days * (number - 1))
        next_year = _first_week(year + 1, weekday)
        return (start, min(start + datetime.timedelta(days), next_year)) if number and start < next_year else None
    if pair := _TWO_MONTHS.fullmatch(text):
        return _months(int(pair[1]), 2 * (int(pair[2]) - 1), 2) if 1 <= int(pair[2]) <= 6 else None
    if part := _PART_OF_YEAR.fullmatch(text):
        length = 6 if part[3] == "s" else 3
        if 1 <= int(part[4]) <= 12 // length:
            return _months(int(part[1]), _FINANCIAL_STARTS[part[2]] + length * (int(part[4]) - 1), length)
    return None


def _first_week(year: int, weekday: int) -> datetime.date:
    """Week 1 holds 4 January, whichever day the weeks start on."""
    fourth = datetime.date(year, 1, 4)
    return fourth - datetime.timedelta((fourth.weekday() - weekday) % 7)


def _months(year: int, after: int, length: int) -> Span:
    start, end = (divmod(12 * year + months, 12) for months in (after, after + length))
    return datetime.date(start[0], start[1] + 1, 1), datetime.date(end[0], end[1] + 1, 1)
