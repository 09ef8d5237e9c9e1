"""A parameter that is one number in a file, such as a region's population."""

from __future__ import annotations

import re

import numpy as np

from estimation.sources.files import SOURCE_KEYS, Files, named_column
from estimation.sources.repeated_times import is_total
from estimation.sources.value_cells import negative_codes
from simulators.errors import InputError, Problem, listed, suggest
from simulators.language.sections import Section


class MissingRegion(Problem):
    """Unlike a fault in one region's rows, this stops a run of them all."""


def look_up(entry: Section, files: Files) -> float | None:
    """Return the value of the row that ``where`` and the region pick; with ``sum``, the total of those rows."""
    entry.allow((*SOURCE_KEYS, "key", "on", "value", "sum"))
    table = files.rows(entry, ("time", "value", "key"), regional=False)
    if table is None or named_column(entry, "value", table, example="people") is None:
        return None
    if files.region is not None:
        joined = entry.text("on") or files.region[0]
        key, wanted = entry.text("key") or joined, _region_value(entry, files, joined)
        if not (rows := table.holding(key, wanted, entry.place("key"), exactly=True)).any():
            # Letter case and a code's leading zeros may differ, unless they are all that tells two regions apart.
            cells = table.column(key, entry.place("key"))
            if _loosely(wanted) not in _other_regions(files, joined, wanted):
                rows = (cells.texts.map(_loosely) == _loosely(wanted)).to_numpy()[cells.codes]
        if not rows.any():
            cause = f"{table.file} has no row for the region {files.region[1]!r}: no {wanted!r} in column {key!r}."
            raise InputError(
                MissingRegion(entry.place(), cause, suggest(wanted, table.column(key, entry.place("key")).texts))
            )
        table = table.keep(rows, f"another {key}")
    elif "key" in entry or "on" in entry:
        remedy = 'Add by = "column" at the top; or remove it, and pick rows with where = { column = "value" }.'
        raise InputError.at(entry.place("key"), "this joins on regions, but the study has none.", remedy)
    column = table.column(str(entry.text("value")), entry.place("value"))
    values = column.numbers(kind="count" if entry.path[-1] in ("N", "population") else "any")
    column.refuse((column.cells == "").to_numpy(), "the cell is empty.", "Fill it in.")
    column.refuse(np.isnan(values) | negative_codes(values), "{} stands for no value.", "Fill it in.")
    if len(values) > 1 and not entry.flag("sum") and np.ptp(values):
        cause = f"rows {listed(column.rows)} of {table.file} give several values."
        raise InputError.at(entry.place(), cause, "Add them up with sum = true, or pick one with 'where'.")
    if len(values) > 1 and entry.flag("sum"):
        for labels in map(table.column_at, range(len(table.headers))):
            total = np.array([is_total(text) for text in labels.texts])[labels.codes] & (len(labels.texts) > 1)
            labels.refuse(
                total, "{} is a total beside its parts, so the sum would count twice.", "Pick it with 'where'."
            )
    return float(values.sum() if entry.flag("sum") else values[0])


def _loosely(text: str) -> str:
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", text.casefold())


def _other_regions(files: Files, column: str, region: str) -> set[str]:
    """Return, written loosely, what the data hold in the ``column`` for all but this ``region``."""
    tables = [table.whole for table in files.tables if table.whole is not None and table.has(column)]
    return {_loosely(text) for table in tables for text in table.column(column, table.file).texts if text != region}


def _region_value(entry: Section, files: Files, column: str) -> str:
    """Return what the region's own rows of data hold in the column to join on."""
    assert files.region is not None
    if column == files.region[0]:
        return files.region[1]
    if not files.tables:
        cause = "this joins on a column of a series, stays or visits, and the study has none."
        raise InputError.at(entry.place("on"), cause, "Remove it, and give the file a column of the regions' names.")
    tables = [table for table in files.tables if table.has(column)] or files.tables[:1]
    cells = {text for table in tables for text in table.column(column, entry.place("on")).texts} - {""}
    if len(cells) != 1:
        cause = f"the rows of {files.region[1]!r} hold {listed(sorted(cells)) or 'nothing'} in column {column!r}."
        raise InputError.at(entry.place("on"), cause, "Join on a column that has one value for each region.")
    return cells.pop()
