"""A wide table of reports, with a row for each period and a column for each delay."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.reading.time_columns import Entries
from simulators.errors import InputError, listed
from simulators.reading.columns import Column
from simulators.reading.texts import tidy

_LEAST_ROWS_TO_JUDGE, _LEAST_RISES = 4, 15


def delay_columns(headers: list[str], pattern: str) -> dict[int, int]:
    """Return the position of each delay's column, in the order of the delays. In ``pattern``, {} is the delay."""
    matching = re.compile(r"(\d{1,4})".join(map(re.escape, tidy(pattern).split("{}"))), re.IGNORECASE)
    matches = [(matching.fullmatch(header), position) for position, header in enumerate(headers)]
    return dict(sorted((int(match[1]), position) for match, position in matches if match))


def triangle_cells(rows: Entries, pattern: str, place: str) -> tuple[Entries, NDArray]:
    """Return an entry for each cell of the ``rows``, and its delay."""
    table = rows.labels
    if pattern.count("{}") != 1:
        raise InputError.at(place, "this does not say where the delay stands.", 'Write "d{}" for d0, d1 and so on.')
    positions = delay_columns(table.headers, pattern)
    if not positions:
        cause = f"no column of {table.file} is named like {pattern.format(0)!r}. They are: {listed(table.headers)}."
        raise InputError.at(place, cause, "Write their name with {} for the delay.")
    others = [i for i in range(len(table.headers)) if i not in positions.values()]
    stem = pattern.partition("{}")[0]
    for name in (table.headers[i] for i in others):
        if re.match(rf"{re.escape(stem)}[>≥_ ]*\d", name, re.IGNORECASE):
            table.record.warn(f"the column {name!r} is not named like {pattern!r}, so its reports are left out.")
    of_row = np.repeat(np.arange(len(rows.origins)), len(positions))
    headers = np.tile(np.array(table.headers, dtype=object)[list(positions.values())], len(rows.origins))
    cells = table.cells.iloc[rows.origins, list(positions.values())].to_numpy().ravel()
    entries = rows.take(of_row)
    value = replace(Column.of("the reports", cells, entries.time.rows, table.record, table.notation), headers=headers)
    labels = replace(table, cells=table.cells.iloc[:, others])
    entries = replace(entries, time=replace(entries.time, headers=headers), value=value, labels=labels)
    return entries, np.tile(list(positions), len(rows.origins))


def holds_totals(rows: NDArray, values: NDArray) -> bool:
    """Whether each cell is its row's count so far, and not what was added. The cells are in order, row by row."""
    filled = ~np.isnan(values)
    rows, values = rows[filled], values[filled]
    follows = rows[1:] == rows[:-1]
    steps, before = np.diff(values)[follows], values[:-1][follows]
    if len(set(rows[1:][follows])) < _LEAST_ROWS_TO_JUDGE or len(steps) < 2 * len(set(rows)):
        return False
    ends = np.append(~follows, True)
    largest = np.maximum.reduceat(values, np.flatnonzero(np.append(True, ~follows)))
    rises, falls = steps[steps > 0].sum(), -steps[steps < 0].sum()
    levels_off = np.mean(np.abs(steps) <= 0.1 * before) > 0.25 and steps[ends[1:][follows]].sum() < 0.5 * rises
    return bool(rises > 0 and falls < 0.1 * rises and values[ends].sum() > 0.97 * largest.sum() and levels_off)


def rise_as_totals(rows: NDArray, values: NDArray) -> bool:
    """As :func:`holds_totals`, for a long table. That has no rows for zeros, so a few parts may rise by chance."""
    rises = (rows[1:] == rows[:-1]) & (np.diff(values) > 0)
    return bool(rises.sum() >= _LEAST_RISES) and holds_totals(rows, values)


def gains_along_rows(rows: NDArray, totals: NDArray) -> NDArray:
    filled = np.flatnonzero(~np.isnan(totals))
    gains = totals.copy()
    follows = np.flatnonzero(rows[filled[1:]] == rows[filled[:-1]])
    gains[filled[1:][follows]] -= totals[filled[:-1][follows]]
    return gains
