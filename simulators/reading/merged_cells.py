"""Merged cells. A name, a date or a code belongs to each row that it spans. A count is there only once."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from simulators.errors import listed
from simulators.reading.record import Record

_NO_VALUE = "n/a"


@dataclass(frozen=True)
class Merged:
    """A merged range and its text. Rows count from 1, as in a table, and columns from 0."""

    rows: range
    columns: range
    text: str


def fill_down(grid: list[list[str]], ranges: Sequence[Merged]) -> None:
    """Copy each range's text down its first column. A row with nothing of its own is only the rest of a tall one."""
    if not ranges:
        return
    has_own_cells = [any(row) for row in grid]
    for merged in ranges:
        for row in merged.rows[1:]:
            if has_own_cells[row - 1]:
                grid[row - 1][merged.columns[0]] = merged.text


def with_counts_once(
    cells: pd.DataFrame, ranges: Sequence[Merged], count_columns: Collection[int], record: Record
) -> pd.DataFrame:
    """Undo :func:`fill_down` for counts. A remark across them, such as "no report", leaves them missing, not empty."""
    texts, rows = cells.to_numpy(copy=True), {row: i for i, row in enumerate(cells.index)}
    shared_counts = []
    for merged in ranges:
        if not merged.text:
            continue
        is_count = merged.columns[0] in count_columns and re.search(r"\d", merged.text) is not None
        columns = [column for column in count_columns if column in merged.columns]
        covered = [(row, column) for column in columns for row in merged.rows if row in rows]
        covered = [cell for cell in covered if cell != (merged.rows[0], merged.columns[0])]
        for row, column in covered:
            if texts[rows[row], column] in ("", merged.text):
                texts[rows[row], column] = "" if is_count else _NO_VALUE
        if is_count and covered:
            shared_counts.append(merged.rows[0])
    if shared_counts:
        record.warn(
            f"a count is merged over several cells, from row {listed(sorted(set(shared_counts)))}. It is read once, in "
            "the first, and the others are empty. If it covers several times or groups that are fitted apart, split it."
        )
    return pd.DataFrame(texts, cells.index, cells.columns, dtype=object)
