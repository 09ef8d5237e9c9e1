"""Where a data file has its ages: in one column, or in the names of several."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

from estimation.drafting import layouts
from simulators.language.arrays.bands import Band, band_of, bands_of, is_total, is_unknown
from simulators.language.arrays.layouts import AGE_WORDS
from simulators.reading.numbers import is_numeric
from simulators.reading.tables import Table
from simulators.reading.texts import words

_MOST_LABELS = 300
_BAND_STARTS = re.compile(r"^|(?<=[ _.:(])|(?<=[A-Za-z]{2})(?=[\d<>])")
_BAND_ENDS = re.compile(r"$|(?=[ _.:)])")


@dataclass(frozen=True)
class AgeColumn:
    """A long file's column. ``total`` is its label for all ages, if it has one."""

    name: str
    bands: dict[str, Band]
    total: str | None


@dataclass(frozen=True)
class BandColumns:
    """One count's columns in a wide file, each named ``prefix``, a label and ``suffix``.

    ``bands`` is by header. ``headers`` has those, and any that others fill, such as 0-14 beside 0-4 and 5-14.
    """

    prefix: str
    suffix: str
    bands: dict[str, Band]
    headers: list[str]
    total: str | None

    @property
    def pattern(self) -> str:
        return f"{self.prefix}{{}}{self.suffix}"

    @property
    def name(self) -> str:
        """What the columns count, as far as their names say."""
        return " ".join(re.findall(r"[^\W_]+", f"{self.prefix} {self.suffix}")) or "all ages"


def age_column(table: Table) -> AgeColumn | None:
    """Plain numbers are ages only under a name that says so. Of several columns, one of bands is preferred."""
    found = []
    for column in layouts.named_columns(table):
        labels = column.texts.tolist()
        if len(labels) > _MOST_LABELS:
            continue
        known = [label for label in labels if not (is_total(label) or is_unknown(label))]
        bands = _without_subtotals(bands_of(known))
        is_named = any(word in AGE_WORDS or word.startswith("alter") for word in words(column.name))
        are_numbers = all(map(is_numeric, bands))
        has_open_band = any(band.is_open for band in bands.values())
        are_bands = len(bands) > 1 and len(bands_of(known)) > 0.7 * len(known)
        if are_bands and (is_named or has_open_band) and not (are_numbers and _is_a_statistic(column.name)):
            found.append((is_named, not are_numbers, AgeColumn(column.name, bands, _total_among(labels))))
    return max(found, key=lambda entry: entry[:2])[2] if found else None


def band_columns(table: Table) -> list[BandColumns]:
    """Return each set of columns whose names differ only in a band, as cases_0_4 and cases_5_14 do."""
    groups: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for header in filter(None, table.headers):
        if parts := _around_band(header):
            groups[parts[0], parts[2]][parts[1]] = header
    found = []
    for (prefix, suffix), headers in groups.items():
        # A band that a spreadsheet made a date of has no prefix, and is known only beside the others.
        others = {} if prefix or suffix else {header: header for header in table.headers}
        named = {label: header for label, header in (others | headers).items() if not is_total(label)}
        bands = _without_subtotals(bands_of(list(named)))
        is_banded = any(band.is_open for band in bands.values()) or (
            len(bands) > 2 and not any(is_numeric(label) for label in bands)
        )
        if len(bands) > 1 and is_banded:
            total = _total_column(table, prefix, suffix)
            by_header = {named[label]: band for label, band in bands.items()}
            found.append(BandColumns(prefix, suffix, by_header, [*{*headers.values(), *by_header}], total))
    return found


def _is_a_statistic(name: str) -> bool:
    return not {"mean", "median", "average", "avg"}.isdisjoint(words(name))


def _total_among(labels: list[str]) -> str | None:
    return next(filter(is_total, labels), None)


def _without_subtotals(bands: dict[str, Band]) -> dict[str, Band]:
    def is_filled(band: Band) -> bool:
        return not band.gaps(part for part in bands.values() if part != band and band.holds(part))

    return {label: band for label, band in bands.items() if not is_filled(band)}


def _around_band(header: str) -> tuple[str, str, str] | None:
    """Cut a header around the longest part of it that is a band. One with another number, as a date has, is none."""
    starts = [match.start() for match in _BAND_STARTS.finditer(header)]
    ends = [match.start() for match in _BAND_ENDS.finditer(header)]
    spans = sorted(
        ((start, end) for start in starts for end in ends if start < end), key=lambda span: span[0] - span[1]
    )
    for start, end in spans:
        label = header[start:end]
        if label == label.strip(" _") and band_of(label):
            rest = f"{header[:start]} {header[end:]}"
            return (
                None if re.search(r"(?<![^\W_])(?<!covid-)\d", rest.lower()) else (header[:start], label, header[end:])
            )
    return None


def _total_column(table: Table, prefix: str, suffix: str) -> str | None:
    """It is named as the others with "total" or "00+" for the band, or with nothing."""
    shared_words = words(f"{prefix} {suffix}")
    for header in filter(None, table.headers):
        middle = header.removeprefix(prefix).removesuffix(suffix)
        if (header == f"{prefix}{middle}{suffix}" and is_total(middle)) or (
            shared_words and words(header) == shared_words
        ):
            return header
    return None
