"""Labels such as "0-19", "75+" or "Y_GE85" as bands of age."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from simulators.reading.date_texts import month_number
from simulators.reading.texts import tidy, unaccented

_OLDEST = 150  # a larger number is a code or a year

_YEARS = r"years? old|years? of age|years?|yrs?|yo|y|jahren?|jahrige|j|anni|anno|anos?|ans?|jaar|tahun|thn|th"
_MONTHS = r"months?|mths?|mos?|m|monate?|mesi|meses|mois|bulan"
_AGE = rf"(\d{{1,3}})(?:\.0)? ?(?:({_MONTHS})|{_YEARS})?"
_PREFIX = re.compile(
    r"^(?:age ?group|aged|ages?|alter|eta|edad|idade|umur|usia|from|von|de|da|[axy])[ :.]*(?=[^a-z]|[lg])"
)
_PREFIX_BEFORE_A_WORD = re.compile(r"^(?:aged|ages?) ")
_RANGE = re.compile(rf"{_AGE} ?(?:-+|to|through|bis|a|tot|s/d| )( ?<| unter| under)? ?[ay]?{_AGE}")
_INTERVAL = re.compile(r"([\[(]) ?(-?\d+)(?:\.0)? ?[,;-] ?(\d+|\+?inf|∞)(?:\.0)? ?([\])\[])")
_UNDER = re.compile(rf"(?:<|under|less than|younger than|below|lt|u|unter|menor(?:es)? de|menos de|moins de) ?{_AGE}")
_UP_TO = re.compile(rf"(?:<=|≤|le|up to|bis|ate|hasta) ?{_AGE}|{_AGE} (?:and|or|&) (?:under|younger|less)")
_AND_OVER = (
    r"\+|plus|-|(?:and|or|&) ?(?:over|older|above|up|more)|(?:und|oder|u\.) (?:alter|mehr)|e (?:oltre|piu|mais)"
    r"|[yo] mas|ou mais|(?:et|ou) plus|ke atas"
)
_FROM = re.compile(rf"(?:>=|≥|ge|ab) ?{_AGE}|{_AGE} ?(?:{_AND_OVER})(?: ?(?:{_YEARS}))?")
_OVER = re.compile(rf"(?:>|over|above|older than|more than|gt|uber|oltre|mas de|plus de) ?{_AGE}")

_TOTAL = re.compile(
    r"(?:grand )?(?:all|alle|total|totals|totale|totaal|overall|gesamt|insgesamt|tous|todos|todas|tutti|semua|jumlah"
    r"|both|persons|ensemble)(?: (?:ages?|age groups?|sexes|genders|persons|people|settings|locations|population))?"
)
_UNKNOWN = re.compile(
    r"(?:age )?(?:|unk|unknown|not (?:known|stated|reported|specified|recorded)|unspecified|missing|na|n/a|nan|null|\?"
    r"|unbekannt|inconnu|desconocid[oa]|ignorad[oa]|idade ignorada|non not[oa]|onbekend|tidak diketahui)(?: age)?"
)


@dataclass(frozen=True, order=True)
class Band:
    """The ages from ``low`` up to but not including ``high``, in years: "5-9" is 5 to 10."""

    low: float
    high: float = math.inf

    def __str__(self) -> str:
        if self.low % 1 or (self.high % 1 and not self.is_open):
            return f"{self.low * 12:g}+ months" if self.is_open else f"{self.low * 12:g}-{self.high * 12 - 1:g} months"
        if self.is_open:
            return f"{self.low:g}+"
        return f"{self.low:g}" if self.high == self.low + 1 else f"{self.low:g}-{self.high - 1:g}"

    @property
    def is_open(self) -> bool:
        return math.isinf(self.high)

    def holds(self, other: Band) -> bool:
        return self.low <= other.low and other.high <= self.high

    def shared_with(self, other: Band) -> Band | None:
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Band(low, high) if low < high else None

    def gaps(self, parts: Iterable[Band]) -> list[Band]:
        """Return the stretches of this band that none of ``parts`` reaches."""
        gaps, reached = [], self.low
        for part in sorted(part for part in parts if self.shared_with(part)):
            if part.low > reached:
                gaps.append(Band(reached, part.low))
            reached = max(reached, part.high)
        if reached < self.high:
            gaps.append(Band(reached, self.high))
        return gaps


def plain_label(label: str) -> str:
    """Fold a label's case, accents, spaces and dashes, so that two spellings of it are equal."""
    text = re.sub("[–—−‑]", "-", unaccented(tidy(label)))
    return re.sub("[ _]+", " ", text).strip()


def is_total(label: str) -> bool:
    """Whether a label stands for everybody, as "All", "Total" and "00+" do."""
    return _TOTAL.fullmatch(plain_label(label)) is not None or band_of(label) == Band(0)


def is_unknown(label: str) -> bool:
    return _UNKNOWN.fullmatch(plain_label(label)) is not None


def band_of(label: str) -> Band | None:
    """Read one label by itself. :func:`bands_of` also uses the labels around it."""
    band = _parsed(_without_prefix(label))
    if band is None or not 0 <= band.low < band.high or band.low > _OLDEST:
        return None
    is_open = band.high > 120 and band.high > band.low + 1  # as "85-999" and "[75,200)" are
    return Band(band.low) if is_open else band


