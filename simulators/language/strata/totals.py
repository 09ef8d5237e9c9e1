"""What users are shown of a model's states and transitions: each with its stages added up, and each array's total."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from simulators.language.strata.names import array_of, total_name
from simulators.language.strata.stratification import Strata


def totals_among(strata: Strata, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Return ``sum(I)``, with its parts, for each array that has several elements among these states or transitions."""
    members: dict[str, list[str]] = {}
    for element in strata.shown(names):
        array, levels = strata.levels_of(element)
        if levels:
            members.setdefault(array, []).append(element)
    return {
        total_name(array): tuple(part for element in elements for part in strata.parts(element))
        for array, elements in members.items()
        if len(elements) > 1
    }


def shown_with_totals(strata: Strata, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Return the elements and then the totals of these states or transitions, each with its parts."""
    names = list(names)
    return strata.shown(names) | totals_among(strata, names)


def in_brief(names: Iterable[str]) -> list[str]:
    """Put each total that is among these names in the place of its elements."""
    names = list(names)
    totals = {array_of(name): name for name in names if name == total_name(array_of(name))}
    return list(dict.fromkeys(totals.get(array_of(name), name) for name in names))


def added_up(values: Mapping[str, Any], sums: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    """Return each of the ``sums`` of these numbers or arrays. One of a single part is that part, and no copy."""
    return {name: sum((values[part] for part in parts[1:]), values[parts[0]]) for name, parts in sums.items()}


def without_stages(strata: Strata, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of a model's own states or transitions by the elements that users know."""
    return added_up(values, strata.shown(values))
