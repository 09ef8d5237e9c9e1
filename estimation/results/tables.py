"""What the tables of all results share."""

from __future__ import annotations

import pandas as pd

from estimation.reading.times import Clock

FILTERED_DRAWS = "filtered_draws"  # the table that forecasts and plans go on from; no reader is shown it


def with_dates(table: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Put beside ``time`` the day that it falls in, where midnight belongs to the day that it ends."""
    if clock.origin is None or "time" not in table or "date" in table:
        return table
    times = table["time"].astype(float)
    dates = pd.Series(clock.day_ending(times.fillna(0.0)).astype(str), table.index).where(times.notna(), "")
    dated = table.copy()
    dated.insert(list(table.columns).index("time") + 1, "date", dates)
    return dated