def bands_of(labels: Sequence[str]) -> dict[str, Band]:
    """Read the labels of one column or dimension together, and return those that are bands.

    Together they settle what one leaves open: "0-5, 5-10" do not share the age 5, "0, 5, 10" are lower limits,
    ">80" after "70-79" starts at 80, and "05-Sep" between "0-4" and "10-14" is a spreadsheet's work.
    """
    bands = {label: band for label in labels if (band := band_of(label))}
    bands = _as_lower_limits(bands) or _without_shared_ends(bands)
    ends = {band.high for band in bands.values()}
    for label, band in bands.items():
        if _OVER.fullmatch(_without_prefix(label)) and band.low not in ends and band.low - 1 in ends:
            bands[label] = Band(band.low - 1)
    bands |= _mended_dates([label for label in labels if label not in bands], list(bands.values()))
    return {label: bands[label] for label in labels if label in bands}


def _without_prefix(label: str) -> str:
    text = re.sub(r"^\(([^,;]*)\)$", r"\1", plain_label(label).removeprefix("'"))  # (0-17) is no open interval
    text = _PREFIX_BEFORE_A_WORD.sub("", text)
    if re.fullmatch(r"x\d+\.\d*", text):  # R makes X0.4 of a header 0-4, and X75. of 75+
        text = text.replace(".", "-")
    return _PREFIX.sub("", text)


def _parsed(text: str) -> Band | None:
    if match := re.fullmatch(_AGE, text):
        return Band(_start(*match.groups()), _end(*match.groups()))
    if match := _RANGE.fullmatch(text):
        first, first_unit, excluded, last, last_unit = match.groups()
        if not re.match(r"\d+ ?(?:y|j|an)", text):
            first_unit = first_unit or last_unit  # "6-11 months"
        return Band(_start(first, first_unit), _start(last, last_unit) if excluded else _end(last, last_unit))
    if match := _INTERVAL.fullmatch(text):
        opening, first, last, closing = match.groups()
        high = float(last) + (closing == "]") if last.isdigit() else math.inf
        return Band(max(float(first) + (opening == "("), 0.0), high)
    if match := _UNDER.fullmatch(text):
        return Band(0.0, _start(*match.groups()))
    if match := _UP_TO.fullmatch(text):
        return Band(0.0, _end(match[1] or match[3], match[2] or match[4]))
    if match := _FROM.fullmatch(text):
        return Band(_start(match[1] or match[3], match[2] or match[4]))
    if match := _OVER.fullmatch(text):
        return Band(_end(*match.groups()))
    return None


def _start(number: str, months: str | None) -> float:
    return int(number) / 12 if months else float(number)


def _end(number: str, months: str | None) -> float:
    return _start(str(int(number) + 1), months)


def _as_lower_limits(bands: dict[str, Band]) -> dict[str, Band]:
    """Bare numbers that start at 0 and go up in steps, as 0, 1, 5, 10, are where bands begin. Else return none."""
    starts = sorted({band.low for band in bands.values()})
    steps = [later - earlier for earlier, later in itertools.pairwise(starts)]
    all_bare = all(re.fullmatch(r"\d+\+?", plain_label(label)) for label in bands)
    if not all_bare or len(starts) < 3 or starts[0] != 0 or min(steps[1:]) < 4:
        return {}
    ends = dict(itertools.pairwise([*starts, math.inf]))
    return {label: band if is_total(label) else Band(band.low, ends[band.low]) for label, band in bands.items()}


def _without_shared_ends(bands: dict[str, Band]) -> dict[str, Band]:
    """Where every range ends on the number that the next begins with, that age belongs to the next."""
    ranges = {label: band for label, band in bands.items() if _RANGE.fullmatch(_without_prefix(label))}
    ranges = {label: band for label, band in ranges.items() if not band.is_open}
    starts = {band.low for band in bands.values()}
    followed = [band for band in ranges.values() if band.high - 1 <= max(starts)]
    if len(followed) < 2 or not all(band.low < band.high - 1 and band.high - 1 in starts for band in followed):
        return bands
    return bands | {label: Band(band.low, band.high - 1) for label, band in ranges.items()}


def _mended_dates(labels: Sequence[str], others: list[Band]) -> dict[str, Band]:
    """Return the bands that a spreadsheet turned into dates, where just one reading fits beside the ``others``."""
    parts = [band for band in others if band != Band(0)]
    if not parts:
        return {}
    mended = {}
    # Those with one reading come first, and may rule out a reading of the rest.
    for label in sorted(labels, key=lambda label: len(_bands_behind_date(label))):
        fitting = {band for band in _bands_behind_date(label) if not any(map(band.shared_with, parts))}
        if len(fitting) == 1:
            mended[label] = fitting.pop()
            parts.append(mended[label])
    return mended


def _bands_behind_date(label: str) -> list[Band]:
    """A spreadsheet takes 5-9 for a day and a month, and 10-14 perhaps for a month and a year."""
    text, pairs = plain_label(label), []
    if match := re.fullmatch(r"(\d\d?)[-./ ]+([a-z]+)\.?(?:[-/ ]\d{2,4})?", text):
        pairs = [(int(match[1]), month_number(match[2]))]
    elif match := re.fullmatch(r"([a-z]+)[-./ ]+(\d\d?)", text):
        pairs = [(int(match[2]), month_number(match[1]))]
    elif match := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)(?:[ t]00:00:00)?|(\d\d?)[./](\d\d?)[./](\d{4})", text):
        year, first, second = map(int, match.group(1, 2, 3) if match[1] else match.group(6, 4, 5))
        pairs = [(first, second)]
        if 1 in (first, second):
            pairs.append((max(first, second), year % 100))
    return [Band(float(min(one, other)), max(one, other) + 1.0) for one, other in pairs if other and one != other]
