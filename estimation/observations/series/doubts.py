"""Warnings of choices that were made in reading a series, and that could be wrong."""

from __future__ import annotations

from estimation.observations.series.corrections import LEFT_OUT
from estimation.observations.series.series_data import SeriesData
from estimation.reading.columns import Column
from estimation.reading.dates import unit_named
from estimation.reading.periods import Periods
from estimation.reading.times import DAY
from estimation.sources.timelines import SourceRows
from simulators.errors import listed


def doubts_of_reading(series: SeriesData, column: Column, unit: str, dated: bool) -> list[str]:
    """``column`` is that of the times, and ``unit`` is the model's."""
    doubts, kind = [], "the total falls" if series.cumulative else "the value is below zero"
    for action in dict.fromkeys(correction.action for correction in series.corrections):
        alike = [correction for correction in series.corrections if correction.action == action]
        when = listed(f"{correction.date} ({correction.change:+,.10g})" for correction in alike)
        doubts.append(f"{kind if action == LEFT_OUT else 'the total jumps'} at {when}: {action}.")
    named = unit_named(column.name)
    if not (dated or column.notation.date_format) and named not in (None, unit):
        doubts.append(
            f"the numbers in {column.name!r} are taken as model time, in {unit}s. If they are {named}s, add their "
            f'year, as in year = 2021; if not, date_format = "number".'
        )
    elif not dated and series.starts[0] > 5 * (series.times[-1] - series.starts[0]):
        doubts.append(
            f"numeric times are model time, so the model runs from 0 to {series.times[0]:g} before the first row. "
            "If they are weeks or months of a year, add that year, as in year = 2021."
        )
    return doubts


def doubts_of_a_census(source: SourceRows, periods: Periods) -> list[str]:
    """A level is read at its period's end, but a weekly census is usually dated by the day that it was taken."""
    assert source.entries is not None
    times = source.entries.times
    if "dated" in source.section or source.dated_last or times.unit or times.ends is not None:
        return []
    written, read_at = times.values.max().astype("datetime64[D]"), periods.ends[-1] - DAY
    if read_at <= written:
        return []
    return [
        f"each date is taken for its period's first day, so the row dated {written} is read as the level on "
        f'{read_at}. If the level was counted on its date, add dated = "last"; if not, dated = "first".'
    ]
