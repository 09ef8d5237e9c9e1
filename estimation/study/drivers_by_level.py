"""A known rate with ``strata``, such as doses by age, written out as one entry of [parameters] for each level."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from estimation.observations.series.by_stratum import StratifiedEntry
from estimation.sources.files import Files
from estimation.sources.part_rows import PART
from simulators.errors import InputError, listed
from simulators.language.sections import Section
from simulators.language.strata.names import Dimensions, name_at, places


def with_drivers_written_out(top: Section, dimensions: Dimensions, files: Files) -> tuple[Section, list[str]]:
    """Return the study's keys, and what to warn of."""
    entries = top.data.get("parameters")
    if not isinstance(entries, Mapping) or not any(map(_is_driver_by_level, entries.values())):
        return top, []
    parameters, aliases, warnings = dict(entries), dict(top.aliases), []
    for name, keys in entries.items():
        if _is_driver_by_level(keys):
            with top.problems.collecting():
                entry = StratifiedEntry(top.table("parameters").table(name), dimensions, files.unrecorded())
                written_out = _entries_of_levels(entry, dimensions)
                parameters = written_out | parameters | {name: written_out[name]}
                aliases |= {("parameters", element): ("parameters", name) for element in written_out}
                warnings += [f"{name}: {text}" for text in entry.warnings]
    top.problems.raise_if_any()
    return replace(top, data={**top.data, "parameters": parameters}, aliases=aliases), warnings


def _is_driver_by_level(keys: Any) -> bool:
    return isinstance(keys, Mapping) and {"file", "time", "strata"} <= keys.keys()


def _entries_of_levels(entry: StratifiedEntry, dimensions: Dimensions) -> dict[str, dict[str, Any]]:
    name, place = entry.section.path[-1], entry.section.place("strata")
    groups = {element: keys for element, keys in entry.parts().items() if not keys[PART].get("total")}
    wanted = [name_at(name, entry.dimensions, levels) for levels in places(entry.dimensions, dimensions)]
    if lacking := [element for element in wanted if element not in groups]:
        cause = f"a known rate needs values for each level by itself, and the file has none for {listed(lacking)}."
        raise InputError.at(place, cause, "Add them, or give each level an entry with its own rows or column.")
    for keys in groups.values():
        if not keys.get("counts") and (keys[PART].get("columns") or _joins_rows(keys)):
            cause = "the file has finer groups than the model, and only counts can be added up."
            raise InputError.at(place, cause, "Add counts = true if they are counts, or give a rate for each level.")
        keys.pop("by", None)
    return {name: {"by": entry.dimensions, "value": 0}} | groups


def _joins_rows(keys: Mapping[str, Any]) -> bool:
    return any(len(labels) > 1 for labels in keys[PART].get("rows", {}).values())
