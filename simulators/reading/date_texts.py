"""The ways in which one cell can be read as a date, a week, a month, a quarter or a year."""

from __future__ import annotations

import datetime
import functools
import re
from dataclasses import dataclass

from simulators.reading.dhis2 import first_day, is_dhis2_period
from simulators.reading.texts import unaccented

TIME_OF_DAY = r"(?:[Tt]|,? +|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
TIME_OF_DAY += r"(?: ?[AaPp]\.? ?[Mm]\.?)?(?: ?[A-Za-z]{1,4})?(?: ?[+-]\d\d?:?\d*)?$"

PROVISIONAL = r"(?i)(\d) ?(?:\*+|†|[(\[](?:p|r|e|prov\w*\.?|revised|est\w*\.?)[)\]]|[pr])$"

# English, Indonesian, Portuguese, Spanish, French, Italian and German, without accents.
_MONTH_NAMES = (
    "january januari janeiro enero janvier gennaio januar janner",
    "february februari pebruari fevereiro febrero fevrier febbraio februar",
    "march maret marco marzo mars marz maerz mrz",
    "april abril avril aprile",
    "may mei maio mayo mai maggio",
    "june juni junho junio juin giugno",
    "july juli julho julio juillet luglio",
    "august agustus agt ags agosto aout",
    "september setembro septiembre setiembre septembre settembre",
    "october oktober outubro octubre octobre ottobre",
    "november nopember novembro noviembre novembre",
    "december desember dezembro diciembre decembre dicembre dezember",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday senin selasa rabu kamis jumat sabtu minggu segunda terca "
    "quarta quinta sexta feira sabado domingo lunes martes miercoles jueves viernes lundi mardi mercredi jeudi "
    "vendredi samedi dimanche lunedi martedi mercoledi giovedi venerdi sabato domenica montag dienstag mittwoch "
    "donnerstag freitag samstag sonntag"
)
_FILLERS = {
    "de",
    "del",
    "of",
    "st",
    "nd",
    "rd",
    "th",
    "er",
    "o",
    "ke",
    "the",
    "t",
    "º",
    "年",
    "月",
    "日",
    "년",
    "월",
    "일",
}
_ORDINALS = {"st", "nd", "rd", "th", "er", "o", "º"}  # with no month's name, an O is a mistyped zero
_WEEK_WORDS = {"w", "wk", "week", "kw", "woche", "s", "sem", "semana", "semaine", "settimana", "minggu", "m", "iso"}
_EPI_WORDS = {"ew", "se", "epi", "epiweek", "mmwr"}
_QUARTER_WORDS = {"q", "quarter", "qtr", "t", "trim", "trimestre", "quartal", "triwulan", "tw"}


@dataclass(frozen=True)
class Reading:
    """``form`` names the way of reading, which must hold for all cells that have several."""

    form: str
    unit: str
    year: int
    number: int = 1  # the month, week or quarter
    day: int = 1

    def date(self) -> datetime.date | None:
        try:
            return datetime.date(self.year, self.number, self.day)
        except ValueError, OverflowError:
            return None


@functools.cache
def _months() -> dict[str, int]:
    """Each name, and each beginning of three letters or more that fits only one month."""
    months_by_start: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTH_NAMES, start=1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                months_by_start.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in months_by_start.items() if len(numbers) == 1}


def month_number(text: str) -> int | None:
    return _months().get(unaccented(text).strip(". "))


def _is_weekday(word: str) -> bool:
    return len(word) > 1 and any(day.startswith(word) for day in _WEEKDAYS.split())


def _tokens(text: str) -> tuple[list[str], list[str]]:
    text = unaccented(re.sub(TIME_OF_DAY, "", text))
    return re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)


def looks_like_time(text: str) -> bool:
    """Whether the cell is meant as a time, even a mistyped one."""
    if len(text) > 60 or text[:1] in "*(#[":
        return False
    if is_dhis2_period(text):
        return True
    words, numbers = _tokens(text)
    known = _FILLERS | _WEEK_WORDS | _EPI_WORDS | _QUARTER_WORDS | {"e", "fy", "to"}
    months = [word for word in words if word in _months()]
    return bool(numbers or months) and all(word in known or word in months or _is_weekday(word) for word in words)


