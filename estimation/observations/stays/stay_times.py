"""When each stay began and ended."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.records import rows_text
from estimation.reading.times import is_dated
from estimation.sources.clock_times import Instants, read_instants
from simulators.reading.columns import Column

_SHORT_STAY_DAYS = 1


def read_stay_times(
    enter: Column, leave: Column | None = None, observed_from: Column | None = None
) -> dict[str, Instants]:
    """Return the times in the columns that are given, by the keys that name them."""
    given = {"enter": enter, "leave": leave, "observed_from": observed_from}
    columns = {key: column for key, column in given.items() if column is not None}
    times = dict(zip(columns, read_instants(list(columns.values())), strict=True))
    enter.refuse(pd.isna(times["enter"].values), "the stay has no start.", "Fill it in, or remove the row.")
    dated = is_dated(times["enter"].values)
    for key, column in columns.items():
        mixed = ~pd.isna(times[key].values) & (is_dated(times[key].values) != dated)
        column.refuse(mixed, "{} is not of the same kind as the start.", "Use dates in both.")
    if leave is None or pd.isna(times["leave"].values).all():
        return times
    if dated:
        by_dates = _measured_by_dates(times["enter"], times["leave"], leave)
        times |= {key: times[key].at_midday(by_dates) for key in ("enter", "leave")}
    backwards = times["leave"].values < times["enter"].values
    leave.refuse(backwards, "the stay ends on {}, before it starts.", "Correct a date.")
    return times


def _measured_by_dates(entered: Instants, left: Instants, column: Column) -> NDArray:
    """A length needs the time of day at both ends. Choose the other stays, and say so where it matters."""
    unfinished = np.isnat(left.values)
    backwards = (left.values < entered.values) & (left.days == entered.days) & entered.timed & left.timed
    one_sided = ~unfinished & (entered.timed != left.timed)
    by_dates = one_sided | backwards if left.timed.any() else np.ones(len(entered), dtype=bool)
    if backwards.any():
        column.record.warn(
            f"in {rows_text(column.rows[backwards])}, the stay ends earlier in the day than it starts, and is "
            "given no length. Correct the time, or the date if it ended the next day."
        )
    if one_sided.any():
        text = (
            f"the time of day is given at one end of the stay alone in {rows_text(column.rows[one_sided])}, so "
            "it is dropped there, and the length is counted in whole days."
        )
        days = (left.days - entered.days)[one_sided].astype(int)
        if np.median(days) <= _SHORT_STAY_DAYS:
            column.record.warn(text)
        else:
            column.record.note(f"T{text[1:]}")
    return by_dates
