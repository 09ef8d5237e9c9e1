"""The names of elements, such as ``I[0-19,female]``, and of stages."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from simulators.errors import InputError, listed, suggest

type Dimensions = Mapping[str, tuple[str, ...]]
type Place = Mapping[str, str]  # a level for each of some axes

_ELEMENT = re.compile(r"(.+?)\s*\[([^\[\]]*)\]")
_STAGE = re.compile(r"(.+) \(stage \d+( to \d+)?\)")
_TOTAL = re.compile(r"sum\((.+)\)")
_COLUMN_MARK = "'"


def element_name(name: str, levels: Iterable[str]) -> str:
    joined = ",".join(levels)
    return f"{name}[{joined}]" if joined else name


def split_name(text: str) -> tuple[str, tuple[str, ...]]:
    """Return ``("I", ("0-19", "female"))`` for ``I[0-19, female]``, and no levels for a plain name."""
    match = _ELEMENT.fullmatch(text)
    if match is None:
        return text, ()
    return match[1], tuple(level.strip() for level in match[2].split(","))


def arrays_first(names: Iterable[str]) -> list[str]:
    """An entry for some elements comes after its array's, and takes their place."""
    return sorted(names, key=lambda name: len(split_name(name)[1]))


def stage_name(name: str, stage: int) -> str:
    """No expression can hold this name, so it is never a user's."""
    return f"{name} (stage {stage})"


def name_for_users(name: str) -> str:
    """Return what a message calls a hidden state or transition."""
    match = _STAGE.fullmatch(name)
    if match is None:
        return name
    return f"leaving {match[1]}" if match[2] else match[1]


def total_name(array: str) -> str:
    return f"sum({array})"


def array_of(name: str) -> str:
    """Return ``I`` for ``I``, ``I[0-19]`` and ``sum(I)``."""
    match = _TOTAL.fullmatch(name)
    return match[1] if match else split_name(name)[0]


def axes_of(by: Sequence[str]) -> tuple[str, ...]:
    """Tell apart the two uses of a matrix's dimension: the rows of ``["age", "age"]`` are age, and its columns age'."""
    return tuple(column_axis(name) if name in by[:i] else name for i, name in enumerate(by))


def column_axis(dimension: str) -> str:
    return dimension + _COLUMN_MARK


def dimension_of(axis: str) -> str:
    return axis.removesuffix(_COLUMN_MARK)


def column_axes(axes: Iterable[str]) -> list[str]:
    return [axis for axis in axes if axis.endswith(_COLUMN_MARK)]


def places(axes: Sequence[str], dimensions: Dimensions) -> Iterator[dict[str, str]]:
    """Yield every combination of the axes' levels, the last axis changing fastest."""
    for levels in itertools.product(*(dimensions[dimension_of(axis)] for axis in axes)):
        yield dict(zip(axes, levels, strict=True))


def combinations_with(dimensions: Dimensions, levels: Place) -> set[tuple[str, ...]]:
    """Return each choice of one level in every dimension that has these ``levels``."""
    return set(itertools.product(*([levels[name]] if name in levels else every for name, every in dimensions.items())))


def name_at(name: str, axes: Sequence[str], place: Place) -> str:
    return element_name(name, (place[axis] for axis in axes))


def place_of(text: str, axes: Sequence[str], dimensions: Dimensions, named_at: str) -> dict[str, str]:
    """Return the axis of each level in an element's name. They may come in any order, and some may be left out."""
    name, levels = split_name(text)
    if not axes and levels:
        raise InputError.at(named_at, f"{name!r} has no levels, so there is no {text!r}.", f"Write {name}.")
    choices = {axis: dimensions[dimension_of(axis)] for axis in axes}
    if len(levels) == len(axes) and all(level in choices[axis] for axis, level in zip(axes, levels, strict=True)):
        return dict(zip(axes, levels, strict=True))
    place: dict[str, str] = {}
    for level in levels:
        holding = [axis for axis in axes if level in choices[axis]]
        if not holding:
            known = [known for axis in axes for known in choices[axis]]
            raise InputError.at(named_at, f"in {text!r}, {level!r} is not a level of {name}.", suggest(level, known))
        if len(holding) > 1 or holding[0] in place:
            example = element_name(name, (choices[axis][0] for axis in axes))
            remedy = f"Give one level for each of {listed(map(dimension_of, axes))}, as in {example}."
            raise InputError.at(named_at, f"{text!r} does not say which element of {name} is meant.", remedy)
        place[holding[0]] = level
    return place