@functools.lru_cache(maxsize=2**14)  # dates recur in other columns, and in other versions of a file
def date_readings(text: str, year: int | None = None) -> list[Reading]:
    """Return every possible reading of a cell. ``year`` completes one that has none of its own."""
    if len(text) > 60 or re.search("[<>≤≥~?]", text):
        return []
    if is_dhis2_period(text):
        day = first_day(text)
        return [Reading("dhis2", "period of DHIS2", day.year, day.month, day.day)] if day else []
    words, digits = _tokens(text)
    if any(len(number) > 8 for number in digits):
        return []
    if (
        set(words) - _FILLERS
        and any(word in _months() for word in words)
        and not set(words) <= _WEEK_WORDS | _EPI_WORDS
    ):
        readings = _with_month_name(words, digits, year)
    elif (words and set(words) - {"ke", "of"} <= _WEEK_WORDS | _EPI_WORDS and len(digits) != 3) or words == ["w"]:
        return _numbered_period("week", digits, year, "epi" if set(words) & _EPI_WORDS else "week", 53)
    elif words and set(words) <= _QUARTER_WORDS and len(digits) <= 2:
        return _numbered_period("quarter", digits, year, "quarter", 4)
    elif all(word in _FILLERS - _ORDINALS or word == "fy" or _is_weekday(word) for word in words):
        readings = _in_digits(text, digits, year)
    else:
        return []
    return [reading for reading in readings if reading.unit == "week" or reading.date()]


def _year(digits: str) -> int:
    """Two digits are a year up to 2068, as spreadsheets and C take them. Other lengths are no year."""
    if len(digits) == 2:
        return int(digits) + (2000 if int(digits) < 69 else 1900)
    return int(digits) if len(digits) == 4 and int(digits) >= 1000 else 0


def _with_month_name(words: list[str], digits: list[str], year: int | None) -> list[Reading]:
    named = [word for word in words if word in _months()]
    others = [word for word in words if word not in named] + named[:-1]  # "mar." is also Tuesday
    if not all(word in _FILLERS or _is_weekday(word) for word in others):
        return []
    month = _months()[named[-1]]
    match [len(number) == 4 for number in digits]:
        case [True, False]:
            return [Reading("named", "day", int(digits[0]), month, int(digits[1]))]
        case [False, _]:
            return [Reading("named", "day", _year(digits[1]), month, int(digits[0]))]
        case [True]:
            return [Reading("named", "month", int(digits[0]), month)]
        case [False] if year:
            return [Reading("named", "day", year, month, int(digits[0]))]
        case [False]:
            return [Reading("short year", "month", _year(digits[0]), month)]
        case [] if year:
            return [Reading("named", "month", year, month)]
    return []


def _numbered_period(unit: str, digits: list[str], year: int | None, form: str, most: int) -> list[Reading]:
    if len(digits) == 1 and year:
        digits = [str(year), *digits]
    if len(digits) == 2 and len(digits[1]) == 4:
        digits = digits[::-1]
    if len(digits) < 2 or len(digits[0]) != 4 or not 1 <= int(digits[1]) <= most:
        return []
    if len(digits) == 3 and 1 <= int(digits[2]) <= 7:
        return [Reading("weekday", "week", int(digits[0]), int(digits[1]), int(digits[2]))]
    return [Reading(form, unit, int(digits[0]), int(digits[1]))] if len(digits) == 2 else []


def _in_digits(text: str, digits: list[str], year: int | None) -> list[Reading]:
    lengths, numbers = [len(number) for number in digits], [int(number) for number in digits]
    # The separator is part of the form: 13.01.2021 says nothing of how 1/2/2021 was meant.
    between = re.search(r"\d(\D+)\d", text)
    mark = between[1] if between else ""
    if year and len(digits) == 2 and max(lengths) <= 2:
        lengths, numbers, digits = [*lengths, 4], [*numbers, year], [*digits, str(year)]
    match lengths:
        case [8] if re.match("1[89]|2[01]", digits[0]):
            return [Reading("iso", "day", numbers[0] // 10000, numbers[0] // 100 % 100, numbers[0] % 100)]
        case [4, 1 | 2, 1 | 2]:
            return [Reading("iso", "day", *numbers)]
        case [1 | 2, 1 | 2, 2 | 4]:
            first, second, last_as_year = numbers[0], numbers[1], _year(digits[2])
            readings = [
                Reading(f"dmy {mark}", "day", last_as_year, second, first),
                Reading(f"mdy {mark}", "day", last_as_year, first, second),
            ]
            if lengths == [2, 2, 2]:
                readings.append(Reading(f"ymd {mark}", "day", _year(digits[0]), second, numbers[2]))
            return readings
        case [4, 4] if numbers[1] == numbers[0] + 1:
            return [Reading("financial", "year", numbers[0])]
        case [4, 1 | 2] | [1 | 2, 4] if not re.fullmatch(r"[+-]?\d+[.,]\d+", text) or lengths == [2, 4]:
            whole, part = numbers if lengths[0] == 4 else numbers[::-1]
            readings = []
            if lengths == [4, 2] and part == (whole + 1) % 100:
                readings.append(Reading("financial", "year", whole))
            readings.append(Reading("month", "month", whole, part))
            if 1 <= part <= 53:
                readings.append(Reading("week", "week", whole, part))
            return readings
    return []
