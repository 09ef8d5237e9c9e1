"""Drafting the key ``incomplete``, from last periods that look short or that a column or a mark on the date flags."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.drafting import column_values, layouts
from estimation.drafting.candidates import Candidate
from estimation.drafting.column_names import ColumnName
from estimation.drafting.proposal import Proposal
from estimation.observations.series.series import Series
from estimation.reading.time_columns import Entries
from simulators.reading.columns import Column

_INCOMPLETE = (
    r"incomplet\w*|provisi?o\w*|provvisori\w*|prelim\w*|partial|parcial|pending|unvollsta\w*|vorla\w*fig\w*|sementara"
)
_COMPLETE = r"complete|completed|completo|complet|final|finali[sz]ed|definitiv\w*|consolid\w*|vollsta\w*"
_YES = r"true|t|yes|y|x|\*+|si|sim|oui|ja|ya"
_NO = r"false|f|no|n|nao|non|nein|tidak"
_MARKED_DATE = r".*\d ?(?:\*+|†|[(\[](?:p|prov\w*\.?)[)\]]|p)"
_LARGEST_SHARE = 1 / 3  # of the rows: offices also call a whole year's provisional, until its files are closed
_MOST_DAYS, _MOST_LONGER_PERIODS = 28, 8


class MarkedEnd(NamedTuple):
    """The last so many ``periods`` are marked in the column of this name."""

    periods: int
    column: str


def guess_incomplete(
    entry: dict[str, Any], observed: Series, entries: Entries | None, column: Candidate | None, proposal: Proposal
) -> None:
    """Add ``incomplete`` to a series' keys, where the file marks its last periods or they look short."""
    periods, why = observed.short_periods, "they are far below what the rows before them point to"
    if entries is not None:
        marked = _marked_end(entries, None if column is None else ~np.isnan(column.values))
        if marked and marked.periods >= periods:
            periods, why = marked.periods, f"column {marked.column!r} marks them"
    if not periods:
        return
    entry["incomplete"] = periods
    proposal.comments["series", observed.name, "incomplete"] = f"the file's last periods are lower bounds, as {why}"
    proposal.doubts.append(
        f"The {observed.name} of the file's last {'period' if periods == 1 else f'{periods} periods'} are taken to be "
        f"incomplete, as {why}. They are fitted as lower bounds. If all reports are in, set incomplete = 0. "
        "Otherwise it should be the number of periods that are short by a tenth or more."
    )


def _marked_end(entries: Entries, has_value: NDArray | None) -> MarkedEnd | None:
    """``has_value`` marks the distinct times at which the series has one; None for all."""
    times, time_of_row, rows_a_time = np.unique(entries.times.values, return_inverse=True, return_counts=True)
    kept = np.ones(len(times), dtype=bool) if has_value is None else has_value
    times = times[kept].astype(float)
    for name, marks in _marks(entries):
        is_marked = (np.bincount(time_of_row, marks) > rows_a_time / 2)[kept]
        if is_marked.all() or not is_marked[-1]:
            continue
        first = np.flatnonzero(~is_marked)[-1] + 1
        spacing = np.diff(times[first - 1 :]).min()
        periods = round((times[-1] - times[first - 1]) / spacing)
        is_recent = periods <= (_MOST_DAYS if spacing <= 1 else _MOST_LONGER_PERIODS)
        if is_recent and is_marked.mean() <= _LARGEST_SHARE:
            return MarkedEnd(periods, name)
    return None


def _marks(entries: Entries) -> Iterator[tuple[str, NDArray]]:
    """Yield each column's name, with the rows that it may be marking as incomplete."""
    yield entries.time.name, _matching(entries.time, _MARKED_DATE)
    for whole_column in layouts.named_columns(entries.labels):
        column, name = whole_column.take(entries.origins), ColumnName(whole_column.name)
        if len(column.texts) > 4:  # a flag has few values
            continue
        if name.has(_INCOMPLETE):
            yield column.name, _matching(column, f"{_YES}|{_INCOMPLETE}") | (column_values.rough_numbers(column) > 0)
        elif name.has(_COMPLETE):
            yield column.name, _matching(column, f"{_NO}|{_INCOMPLETE}") | (column_values.rough_numbers(column) == 0)
        else:
            says_so = np.array([ColumnName(text).has(_INCOMPLETE) for text in column.texts], dtype=bool)
            yield column.name, says_so[column.codes]


def _matching(column: Column, pattern: str) -> NDArray:
    matches = [re.fullmatch(pattern, text, re.IGNORECASE) is not None for text in column.texts]
    return np.array(matches, dtype=bool)[column.codes]
