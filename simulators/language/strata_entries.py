"""Reading [strata], and the keys ``by`` and ``value`` of an entry that has a value for each level."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simulators.errors import InputError, listed, suggest
from simulators.language import entries
from simulators.language.expressions import Formula
from simulators.language.parts import LevelValues
from simulators.language.sections import Section, is_number
from simulators.language.strata.names import Dimensions
from simulators.language.strata.sizes import MOST_NUMBERS

_MOST_DIMENSIONS = 12
_MOST_MISTAKES = 30


def read_dimensions(table: Section, inherited: Dimensions) -> dict[str, tuple[str, ...]]:
    dimensions = dict(inherited)
    for name in table.data:
        entries.check_name(table, name)
        levels = _read_levels(table, name)
        if name in inherited and levels != inherited[name]:
            cause = f"the model that this one extends has other levels of {name}: {listed(inherited[name])}."
            table.complain(name, cause, "Keep those, or extend a model that has none.")
        dimensions.setdefault(name, levels)
    if len(dimensions) > _MOST_DIMENSIONS:
        cause = f"there are {len(dimensions)} dimensions, and the limit is {_MOST_DIMENSIONS}."
        raise InputError.at(table.place(), cause, "Join some of them.")
    return dimensions


def _read_levels(table: Section, name: str) -> tuple[str, ...]:
    """A whole number is taken as its text, so that single years need no quotes."""
    given = table.data[name]
    if not (
        isinstance(given, list | tuple | range)
        and given
        and all(isinstance(level, str) or type(level) is int for level in given)
    ):
        raise InputError.at(
            table.place(name), "this is not a list of levels.", f'Write {name} = ["0-19", "20-39", "40+"].'
        )
    levels: dict[str, None] = {}
    for level in (unicodedata.normalize("NFC", str(level)).strip() for level in given):
        if not (level and level.isprintable()) or set(level) & set("[],"):
            table.complain(
                name, f"{level!r} cannot name a level.", "Write one with no comma or square bracket, such as 0-19."
            )
        elif level in levels:
            table.complain(name, f"{level!r} is listed twice.", "Keep one.")
        levels[level] = None
    return tuple(levels)


def read_by(entry: Section, dimensions: Dimensions, may_be_matrix: bool = False) -> tuple[str, ...]:
    """Return the dimensions in ``by``. A matrix has one of them twice."""
    by = entry.texts("by")
    for name in by:
        if name not in dimensions:
            remedy = suggest(name, dimensions) if dimensions else f'Add [strata], with {name} = ["0-19", "20+"].'
            raise InputError.at(entry.place("by"), f"{name!r} is not in [strata].", remedy)
        if by.count(name) > (2 if may_be_matrix else 1):
            cause = f"{name!r} is listed {by.count(name)} times."
            raise InputError.at(
                entry.place("by"), cause, "List it once. Only a parameter that is a matrix has one twice."
            )
    count = math.prod(len(dimensions[name]) for name in by)
    if count > MOST_NUMBERS:
        raise too_many_numbers(entry.place("by"), count)
    return tuple(by)


def too_many_numbers(place: str, count: int) -> InputError:
    cause = f"the model's arrays would hold {count:,} numbers, and the limit is {MOST_NUMBERS:,}."
    return InputError.at(place, cause, "Join levels into wider bands.")


def read_level_values(entry: Section, by: Sequence[str], dimensions: Dimensions) -> float | Formula | LevelValues:
    """Read ``value``: one for all levels, or lists in the levels' order, or tables by level, nested as ``by`` is."""
    given = entry.data.get("value")
    if not isinstance(given, list | tuple | Mapping | np.ndarray):
        return entries.read_value(entry, "value")
    if not by:
        raise InputError.at(entry.place("value"), "this has several values, but no levels.", 'Add by = "age", say.')
    values: list[float | Formula] = []
    noted = len(entry.problems)
    for item in in_order_of_elements(given, by, dimensions, entry.place("value")):
        if is_number(item):
            values.append(float(item))
        elif len(entry.problems) < noted + _MOST_MISTAKES:
            values.append(entries.read_value(replace(entry, data={"value": item}), "value"))
        else:
            values.append(1.0)
    return LevelValues(tuple(values), tuple(len(dimensions[name]) for name in by))


def in_order_of_elements(given: Any, by: Sequence[str], dimensions: Dimensions, place: str) -> list[Any]:
    """Return the items of nested lists or tables by level, the last dimension changing fastest."""
    if not by:
        return [given]
    levels = dimensions[by[0]]
    if isinstance(given, Mapping):
        items = _in_order_of_levels(given, by[0], levels, place)
    elif isinstance(given, list | tuple | np.ndarray):
        items = list(given)
        if len(items) != len(levels):
            cause = f"a list has {len(items)} values, and {by[0]} has {len(levels)} levels."
            raise InputError.at(place, cause, f"Give one for each, in this order: {listed(levels)}.")
    else:
        cause = f"{given!r} stands where there should be a value for each level of {by[0]}."
        raise InputError.at(place, cause, "Nest the lists or tables as 'by' has the dimensions, a matrix row by row.")
    if len(by) == 1:
        return items
    return [value for item in items for value in in_order_of_elements(item, by[1:], dimensions, place)]


def _in_order_of_levels(given: Mapping, dimension: str, levels: Sequence[str], place: str) -> list[Any]:
    table = {unicodedata.normalize("NFC", str(level)).strip(): value for level, value in given.items()}
    if unknown := [level for level in table if level not in levels]:
        raise InputError.at(
            place, f"{dimension} has no level {listed(map(repr, unknown))}.", suggest(unknown[0], levels)
        )
    if missing := [level for level in levels if level not in table]:
        raise InputError.at(
            place, f"there is no value for {listed(missing)}.", f"Give one for each level of {dimension}."
        )
    return [table[level] for level in levels]
