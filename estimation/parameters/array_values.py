"""A study's fixed values by level: in a list, in a table, or in a file."""

from __future__ import annotations

from dataclasses import replace

from estimation.parameters.given_values import MissingRegion
from estimation.sources.files import Files
from simulators.errors import InputError, suggest
from simulators.language.arrays.files import FILE_KEYS, ArrayFromFile, read_array
from simulators.language.arrays.sources import Source
from simulators.language.model import Model
from simulators.language.model_tables import population_of
from simulators.language.sections import Section
from simulators.language.strata.names import Dimensions


def array_from_file(
    entry: Section, by: tuple[str, ...], dimensions: Dimensions, model: Model, files: Files
) -> ArrayFromFile:
    """In a study of many regions, a file that has their column gives each its own rows."""
    entry.allow((*FILE_KEYS, "by", "description", "value", "key"))
    keys = {key: value for key, value in entry.data.items() if key not in ("value", "key")}
    if "value" in entry:
        keys.setdefault("column", entry.data["value"])
    if "key" in entry and files.region is None:
        remedy = 'Add by = "column" at the top; or remove it, and pick rows with where = { column = "value" }.'
        raise InputError.at(entry.place("key"), "this joins on regions, but the study has none.", remedy)
    entry = replace(entry, data=keys | {"key": entry.text("key")})
    if files.region is not None:
        entry = _for_region(entry, len(set(by)) < len(by), files)
    return read_array(entry, by, dimensions, files.folder, population_of(model.parameters, model.readings))


def _for_region(entry: Section, is_matrix: bool, files: Files) -> Section:
    assert files.region is not None
    column, region = entry.text("key") or files.region[0], files.region[1]
    table = Source.of(entry, files.folder).table(is_matrix)
    if not table.has(column) and entry.text("key") is None:
        return entry
    if not table.holding(column, region, entry.place("key")).any():
        cause = f"{table.file} has no row for the region {region!r}: no {region!r} in column {column!r}."
        raise InputError(MissingRegion(entry.place(), cause, suggest(region, table.column(column, table.file).texts)))
    return replace(entry, data={**entry.data, "where": {**entry.table("where").data, column: region}})
