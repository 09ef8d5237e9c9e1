"""Finding that a table's rows differ in period, and the keys that say so."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from estimation.drafting import layouts
from estimation.drafting.candidates import Candidate
from estimation.drafting.proposal import Proposal
from estimation.reading.days_and_weeks import lay_out, signs_of_weeks
from estimation.reading.periods import period_names
from estimation.reading.times import is_dated
from estimation.sources.row_periods import DAYS_AND_WEEKS, gains_of, period_named
from estimation.sources.timelines import SourceRows
from simulators.errors import InputError
from simulators.reading.tables import Table
from simulators.reading.texts import words

_START = re.compile(r"start\w*|begin\w*|from|first|since|inicio|desde|debut|inizio|dal|von|anfang|mulai|awal|dari")
_END = re.compile(r"end\w*|to|until|through|last|fim|fin|hasta|ate|fine|al|bis|akhir|sampai|selesai")
_LENGTH = re.compile(r"n?days|period|length|duration|span|interval|dias|jours|giorni|tage|hari")
_MOST_KINDS = 12


def stated_in_columns(table: Table, time: str, read: Callable[[Mapping[str, Any]], SourceRows]) -> dict[str, Any]:
    """Return the keys for start and end columns, or for a column of periods; none if the rows are all alike.

    ``read`` gives the rows with those keys. They must follow one another, as patients' stays or ages would not.
    """
    for keys in _possible_keys(table, time):
        with suppress(InputError):
            spans = read(keys).spans()
            if spans is None or spans.ends is None:
                continue
            starts, ends = np.unique(np.column_stack([spans.values, spans.ends]), axis=0).T
            follow = len(starts) > 2 and np.all(starts[1:] >= ends[:-1]) and np.mean(starts[1:] == ends[:-1]) > 0.5
            if follow and len(set(period_names(starts, ends))) > 1:
                return keys
    return {}


def _possible_keys(table: Table, time: str) -> Iterator[dict[str, Any]]:
    columns = layouts.named_columns(table)
    starts, ends = ([c for c in columns if any(map(pattern.fullmatch, words(c.name)))] for pattern in (_START, _END))
    for start, end in itertools.product(starts, ends):
        if start is not end and layouts.holds_dates(start) and layouts.holds_dates(end):
            yield {"time": [start.name, end.name]}
    for column in columns:
        names_periods = 1 < len(column.texts) <= _MOST_KINDS and all(map(period_named, column.texts))
        if names_periods and (not layouts.is_numbers(column) or any(map(_LENGTH.fullmatch, words(column.name)))):
            yield {"time": time, "period": column.name}


def settle_spacing(entry: dict[str, Any], role: str, source: SourceRows, column: Candidate, proposal: Proposal) -> None:
    """Add to a series' keys, in ``entry``, what the spacing of its dates shows."""
    keys = _shown_by_spacing(source, column)
    if not keys:
        return
    proposal.comments["series", role, "period"] = "some rows are a day apart, and some a week"
    if "dated" in keys and "dated" not in entry:
        proposal.comments["series", role, "dated"] = "a guess, from the counts where the spacing changes"
    entry |= keys | entry
    proposal.doubts.append(
        f"Where {column.header!r} has a count only once in 7 days, it is taken for that week's. If it is one "
        "day's, draft again with `keys={'period': 'day'}`."
    )


def _shown_by_spacing(source: SourceRows, column: Candidate) -> dict[str, Any]:
    """Return the keys for counts whose dates go from daily to weekly, or back. ``dated`` is left out if unclear."""
    assert source.entries is not None
    times = source.entries.times
    if not is_dated(times.values) or times.unit is not None or times.ends is not None:
        return {}
    known = ~np.isnan(column.values)
    days, amounts = np.unique(times.values).astype(int)[known], column.values[known]
    if column.is_running_total:
        amounts = gains_of(amounts)
    signs = signs_of_weeks(days, amounts)
    has_daily_rows = signs.has_filling_zeros or not known.all() or lay_out(days, amounts, True).is_day.sum() >= 3
    if signs.weekly.sum() < 3 or signs.are_totals is False or not has_daily_rows:
        return {}
    if np.all(np.diff(np.unique(times.values).astype(int)) % 7 == 0):  # weekly throughout
        return {}
    if column.is_running_total:  # its gaps make longer periods anyway
        return {"period": DAYS_AND_WEEKS, "dated": "last"} if signs.has_filling_zeros else {}
    if signs.has_filling_zeros and not signs.dated:  # each count follows its zeros, as a report that catches up
        return {}
    return {"period": DAYS_AND_WEEKS} | ({"dated": signs.dated} if signs.dated else {})
