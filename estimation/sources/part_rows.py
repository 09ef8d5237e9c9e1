"""The cells of one group, such as a band of ages, in a file that holds several.

A series by stratum is written out as one series for each group, and the table ``part`` of each says which cells are its
own. ``rows`` has the labels that it takes in each column. ``columns`` has, for a name that ``value`` or ``out_of``
gives, the file's columns that are added up under it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.time_columns import Entries
from estimation.sources.report_dates import REPORT_DATE, TRIANGLE
from simulators.language.sections import Section
from simulators.reading.record import Record
from simulators.reading.tables import Table

PART = "part"
ANOTHER_GROUP = "another group"

_COLUMN_OF_ORIGIN = "the groups' columns"


def is_line_list(section: Section) -> bool:
    return "time" in section and "value" not in section and TRIANGLE not in section


def _keeps_every_row(section: Section) -> bool:
    """Where no row means no event, other groups' rows count as zeros, so that all groups have the file's span."""
    return is_line_list(section) or (REPORT_DATE in section and section.data.get("absent") != "missing")


def _lists(section: Section, key: str) -> dict[str, list[str]]:
    table = section.table(PART).table(key)
    return {name: table.texts(name) for name in table.data}


def as_in_file(section: Section, names: list[str]) -> list[str]:
    """Return the file's own columns behind these names, and those that hold the groups' labels."""
    added = _lists(section, "columns")
    return [*(column for name in names for column in added.get(name, [name])), *_lists(section, "rows")]


def joined_columns(section: Section) -> list[str]:
    """Return the columns in which the rows that are added up have different labels."""
    names = [name for name, labels in _lists(section, "rows").items() if len(labels) > 1 or _keeps_every_row(section)]
    return [*names, _COLUMN_OF_ORIGIN] if _lists(section, "columns") else names


def rows_of_part(table: Table, section: Section) -> Table:
    if added := _lists(section, "columns"):
        table = _stacked(table, added, section.place("value"))
    if not _lists(section, "rows") or _keeps_every_row(section):
        return table
    table = replace(table, whole=table.whole or replace(table, record=Record(table.file)))
    return table.keep(_rows_in_part(table, section), ANOTHER_GROUP)


def entries_in_part(entries: Entries, section: Section) -> NDArray:
    """Mark the entries that are counted, among those of other groups that were kept."""
    return _rows_in_part(entries.labels, section)[entries.origins]


def _rows_in_part(table: Table, section: Section) -> NDArray:
    is_in_part = np.ones(len(table), dtype=bool)
    for name, labels in _lists(section, "rows").items():
        column = table.column(name, section.place("strata"))
        is_in_part &= column.texts.isin(labels).to_numpy()[column.codes]
    return is_in_part


def _stacked(table: Table, added: Mapping[str, list[str]], place: str) -> Table:
    """Give each row once for each of the columns that are added up, with that column's cell under their joint name."""
    positions = {
        name: [table.headers.index(table.column(column, place).name) for column in columns]
        for name, columns in added.items()
    }
    others = table.cells.iloc[:, np.setdiff1d(range(len(table.headers)), np.concatenate(list(positions.values())))]
    layers = []
    for layer in zip(*positions.values(), strict=False):
        cells = {name: table.cells.iloc[:, position] for name, position in zip(positions, layer, strict=True)}
        layers.append(pd.concat([others, pd.DataFrame(cells | {_COLUMN_OF_ORIGIN: table.headers[layer[0]]})], axis=1))
    table.record.rows += len(table) * (len(layers) - 1)
    whole = None if table.whole is None else _stacked(table.whole, added, place)
    return replace(table, cells=pd.concat(layers).astype(object).sort_index(kind="stable"), whole=whole)
