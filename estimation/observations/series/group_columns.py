"""The columns of a wide file, whose headers say which group each holds."""

from __future__ import annotations

import re
from collections.abc import Sequence

from simulators.errors import InputError, listed
from simulators.language.sections import Section
from simulators.reading.tables import Table

type Labels = tuple[str, ...]  # one for each dimension


def is_pattern(value: object) -> bool:
    return isinstance(value, str) and re.search(r"\{\w*\}", value) is not None


def columns_by_labels(section: Section, key: str, dimensions: Sequence[str], table: Table) -> dict[Labels, str]:
    """Return the headers that fit the pattern under ``key``, such as "cases_{}" or "{sex} {age}", or that it lists."""
    given, place = section.data.get(key, "{}"), section.place(key)
    example = "_".join(f"{{{dimension}}}" for dimension in dimensions)
    remedy = f'Write {key} = "cases_{example}", as the headers are written: {listed(filter(None, table.headers))}.'
    if isinstance(given, list | tuple) and len(dimensions) == 1:
        return {(name,): table.column(name, place).name for name in section.texts(key)}
    pattern = str(given).replace("{}", example if len(dimensions) == 1 else "{}")
    pieces = re.split(r"\{(\w*)\}", pattern)
    if sorted(pieces[1::2]) != sorted(dimensions):
        raise InputError.at(place, f"{given!r} does not say where the headers have {listed(dimensions)}.", remedy)
    taken = {*_other_columns(section, table), ""}
    columns = {}
    for header in table.headers:
        if header not in taken and (labels := _labels_in(header, pieces)) is not None:
            columns[tuple(labels[dimension] for dimension in dimensions)] = header
    if not columns:
        raise InputError.at(place, f"no header of {table.file} has the form {given!r}.", remedy)
    return columns


def _labels_in(header: str, pieces: Sequence[str]) -> dict[str, str] | None:
    """``pieces`` are plain texts and dimensions in turn.

    An age such as 0_4 may hold the mark between two labels, so first only one of them may have digits.
    """
    names, texts = pieces[1::2], map(re.escape, pieces[::2])
    start, *after = texts
    for numbered in (*names, None):
        slots = ("(.+?)" if numbered in (name, None) else r"(\D+?)" for name in names)
        form = start + "".join(slot + text for slot, text in zip(slots, after, strict=True))
        if match := re.fullmatch(form, header, re.IGNORECASE):
            return dict(zip(names, match.groups(), strict=True))
    return None


def _other_columns(section: Section, table: Table) -> list[str]:
    names = list(section.table("where").data)
    for key in ("time", "year", "report_date", "version"):
        given = section.data.get(key)
        names += [name for name in (given if isinstance(given, list | tuple) else [given]) if isinstance(name, str)]
    return [table.headers[position] for name in names for position in table.positions(name)]
